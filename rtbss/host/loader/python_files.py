"""Plugins that are a single Python file."""

import hashlib
import os
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from rtbss.errors import UsageError, show_traceback, unknown
from rtbss.plugin import Plugin


def find_file(path: str) -> Path:
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise UsageError(f"There is no Python file {path!r}. A preset's paths start from its own folder.")
    return Path(path)


def plugin_in_file(path: Path, name: str) -> type[Plugin]:
    """The plugin class of that name, or with no name the only one that the file defines."""
    module = _imported(path)
    plugins = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Plugin) and value.__module__ == module.__name__
    }
    if name:
        if name not in plugins:
            raise unknown(f"plugin class in {path}:", name, plugins)
        return plugins[name]
    public = [key for key in plugins if not key.startswith("_")]
    if not public:
        raise UsageError(f"{path} defines no plugin. It needs a subclass of rtbss.plugin.Plugin.")
    if len(public) > 1:
        raise UsageError(f"{path} defines {', '.join(public)}. Name one, as in {path.name}:{public[0]}.")
    return plugins[public[0]]


@cache
def _imported(path: Path) -> ModuleType:
    # A name of its own, so that a file called signal.py or numpy.py hides no real module.
    module = ModuleType(f"rtbss_file_{hashlib.sha256(bytes(path)).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and Numba look it up there
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        show_traceback(error)
        del sys.modules[module.__name__]
        lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""  # a SyntaxError names its line itself
        raise UsageError(
            f"The plugin {path} failed to load{where}: {type(error).__name__}: {error}. Fix the file."
        ) from error
    return module
