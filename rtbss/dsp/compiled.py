"""How every kernel is compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import njit
from numba.core.event import Event, Listener, install_listener

# Enough freedom to vectorise sums, without the promise that no value is NaN or infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_FIRST_RUN = "Compiling for this processor. That takes up to a minute, and is needed only once."
_EVERY_RUN = (
    "Compiling for this processor, which takes up to a minute. There is nowhere to keep the result. "
    "To do it only once, set NUMBA_CACHE_DIR to a folder that you can write to."
)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile at import, cached and without the GIL. With a fixed signature nothing compiles later."""

    def compile_now(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher: Any = njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
        try:
            dispatcher.enable_caching()
            notice = _FIRST_RUN
        except RuntimeError:  # neither the installation nor the home folder can be written to
            notice = _EVERY_RUN
        with install_listener("numba:compile", _Announcer(notice)):
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    return compile_now


class _Announcer(Listener):
    def __init__(self, notice: str) -> None:
        self._notice = notice

    def on_start(self, event: Event) -> None:
        _announce(self._notice)

    def on_end(self, event: Event) -> None:
        pass


@cache
def _announce(notice: str) -> None:
    logging.getLogger("rtbss.compiler").info(notice)
