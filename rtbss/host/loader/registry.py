"""Turns a plugin's name into its class, and imports only those that are asked for."""

import hashlib
import logging
import sys
from contextlib import redirect_stdout
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from rtbss.errors import Error, Fault, show_traceback, unknown
from rtbss.host.loader.ladspa.effect import ladspa_plugin
from rtbss.host.loader.ladspa.library import find_library
from rtbss.host.loader.parameters import declaration_flaw
from rtbss.host.loader.python_files import find_file, plugin_in_file
from rtbss.host.loader.references import Reference
from rtbss.host.loader.vst3.bundles import bundle_digest, find_bundle
from rtbss.host.loader.vst3.effect import vst3_plugin
from rtbss.plugin import Plugin

_FINDERS = {"python": find_file, "ladspa": find_library, "vst3": find_bundle}
_LOADERS = {"python": plugin_in_file, "ladspa": ladspa_plugin, "vst3": vst3_plugin}


@cache
def _entry_points() -> dict[str, EntryPoint]:
    # Ours go last and win, so that no package changes what a built-in preset does.
    points = sorted(entry_points(group="rtbss.plugins"), key=lambda point: point.value.startswith("rtbss."))
    return {point.name: point for point in points}


def plugin_names() -> list[str]:
    """Those that are installed."""
    return sorted(_entry_points())


def load_plugin(name: str) -> type[Plugin]:
    """An installed plugin, a Python file or a native effect. Like an import, it is loaded once."""
    return _loaded(Reference.parse(name).anchored(Path()))


@cache
def _loaded(reference: Reference) -> type[Plugin]:
    name = str(reference)
    try:
        with redirect_stdout(sys.stderr):  # standard output may be carrying sound or JSON
            plugin = _installed(name) if reference.kind == "installed" else _outside(reference)
    except Error:
        raise
    except (Exception, SystemExit) as error:
        show_traceback(error)
        raise Fault(f"Plugin {name!r} failed to load: {error!r}. Reinstall or remove its package.") from error
    if not (isinstance(plugin, type) and issubclass(plugin, Plugin)):
        raise Fault(f"Plugin {name!r} is not a subclass of rtbss.plugin.Plugin. Tell its author.")
    if flaw := declaration_flaw(plugin.parameters, reference.short_name):
        raise Fault(f"Plugin {name!r} describes its parameters wrongly: {flaw} Tell its author.")
    return plugin


def _installed(name: str) -> object:
    if name not in _entry_points():
        raise unknown("plugin", name, plugin_names())
    return _entry_points()[name].load()


def _outside(reference: Reference) -> object:
    path = _FINDERS[reference.kind](reference.place)
    # A warning reaches standard error unless the program has set up logging for itself.
    logging.getLogger("rtbss").warning("%s", Reference(reference.kind, str(path)).notice)
    return _LOADERS[reference.kind](path, reference.member)


def code_digest(name: str) -> str:
    """Of the Python file or native library that the name stands for. Empty if there is none to run."""
    reference = Reference.parse(name).anchored(Path())
    if reference.kind == "installed":
        return ""
    try:
        path = _FINDERS[reference.kind](reference.place)
        if reference.kind == "vst3":
            return bundle_digest(path)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (Error, OSError):  # loading it will say why
        return ""


def summary(plugin: type[Plugin]) -> str:
    return (plugin.__doc__ or "").strip().partition("\n")[0]
