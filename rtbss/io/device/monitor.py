"""Plays the engine's sound on an output device, at a delay that never creeps up."""

import time
from contextlib import ExitStack
from typing import Any

import numpy as np
import soxr

from rtbss.audio import Audio
from rtbss.dsp.jitter_buffer import JitterBuffer
from rtbss.dsp.limiter import Limiter
from rtbss.errors import Fault
from rtbss.io.device.devices import Device, new_ring, open_stream

MARGIN_SECONDS = 0.02
_MAX_SECONDS = 0.1  # beyond the margin; more than this at once is a backlog, and only its end is played


class Monitor:
    def __init__(self, device: Device, samplerate: int, margin: float = MARGIN_SECONDS) -> None:
        """`margin` is the seconds of sound kept in hand against a late block, here and in the device."""
        self.name = device.name
        self._dropouts = 0
        self._channels = min(device.outputs, 2)
        self._opened = ExitStack()
        self._stream = self._opened.enter_context(
            open_stream(device, "output", self._channels, samplerate, margin)
        )
        self._rate = rate = round(self._stream.samplerate)
        self._resampler = (
            None
            if rate == samplerate
            else soxr.ResampleStream(samplerate, rate, self._channels, quality="LQ")
        )
        self._jitter_buffer = JitterBuffer(round(margin * rate), rate)
        self._most = round((_MAX_SECONDS + 2 * margin) * rate)
        self._ring = new_ring(self._channels, self._most)
        self._limiter = Limiter(rate)
        self._action: Any = None
        self._device_latency = self._stream.latency

    @property
    def latency(self) -> float:
        return float(self._device_latency + self._ring.read_available / self._rate)

    @property
    def dropouts(self) -> int:
        """The times that the ring or the device ran dry."""
        return self._dropouts + (self._action.stats.output_underflows if self._action else 0)

    def play(self, stereo: Audio) -> None:
        """Queue (frames, 2). It never waits."""
        block = stereo if self._channels == 2 else stereo.mean(axis=1, keepdims=True)
        if self._resampler is not None:
            block = self._resampler.resample_chunk(block)
        if not self._stream.active:
            raise Fault(f"The output {self.name!r} has stopped. Choose it again once it is back.")
        if self._action in self._stream.actions:
            depth = self._ring.read_available
            block = self._jitter_buffer.fitted(block, depth)
            self._ring.write(self._limiter.process(block[max(len(block) + depth - self._most, 0) :]))
            return
        # rtmixer ends an action for good when its ring runs empty.
        self._dropouts = self.dropouts + (self._action is not None)
        self._ring.flush()
        self._jitter_buffer.reset()
        depth = self._jitter_buffer.margin + 2 * self._stream.blocksize
        block = block[-depth:]
        self._ring.write(self._limiter.process(np.pad(block, ((depth - len(block), 0), (0, 0)))))
        self._action = self._stream.play_ringbuffer(self._ring)

    def close(self) -> None:
        self._opened.close()


def play(device: Device, audio: Audio, samplerate: int) -> None:
    """Play (frames, 1) to its end."""
    with open_stream(device, "output", min(device.outputs, 2), samplerate, "high") as stream:
        at_rate = soxr.resample(audio, samplerate, stream.samplerate).clip(-1, 1)
        action = stream.play_buffer(np.repeat(at_rate, stream.channels, axis=1), stream.channels)
        deadline = time.monotonic() + len(audio) / samplerate + 3
        while action in stream.actions and stream.active and time.monotonic() < deadline:
            time.sleep(0.05)
        time.sleep(stream.latency)
