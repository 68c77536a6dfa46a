"""Plays a take. A thread keeps a ring buffer filled, and the device's callback empties it."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import soxr

from rtbss.errors import Error, Fault
from rtbss.frontend import Limiter, MonitorMix, find_device, new_ring, open_stream
from rtbss.plugin import Audio

from .take import Take

_BLOCK_SECONDS = 0.02
_AHEAD_SECONDS = 0.14  # also how long a change of the mix takes to be heard
_DEVICE_SECONDS = 0.04


class Player:
    """Its methods are for the window's thread. Positions are in frames."""

    def __init__(self, take: Take) -> None:
        self.position = 0
        self.loop: tuple[int, int] | None = None
        self.errors: deque[Error] = deque(maxlen=10)
        self._take = take
        self._mix: tuple[Sequence[float], bool] = [1.0] * len(take.readers), False
        self._target: int | None = None
        """Where the user has sought to, until the sound is on its way from there."""
        self._is_wanted = False
        self._wake, self._lock = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None

    @property
    def is_playing(self) -> bool:
        return self._is_wanted

    @property
    def is_seeking(self) -> bool:
        return self._is_wanted and self._target is not None

    def mix(self, gains: Sequence[float], raw: bool) -> None:
        """`gains` are by source."""
        self._mix = gains, raw

    def play(self, output: str) -> None:
        self.close()
        start, end = self.loop or (0, self._take.frames)
        self.seek(self.position if start <= self.position < end else start)
        self._is_wanted = True
        self._thread = threading.Thread(target=self._run, args=(output,), name="rtbss-player", daemon=True)
        self._thread.start()

    def pause(self) -> None:
        self._is_wanted = False
        self._wake.set()

    def seek(self, frame: int) -> None:
        with self._lock:
            self.position = self._target = min(max(frame, 0), self._take.frames)
        self._wake.set()

    def close(self) -> None:
        self.pause()
        if self._thread is not None:
            self._thread.join()

    def _run(self, output: str) -> None:
        try:
            device = find_device(output, "output")
            channels = min(device.outputs, 2)
            with open_stream(device, "output", channels, self._take.samplerate, _DEVICE_SECONDS) as stream:
                while self._is_wanted and self._play_from(stream, self.position):
                    pass
        except Error as error:
            self.errors.append(error)
        finally:
            self._is_wanted = False

    def _play_from(self, stream: Any, frame: int) -> bool:
        """Until the next seek or pause. False at the end of the take."""
        take, rate, channels = self._take, round(stream.samplerate), stream.channels
        ring, action, sought = new_ring(channels, 4 * _AHEAD_SECONDS * rate), None, frame
        mix, limiter = MonitorMix(take.samplerate), Limiter(rate)
        resampler = None if rate == take.samplerate else soxr.ResampleStream(take.samplerate, rate, channels)
        queued: deque[tuple[int, int]] = deque()
        """For each block in the ring: the device's frames before it, and where it starts in the take."""
        written = 0
        try:
            while self._is_wanted:
                self._wake.clear()
                if not stream.active:
                    raise Fault("The output has stopped. Choose another under Output, and press Play.")
                while ring.read_available < _AHEAD_SECONDS * rate:
                    loop = self.loop
                    if loop and frame >= loop[1]:
                        frame = loop[0]
                    stop = min(
                        frame + round(_BLOCK_SECONDS * take.samplerate), loop[1] if loop else take.frames
                    )
                    if stop <= frame:
                        break
                    block = self._stereo(mix, frame, stop)
                    block = block if channels == 2 else block.mean(axis=1, keepdims=True)
                    if resampler is not None:
                        block = resampler.resample_chunk(block)
                    queued.append((written, frame))
                    if len(block):
                        written += ring.write(np.ascontiguousarray(limiter.process(block), np.float32))
                    frame = stop
                has_run_dry = action not in stream.actions  # rtmixer ends an action when its ring is empty
                is_over = has_run_dry and not ring.read_available
                if has_run_dry and not is_over:
                    action = stream.play_ringbuffer(ring)
                while len(queued) > 1 and queued[1][0] <= written - ring.read_available:
                    queued.popleft()
                with self._lock:
                    if self._target not in (None, sought):
                        return True
                    self._target, sought = None, -1
                    self.position = take.frames if is_over else queued[0][1]
                if is_over:
                    self._wake.wait(stream.latency)
                    return self._target is not None
                self._wake.wait(_BLOCK_SECONDS / 2)
            return False
        finally:
            if stream.active and action in stream.actions:
                stream.cancel(action)

    def _stereo(self, mix: MonitorMix, start: int, stop: int) -> Audio:
        take, (gains, wants_raw) = self._take, self._mix
        raw = np.zeros((stop - start, 1), np.float32) if take.raw is None else take.raw.read(start, stop)
        people, is_paired = take.people, wants_raw and take.has_own_microphones
        tracks = [
            raw[:, person.sources].sum(axis=1) if is_paired else take.read_person(person, start, stop)
            for person in people
        ]
        mix.set([gains[person.sources[0]] for person in people], wants_raw and not is_paired)
        return mix.stereo(np.nan_to_num(raw[:, :1]), np.nan_to_num(np.column_stack(tracks)))
