"""Streams through PortAudio. Their callback is rtmixer's, in C, and shares a ring buffer with us."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rtbss.audio import Audio
from rtbss.errors import Fault
from rtbss.io.device.devices import JACK, Device, Direction
from rtbss.io.device.portaudio import no_restart, portaudio

_MAX_JACK_PERIOD = 8192


@contextmanager
def open_stream(
    device: Device, direction: Direction, channels: int, samplerate: int, latency: float | str = "low"
) -> Iterator[Any]:
    """A running rtmixer stream at that rate or, if the device refuses it, at the device's own."""
    sounddevice = portaudio()
    import rtmixer

    kind = rtmixer.Recorder if direction == "input" else rtmixer.Mixer
    with no_restart():
        for rate in dict.fromkeys((samplerate, device.samplerate)):
            # JACK has a period of its own, and adapting to another would add delay.
            block = 0 if device.api == JACK else 1 << (rate // 250).bit_length() - 1
            with ExitStack() as opened:
                try:
                    stream = kind(
                        device=device.index,
                        channels=channels,
                        samplerate=rate,
                        blocksize=block,
                        latency=latency,
                    )
                    opened.callback(stream.close)
                    stream.start()
                except sounddevice.PortAudioError as error:
                    refusal = error
                    continue
                yield stream
                return
    raise Fault(
        f"Cannot open {device.name!r} with {channels} channel(s): {refusal.args[0]}. "
        "Close other programs that use it, or choose another from `rtbss devices`."
    )


def new_ring(channels: int, frames: float) -> Any:
    """A ring buffer for at least that many frames, which rtmixer's callback can share."""
    import rtmixer

    return rtmixer.RingBuffer(4 * channels, 1 << int(frames).bit_length())


class _Stream:
    def __init__(
        self, device: Device, direction: Direction, channels: int, samplerate: int, latency: float | str
    ) -> None:
        self._opened = ExitStack()
        self._stream = self._opened.enter_context(
            open_stream(device, direction, channels, samplerate, latency)
        )
        self.rate: int = round(self._stream.samplerate)
        self.channels, self.latency = channels, float(self._stream.latency)

    @property
    def is_active(self) -> bool:
        return bool(self._stream.active)

    def close(self) -> None:
        self._opened.close()


class PortAudioRecorder(_Stream):
    max_backlog = float("inf")  # PortAudio does not say

    def __init__(self, device: Device, channels: int, samplerate: int, ring_seconds: float) -> None:
        super().__init__(device, "input", channels, samplerate, "low")
        self.ring = new_ring(channels, ring_seconds * self.rate)
        self.overflows = 0
        self.resume()

    def collect(self) -> bool:
        if self._action not in self._stream.actions:  # rtmixer ends an action for good when its ring is full
            return False
        self.overflows = self._earlier_overflows + self._action.stats.input_overflows
        return True

    def resume(self) -> None:
        self._earlier_overflows: int = self.overflows
        self._action: Any = self._stream.record_ringbuffer(self.ring)


class PortAudioPlayer(_Stream):
    def __init__(
        self, device: Device, channels: int, samplerate: int, margin: float, capacity: float
    ) -> None:
        super().__init__(device, "output", channels, samplerate, margin)
        self._ring = new_ring(channels, capacity * self.rate + 2 * _MAX_JACK_PERIOD)
        self._action: Any = None
        self._earlier_underflows, self._period = 0, self._stream.blocksize

    @property
    def period(self) -> int:
        """JACK's shows only once something has been played."""
        if self._action is not None:
            self._period = max(self._period, self._action.stats.max_blocksize)
        return int(self._period)

    @property
    def is_playing(self) -> bool:
        return self._action in self._stream.actions  # rtmixer ends an action for good when its ring is empty

    @property
    def underflows(self) -> int:
        return self._earlier_underflows + (self._action.stats.output_underflows if self._action else 0)

    @property
    def depth(self) -> int:
        return int(self._ring.read_available)

    def write(self, block: Audio) -> None:
        self._ring.write(block)

    def start(self, block: Audio) -> None:
        self._earlier_underflows, self._period = self.underflows, self.period
        self._ring.flush()
        self._ring.write(block)
        self._action = self._stream.play_ringbuffer(self._ring)
