"""Virtual microphones: sources of PulseAudio or PipeWire that read the outputs from named pipes."""

import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from rtbss.audio import Audio
from rtbss.errors import Fault, UsageError
from rtbss.io.device.devices import pactl

if sys.platform != "win32":
    import fcntl
    import termios

_MAX_SECONDS = 0.2  # unread in a pipe; beyond this nobody is recording, or the server's clock is slower
_KEPT_SECONDS = 0.05
_SAMPLE_BYTES = 4
_OURS = re.compile(r'^(\d+)\tmodule-pipe-source\t.*\bfile="([^"]*/rtbss-mics-[^"/]+)/\d+"', re.MULTILINE)
_NO_ANSWER = (OSError, subprocess.SubprocessError)


class VirtualMicrophones:
    """One mono source for each output, until it is closed."""

    def __init__(self, outputs: int, samplerate: int) -> None:
        if sys.platform != "linux":
            raise UsageError(
                "--virtual-mics needs Linux. Elsewhere, give --monitor a virtual cable such as BlackHole "
                "or VB-CABLE."
            )
        self.names: list[str] = []
        self._most, self._kept = (
            round(s * samplerate) * _SAMPLE_BYTES for s in (_MAX_SECONDS, _KEPT_SECONDS)
        )
        self._pipes: list[int] = []
        remove_abandoned()
        with ExitStack() as self._opened:
            try:
                self._create(outputs, samplerate)
            except _NO_ANSWER as error:
                reason = " ".join(str(getattr(error, "stderr", None) or error).split())
                raise Fault(
                    f"Cannot make virtual microphones: {reason}. They need PulseAudio or pipewire-pulse "
                    "running on this machine, and pactl, which Debian has in pulseaudio-utils."
                ) from error
            self._opened = self._opened.pop_all()

    def _create(self, outputs: int, samplerate: int) -> None:
        taken = pactl("list", "short", "sources")
        prefixes = ("rtbss" if number == 1 else f"rtbss{number}" for number in count(1))
        prefix = next(prefix for prefix in prefixes if f"\t{prefix}_source_" not in taken)
        default = _default_source()
        runtime = os.environ.get("XDG_RUNTIME_DIR", "")
        folder = Path(
            tempfile.mkdtemp(prefix="rtbss-mics-", dir=runtime if os.access(runtime, os.W_OK) else None)
        )
        self._opened.callback(shutil.rmtree, folder, ignore_errors=True)
        self._opened.callback(os.close, _lock(folder))
        for number in range(1, outputs + 1):
            name, pipe = f"{prefix}_source_{number}", folder / str(number)
            module = pactl(
                "load-module",
                "module-pipe-source",
                f'source_name={name} file="{pipe}" format=float32le rate={samplerate} channels=1',
                f"""source_properties='device.description="{prefix} source {number}"'""",
            )
            self._opened.callback(_unload, module.strip())
            # For reading too, so that stale sound can be taken out again.
            self._pipes.append(os.open(pipe, os.O_RDWR | os.O_NONBLOCK))
            self._opened.callback(os.close, self._pipes[-1])
            self.names.append(name)
        # A server may make a new source the default, and rtbss would then listen to itself.
        if default and default != _default_source():
            with suppress(*_NO_ANSWER):
                pactl("set-default-source", default)

    def play(self, outputs: Audio) -> None:
        """Take (frames, outputs). It never waits."""
        for pipe, output in zip(self._pipes, outputs.T, strict=False):
            with suppress(BlockingIOError):
                (unread,) = struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))
                if unread > self._most:
                    os.read(pipe, unread - self._kept)
            with suppress(BlockingIOError):
                os.write(pipe, output.clip(-1, 1).astype("<f4").tobytes())

    def close(self) -> None:
        self._opened.close()


def remove_abandoned() -> None:
    """Remove the microphones of runs that crashed, if there is a sound server."""
    if sys.platform != "linux":
        return
    with suppress(*_NO_ANSWER):
        for module, folder in _OURS.findall(pactl("list", "short", "modules")):
            if _is_abandoned(Path(folder)):
                _unload(module)
                with suppress(OSError):  # the server removes each pipe, so this works after the last
                    Path(folder).rmdir()


def _lock(folder: Path) -> int:
    """A descriptor that marks the folder as in use. The system closes it however the process ends."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _is_abandoned(folder: Path) -> bool:
    try:
        os.close(_lock(folder))
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _default_source() -> str:
    found = re.search(r"^Default Source: (.*)$", pactl("info"), re.MULTILINE)
    return found[1] if found else ""


def _unload(module: str) -> None:
    with suppress(*_NO_ANSWER):  # a server that has gone took its modules along
        pactl("unload-module", module)
