import os
import signal
import subprocess
import sys
from contextlib import ExitStack, nullcontext
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks import virtual_audio as devices
from rtbss.cli.main import main
from rtbss.demo import demo_scene
from rtbss.host.loader import registry
from tests.host import plugins
from tests.servers import pipewire
from tests.support import RTBSS, require

settings.register_profile("rtbss", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("rtbss")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real recordings."""
    folder = Path(os.environ.get("RTBSS_CORPUS", Path(__file__).parents[2] / "shared" / "corpus"))
    require(folder.is_dir(), "needs the corpus of real recordings; set RTBSS_CORPUS")
    return folder


@pytest.fixture(scope="session")
def scene():
    """Two synthetic voices at four microphones in a simulated room: 12 s at 16 kHz."""
    return demo_scene(12)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `rtbss ARGUMENTS` in this process. Gives its `returncode`, `stdout` and `stderr`."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtbss", *map(str, arguments)])
        handler = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ending:
            main()
        signal.signal(signal.SIGTERM, handler)
        return subprocess.CompletedProcess(arguments, ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Starts `rtbss ARGUMENTS` as a process, with its messages piped. It is killed when the test ends."""
    with ExitStack() as running:

        def start(*arguments, **options):
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
            process = running.enter_context(subprocess.Popen([*RTBSS, *map(str, arguments)], **options))
            running.callback(process.kill)
            return process

        yield start


@pytest.fixture
def virtual_audio(monkeypatch):
    """Starts a `VirtualAudio(channels, samplerate)`, which this process and its children see as "pulse"."""
    require(devices.is_available(), f"needs {devices.PACKAGES}")
    with ExitStack() as running:

        def start(channels=4, samplerate=16_000):
            audio = running.enter_context(devices.VirtualAudio(channels, samplerate))
            for name, value in audio.variables.items():
                monkeypatch.setenv(name, value)
            return audio

        yield start


@pytest.fixture(params=["PulseAudio", "PipeWire"])
def server(request, monkeypatch):
    """A private sound server of each kind in turn. Gives its name."""
    with pipewire(monkeypatch) if request.param == "PipeWire" else nullcontext():
        if request.param == "PulseAudio":
            request.getfixturevalue("virtual_audio")()
        for name in ("PULSE_SOURCE", "PULSE_SINK"):
            monkeypatch.delenv(name, raising=False)
        yield request.param


@pytest.fixture
def test_plugins(monkeypatch):
    """Registers the plugins of host/plugins.py by their names in lower case."""
    for name in ("Delay", "Counter", "Faulty", "Scribbler", "Dawdler"):
        point = EntryPoint(name.lower(), f"tests.host.plugins:{name}", "rtbss.plugins")
        monkeypatch.setitem(registry._entry_points(), point.name, point)
    plugins.release.clear()
    yield plugins
    plugins.release.set()
