"""Real-time blind source separation.

The names in `__all__` and the module `rtbss.plugin` are the public interface. The rest is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtbss.errors import Error, Fault, UsageError

if TYPE_CHECKING:
    from rtbss.api.listener import listen
    from rtbss.api.separation import separate
    from rtbss.api.stream import Stream

    __version__: str

__all__ = ["Error", "Fault", "Stream", "UsageError", "__version__", "listen", "separate"]

# Loaded on first use: NumPy alone would double the time that `rtbss --help` takes.
_HOMES = {"Stream": "rtbss.api.stream", "listen": "rtbss.api.listener", "separate": "rtbss.api.separation"}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rtbss")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbss' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
