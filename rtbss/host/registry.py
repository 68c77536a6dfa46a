"""Finds plugins through their entry points, and imports only those that are asked for."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from rtbss.errors import Fault, unknown
from rtbss.plugin import Plugin


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="rtbss.plugins")}


def plugin_names() -> list[str]:
    return sorted(_entry_points())


def load_plugin(name: str) -> type[Plugin]:
    point = _entry_points().get(name)
    if point is None:
        raise unknown("plugin", name, plugin_names())
    try:
        plugin = point.load()
    except Exception as error:
        raise Fault(f"Plugin {name!r} failed to load: {error!r}. Reinstall its package.") from error
    if not (isinstance(plugin, type) and issubclass(plugin, Plugin)):
        raise Fault(f"Plugin {name!r} ({point.value}) is not a subclass of rtbss.plugin.Plugin.")
    return plugin


def summary(plugin: type[Plugin]) -> str:
    return (plugin.__doc__ or "").strip().partition("\n")[0]
