"""Private sound servers, which live as long as a test."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import require, wait_until

_PIPEWIRE = """
context.properties = { core.daemon = true  core.name = pipewire-0  support.dbus = false }
context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert  support.* = support/libspa-support }
context.modules = [
    { name = libpipewire-module-protocol-native }
    { name = libpipewire-module-metadata }
    { name = libpipewire-module-spa-node-factory }
    { name = libpipewire-module-client-node }
    { name = libpipewire-module-access }
    { name = libpipewire-module-adapter }
    { name = libpipewire-module-link-factory }
    { name = libpipewire-module-session-manager }
]
context.objects = [
    { factory = spa-node-factory
      args = { factory.name = support.node.driver  node.name = Clock  priority.driver = 20000 } }
]
"""


@contextmanager
def running(*command, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def pactl(*arguments):
    return subprocess.run(["pactl", *arguments], capture_output=True, text=True, timeout=60).stdout


@contextmanager
def pipewire(monkeypatch):
    """With no hardware: WirePlumber runs only its policy, which links streams to sources."""
    programs = ("pipewire", "pipewire-pulse", "wireplumber", "pactl")
    require(all(map(shutil.which, programs)), "needs pipewire-pulse, wireplumber and pulseaudio-utils")
    with ExitStack() as started:
        folder = started.enter_context(tempfile.TemporaryDirectory())  # short, as a socket's path must be
        for name in ("XDG_RUNTIME_DIR", "PIPEWIRE_RUNTIME_DIR"):
            monkeypatch.setenv(name, folder)
        monkeypatch.setenv("PULSE_RUNTIME_PATH", f"{folder}/pulse")
        monkeypatch.setenv("PULSE_SERVER", f"unix:{folder}/pulse/native")
        private = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"), folder)
        buses = {f"DBUS_{kind}_BUS_ADDRESS": "disabled:" for kind in ("SESSION", "SYSTEM")}
        environment = os.environ | private | buses
        Path(folder, "server.conf").write_text(_PIPEWIRE)
        started.enter_context(running("pipewire", "-c", f"{folder}/server.conf", env=environment))
        wait_until(Path(folder, "pipewire-0").exists)
        # These choose the default source. WirePlumber otherwise loads them along with the hardware.
        (scripts := Path(folder, "wireplumber", "policy.lua.d")).mkdir(parents=True)
        (scripts / "20-metadata.lua").write_text('load_module("metadata") load_module("default-nodes")')
        started.enter_context(running("wireplumber", "-c", "policy.conf", env=environment))
        started.enter_context(running("pipewire-pulse", env=environment))
        wait_until(lambda: "PipeWire" in pactl("info"))
        yield


@contextmanager
def jack(monkeypatch, channels, samplerate, playback=2):
    require(shutil.which("jackd"), "needs jackd2")
    name = f"rtbss-test-{os.getpid()}"
    monkeypatch.setenv("JACK_DEFAULT_SERVER", name)
    monkeypatch.setenv("JACK_NO_START_SERVER", "1")
    monkeypatch.setenv("JACK_NO_AUDIO_RESERVATION", "1")
    driver = ["-d", "dummy", "-r", str(samplerate), "-C", str(channels), "-P", str(playback), "-p", "2048"]
    with running("jackd", "-n", name, "--no-realtime", "--sync", "--timeout", "5000", *driver):
        subprocess.run(["jack_wait", "--wait", "--timeout", "60"], check=True, capture_output=True)
        yield
