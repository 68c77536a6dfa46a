"""The PortAudio library, which looks for devices only when it starts."""

import ctypes
import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rtbss.errors import Fault

_lock = threading.RLock()
_open_streams = 0


def portaudio() -> Any:
    """The sounddevice module. It is imported late, because files must work without PortAudio."""
    if sys.platform == "win32":  # WASAPI needs COM in every thread that opens a stream
        ctypes.windll.ole32.CoInitialize(None)
    try:
        import sounddevice
    except OSError as error:
        raise Fault(
            "PortAudio is not installed, and audio devices need it. "
            "Install it with `sudo apt install libportaudio2`, or your system's equivalent."
        ) from error
    return sounddevice


def scan() -> tuple[list[dict[str, Any]], list[dict[str, Any]], tuple[int, ...]]:
    """The devices, the host APIs, and the default input and output. An open stream freezes them."""
    sounddevice = portaudio()
    with _lock:
        if not (_open_streams or _caller_has_streams(sounddevice)):
            sounddevice._terminate()
            sounddevice._initialize()
        devices, apis = list(sounddevice.query_devices()), list(sounddevice.query_hostapis())
        return devices, apis, tuple(sounddevice.default.device)


def _caller_has_streams(sounddevice: Any) -> bool:
    """Restarting PortAudio would end them. Neither it nor sounddevice keeps a list."""
    kinds = [sounddevice._StreamBase]
    for kind in kinds:
        kinds += kind.__subclasses__()
    streams = [one for one in gc.get_referrers(*kinds) if type(one) in kinds]
    # One that failed to open has no rate, and never counts as closed. Its error can keep it alive for long.
    return any(hasattr(one, "samplerate") and not one.closed for one in streams)


@contextmanager
def no_restart() -> Iterator[None]:
    """For as long as a stream is open, or the numbers of devices have to hold."""
    global _open_streams
    with _lock:
        _open_streams += 1
    try:
        yield
    finally:
        with _lock:
            _open_streams -= 1
