from importlib.metadata import EntryPoint

import pytest

from rtbss.host.loader import registry
from tests.host import plugins


@pytest.fixture
def test_plugins(monkeypatch):
    """Registers the plugins of plugins.py by their names in lower case."""
    for name in ("Delay", "Counter", "Faulty", "Scribbler", "Dawdler"):
        point = EntryPoint(name.lower(), f"tests.host.plugins:{name}", "rtbss.plugins")
        monkeypatch.setitem(registry._entry_points(), point.name, point)
    plugins.release.clear()
    yield plugins
    plugins.release.set()
