"""Finds PortAudio devices by name."""

import gc
import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from rtbss.errors import Fault, UsageError

Direction = Literal["input", "output"]

_ANY_COUNT = 32  # ALSA's software devices claim this many channels or more, whatever lies behind them
_lock = threading.RLock()
_open_streams = 0


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    api: str
    inputs: int
    outputs: int
    samplerate: int
    is_default_input: bool
    is_default_output: bool
    inputs_known: bool = True
    """False for a software device that makes up as many channels as it is asked for."""
    behind: str = ""
    """The sound server's name for the microphone that a software device stands for."""


def portaudio() -> Any:
    """The sounddevice module. It is imported late, because files must work without PortAudio."""
    try:
        import sounddevice
    except OSError as error:
        raise Fault(
            "PortAudio is not installed, and audio devices need it. "
            "Install it with `sudo apt install libportaudio2`, or your system's equivalent."
        ) from error
    return sounddevice


def list_devices() -> list[Device]:
    """The devices as they are now or, while a stream is open, as they were before it opened."""
    sounddevice = portaudio()
    with _lock:
        if not (_open_streams or _caller_has_streams(sounddevice)):  # PortAudio scans only when it starts
            sounddevice._terminate()
            sounddevice._initialize()
        defaults = tuple(sounddevice.default.device)
        apis = [api["name"] for api in sounddevice.query_hostapis()]
        return [_device(info, apis[info["hostapi"]], defaults) for info in sounddevice.query_devices()]


def _caller_has_streams(sounddevice: Any) -> bool:
    """Restarting PortAudio would end them. Neither it nor sounddevice keeps a list."""
    kinds = [sounddevice._StreamBase]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return any(type(one) in kinds and getattr(one, "_ptr", None) for one in gc.get_referrers(*kinds))


def _device(info: dict[str, Any], api: str, defaults: tuple[int, ...]) -> Device:
    inputs, rate, known, behind = info["max_input_channels"], round(info["default_samplerate"]), True, ""
    if api == "ALSA" and inputs >= _ANY_COUNT and "hw:" not in info["name"]:
        # Asked for another count than its source has, the server remixes and says nothing.
        source = _server_source() if info["name"] in ("pulse", "pipewire", "default") else None
        behind, inputs, rate = source or ("", inputs, rate)
        known = source is not None
    index, outputs = info["index"], info["max_output_channels"]
    is_input, is_output = (index == default for default in defaults)
    return Device(index, info["name"], api, inputs, outputs, rate, is_input, is_output, known, behind)


def pactl(*arguments: str) -> str:
    """Ask PulseAudio or PipeWire. Raises `OSError` or `SubprocessError` if there is no answer."""
    environment = os.environ | {"LC_ALL": "C"}
    command = ["pactl", *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=2, check=True, env=environment
    ).stdout


def _server_source() -> tuple[str, int, int] | None:
    """The name, channel count and rate of the source that the sound server would record from."""
    try:
        wanted = os.environ.get("PULSE_SOURCE") or pactl("get-default-source").strip()
        for line in pactl("list", "short", "sources").splitlines():
            number, name, _, specification, *_ = line.split("\t")
            if wanted in (name, number):
                _, channels, rate = specification.split()
                return name, int(channels.removesuffix("ch")), int(rate.removesuffix("Hz"))
    except (OSError, subprocess.SubprocessError, ValueError):
        pass
    return None


def find_device(name: str | None, direction: Direction) -> Device:
    """The device with that name, part of a name, or number. None is the system's default."""
    usable = [d for d in list_devices() if (d.inputs if direction == "input" else d.outputs)]
    if not usable:
        wanted = "" if name is None else f", so none is called {name!r}"
        raise UsageError(
            f"There is no {direction} device{wanted}. Plug one in and see `rtbss devices`, or try the demo."
        )
    if name is None or (name == "default" and all(d.name != name for d in usable)):
        defaults = [
            d for d in usable if (d.is_default_input if direction == "input" else d.is_default_output)
        ]
        return (defaults or usable)[0]
    exact = [d for d in usable if name in (d.name, str(d.index))]
    matches = exact or [d for d in usable if name.casefold() in d.name.casefold()]
    if len({d.name for d in matches}) == 1:
        return matches[0]
    offer = ", ".join(repr(d.name) for d in matches or usable)
    problem = f"Several {direction} devices match" if matches else f"No {direction} device is called"
    raise UsageError(f"{problem} {name!r}. Choose from: {offer}. See `rtbss devices`.")


@contextmanager
def open_stream(
    device: Device, direction: Direction, channels: int, samplerate: int, latency: float | str = "low"
) -> Iterator[Any]:
    """A running rtmixer stream at that rate or, if the device refuses it, at the device's own."""
    global _open_streams
    sounddevice = portaudio()
    import rtmixer

    kind = rtmixer.Recorder if direction == "input" else rtmixer.Mixer
    with _lock:
        _open_streams += 1
    stream = None
    try:
        for rate in dict.fromkeys((samplerate, device.samplerate)):
            try:
                block = 1 << (rate // 250).bit_length() - 1
                stream = kind(
                    device=device.index, channels=channels, samplerate=rate, blocksize=block, latency=latency
                )
                stream.start()
                break
            except sounddevice.PortAudioError as error:
                if stream is not None:
                    stream.close()
                stream, refusal = None, error
        if stream is None:
            raise Fault(
                f"Cannot open {device.name!r} with {channels} channel(s): {refusal.args[0]}. "
                "Close other programs that use it, or choose another from `rtbss devices`."
            )
        yield stream
    finally:
        if stream is not None:
            stream.close()
        with _lock:
            _open_streams -= 1


def new_ring(channels: int, frames: float) -> Any:
    """A ring buffer for at least that many frames, which rtmixer's callback can share."""
    import rtmixer

    return rtmixer.RingBuffer(4 * channels, 1 << int(frames).bit_length())
