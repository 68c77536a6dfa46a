"""A microphone array and speakers with no hardware: a private PulseAudio server, "pulse" to PortAudio."""

import os
import shutil
import subprocess
import tempfile
import time
from ctypes.util import find_library
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
from numpy.typing import NDArray

PACKAGES = "libportaudio2, libasound2-plugins, pulseaudio and pulseaudio-utils"
SPEAKER_RATE = 48_000

# ALSA's order. With any other, the server would remix the channels.
_POSITIONS = [
    "front-left",
    "front-right",
    "rear-left",
    "rear-right",
    "front-center",
    "lfe",
    "side-left",
    "side-right",
]


def is_available() -> bool:
    return all((shutil.which("pulseaudio"), shutil.which("paplay"), find_library("portaudio")))


class VirtualAudio:
    def __init__(self, channels: int, samplerate: int) -> None:
        """`channels` is 2, 4, 6 or 8."""
        self.channels, self.samplerate = channels, samplerate
        self._folder = Path(tempfile.mkdtemp(prefix="rtbss-pulse-"))  # short, as a socket's path must be
        self._map = ",".join(_POSITIONS[:channels])
        self._processes: list[subprocess.Popen[bytes]] = []
        self.variables = {
            "PULSE_SERVER": f"unix:{self._folder}/native",
            "PULSE_RUNTIME_PATH": str(self._folder),
            "PULSE_SOURCE": "array.monitor",
            "PULSE_SINK": "speakers",
        }
        """What a program needs in its environment to see the devices."""
        self.plug_in()

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | self.variables

    def plug_in(self) -> None:
        sink = "module-null-sink format=float32le norewinds=1"
        modules = [
            f"{sink} sink_name=array channels={self.channels} rate={self.samplerate} channel_map={self._map}",
            f"{sink} sink_name=speakers rate={SPEAKER_RATE}",
            f"module-native-protocol-unix socket={self._folder}/native auth-anonymous=1",
        ]
        command = [
            "pulseaudio",
            "-n",
            "--daemonize=no",
            "--exit-idle-time=-1",
            "--disable-shm",
            "--use-pid-file=no",
        ]
        self.server = self._start(
            [*command, *(f"--load={module}" for module in modules)], HOME=str(self._folder)
        )
        deadline = time.monotonic() + 20
        while self._start(["pactl", "info"]).wait():
            if time.monotonic() > deadline or self.server.poll() is not None:
                raise RuntimeError("PulseAudio did not start")
            time.sleep(0.05)

    def unplug(self) -> None:
        self.server.kill()
        self.server.wait()

    def play(self, audio: NDArray) -> subprocess.Popen[bytes]:
        """Start (frames, channels) sounding in the array, bit for bit."""
        path = self._folder / f"{len(self._processes)}.wav"
        soundfile.write(path, audio, self.samplerate, "FLOAT")
        return self._start(["paplay", "-d", "array", f"--channel-map={self._map}", str(path)])

    def listen(self, source: str = "speakers.monitor") -> "Listener":
        """Start recording a source of the server, mixed down to one channel."""
        path = self._folder / f"{len(self._processes)}.raw"
        formats = [
            "--raw",
            "--format=float32le",
            "--channels=1",
            f"--rate={SPEAKER_RATE}",
            "--latency-msec=20",
        ]
        return Listener(self._start(["parec", "-d", source, *formats, str(path)]), path)

    def _start(self, command: list[str], **variables: str) -> subprocess.Popen[bytes]:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(command, env=self.environment | variables, stdout=quiet, stderr=quiet)
        self._processes.append(process)
        return process

    def close(self) -> None:
        for process in reversed(self._processes):
            process.kill()
            process.wait()
        shutil.rmtree(self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Listener:
    def __init__(self, process: subprocess.Popen[bytes], path: Path) -> None:
        self._process, self._path = process, path

    def heard(self) -> NDArray[np.float32]:
        """The samples so far, at `SPEAKER_RATE`."""
        return np.fromfile(self._path, np.float32) if self._path.exists() else np.zeros(0, np.float32)

    def stop(self) -> NDArray[np.float32]:
        self._process.terminate()
        self._process.wait()
        return self.heard()
