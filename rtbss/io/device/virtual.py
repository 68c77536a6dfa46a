"""Virtual microphones: sources of PulseAudio or PipeWire that carry the outputs."""

import os
import re
import shutil
import struct
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from rtbss.audio import Audio
from rtbss.errors import Fault, UsageError
from rtbss.io.device.devices import server_devices
from rtbss.io.device.libpulse import ServerError
from rtbss.io.device.monitor import SourceChannels
from rtbss.io.device.playback import Report
from rtbss.io.device.server import Kind, Server

if sys.platform != "win32":
    import fcntl
    import termios

_MAX_SECONDS = 0.2  # unread in a pipe; beyond this nobody is recording, or the server's clock is slower
_KEPT_SECONDS = 0.05
_SAMPLE_BYTES = 4
_PIPE_BYTES = 1 << 16
# From this version on, PipeWire keeps 8192 frames behind every pipe, which is half a second at 16 kHz.
_SLOW_PIPES_SINCE = (0, 3, 80)
_OURS = re.compile(r'\b(?:file|rtbss\.folder)="([^"]*/rtbss-mics-[^"/]+)(?:/\d+)?"')
_PLAIN_PATH = re.compile(r"[\w/.+-]+", re.ASCII)  # the two servers differ in how anything else is quoted

_Load = Callable[[str, str], None]


class VirtualMicrophones:
    """One mono source for each output, until it is closed."""

    def __init__(self, outputs: int, samplerate: int, report: Report = lambda kind, text: None) -> None:
        if sys.platform != "linux":
            raise UsageError(
                "--virtual-mics needs Linux. Elsewhere, give --output-device a virtual cable with a channel "
                "for each source, such as BlackHole or VB-CABLE."
            )
        self._rate, self._report = samplerate, report
        self._pipes: list[int] = []
        self._sink: SourceChannels | None = None
        remove_abandoned()
        with ExitStack() as self._opened:
            try:
                self._create(self._opened.enter_context(Server()), outputs)
            except (ServerError, OSError) as error:
                raise Fault(
                    f"Cannot make virtual microphones: {error}. They need PulseAudio or pipewire-pulse "
                    "running on this machine."
                ) from error
            self._opened = self._opened.pop_all()

    def _create(self, server: Server, outputs: int) -> None:
        def load(module: str, arguments: str) -> None:
            self._opened.callback(_unload, server, server.load_module(module, arguments))

        taken = [source.name for source in server.endpoints("source")]
        prefixes = ("rtbss" if number == 1 else f"rtbss{number}" for number in count(1))
        prefix = next(one for one in prefixes if not any(name.startswith(f"{one}_source_") for name in taken))
        self.names = [f"{prefix}_source_{number}" for number in range(1, outputs + 1)]
        kinds: tuple[Kind, ...] = ("source", "sink")
        defaults = {kind: server.default(kind) for kind in kinds}
        folder = Path(tempfile.mkdtemp(prefix="rtbss-mics-", dir=_plain_folder()))
        self._opened.callback(shutil.rmtree, folder, ignore_errors=True)
        self._opened.callback(os.close, _lock(folder))
        if _has_slow_pipes(server.product):
            self._create_from_sink(load, folder, f"{prefix}_sources")
        else:
            self._create_from_pipes(load, folder)
        # A server may make a new source the default, and rtbss would then listen to itself.
        for kind, default in defaults.items():
            if default and default != server.default(kind):
                server.set_default(kind, default)

    def _create_from_pipes(self, load: _Load, folder: Path) -> None:
        self._most, self._kept = (
            round(s * self._rate) * _SAMPLE_BYTES for s in (_MAX_SECONDS, _KEPT_SECONDS)
        )
        for number, name in enumerate(self.names, 1):
            pipe = folder / str(number)
            load(
                "module-pipe-source",
                f'source_name={name} file="{pipe}" format=float32le rate={self._rate} channels=1 '
                f"source_properties='{_description(name)}'",
            )
            # For reading too, so that stale sound can be taken out again.
            self._pipes.append(descriptor := os.open(pipe, os.O_RDWR | os.O_NONBLOCK))
            self._opened.callback(os.close, descriptor)
            with suppress(OSError):  # a pipe that fills up first would never be drained
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, max(2 * self._most, _PIPE_BYTES))
            self._most = min(self._most, fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) // 2)
            self._kept = min(self._kept, self._most // 2)

    def _create_from_sink(self, load: _Load, folder: Path, sink: str) -> None:
        """A sink with a channel for each output, and a source that takes each channel from it."""
        positions, mark = [f"aux{k}" for k in range(len(self.names))], f'rtbss.folder="{folder}"'
        load(
            "module-null-sink",
            f"sink_name={sink} format=float32le rate={self._rate} channels={len(positions)} "
            f"channel_map={','.join(positions)} sink_properties='{_description(sink)} {mark}'",
        )
        for name, position in zip(self.names, positions, strict=True):
            load(
                "module-remap-source",
                f"source_name={name} master={sink}.monitor channels=1 master_channel_map={position} "
                f"channel_map=mono remix=no source_properties='{_description(name)} {mark}'",
            )
        if not (devices := [one for one in server_devices() if one.behind == sink]):
            raise ServerError("the sound server made no sink for them")
        self._sink = SourceChannels(devices[0], len(positions), self._rate, _KEPT_SECONDS / 2, self._report)
        self._opened.callback(self._sink.close)

    def play(self, outputs: Audio) -> None:
        """Take (frames, outputs). It never waits."""
        if self._sink is not None:
            self._sink.play(outputs)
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
    with suppress(ServerError), Server() as server:
        for module, arguments in reversed(server.modules().items()):
            if (ours := _OURS.search(arguments)) and _is_abandoned(Path(ours[1])):
                _unload(server, module)
                with suppress(OSError):  # the server removes each pipe, so this works after the last
                    Path(ours[1]).rmdir()


def _has_slow_pipes(product: str) -> bool:
    return "PipeWire" in product and tuple(map(int, re.findall(r"\d+", product))) >= _SLOW_PIPES_SINCE


def _description(name: str) -> str:
    return f'device.description="{name.replace("_", " ")}"'


def _plain_folder() -> str:
    folders = os.environ.get("XDG_RUNTIME_DIR", ""), tempfile.gettempdir()
    return next((one for one in folders if _PLAIN_PATH.fullmatch(one) and os.access(one, os.W_OK)), "/tmp")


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


def _unload(server: Server, module: int) -> None:
    with suppress(ServerError):  # a server that has gone took its modules along
        server.unload_module(module)
