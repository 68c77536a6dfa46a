"""Plays a take. A thread keeps the output's queue filled, and no further, so that a seek is soon heard."""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import closing

import numpy as np
import soxr

from rtbss.errors import Error, Fault
from rtbss.frontend import (
    WASAPI,
    Device,
    Limiter,
    MonitorMix,
    OutputStream,
    PortAudioPlayer,
    ServerPlayer,
    find_device,
)
from rtbss.plugin import Audio

from .take import Person, Take

_BLOCK_SECONDS = 0.01
_AHEAD_SECONDS, _MAX_AHEAD_SECONDS, _AHEAD_GROWTH = 0.035, 0.4, 1.5  # it grows whenever the queue runs empty
_AHEAD_HALF_LIFE = 20  # seconds of sound: one stall must not slow every later seek
_READ_SECONDS = 0.25
_DEVICE_SECONDS = 0.02


class _ReadAhead:
    """Each call into a file can wait for Python's lock, so the files are read many blocks at a time."""

    def __init__(self, take: Take) -> None:
        self._take, self._start = take, 0
        self._audio = np.zeros((0, 0), np.float32)
        self._setting: object = None

    def read(self, people: list[Person], is_paired: bool, start: int, stop: int) -> Audio:
        """The first microphone, and then each person. If `is_paired`, as their own microphones hear them."""
        take = self._take
        setting = people, is_paired, take.raw
        if setting != self._setting or start < self._start or stop > self._start + len(self._audio):
            end = max(stop, start + round(_READ_SECONDS * take.samplerate))
            raw = np.zeros((end - start, 1), np.float32) if take.raw is None else take.raw.read(start, end)
            tracks = [
                raw[:, person.sources].sum(axis=1) if is_paired else take.read_person(person, start, end)
                for person in people
            ]
            self._audio = np.nan_to_num(np.column_stack([raw[:, 0], *tracks]))
            self._setting, self._start = setting, start
        return self._audio[start - self._start : stop - self._start]


class Player:
    """Its methods are for the window's thread. Positions are in frames."""

    def __init__(self, take: Take) -> None:
        self.position = 0
        self.loop: tuple[int, int] | None = None
        self.errors: deque[Error] = deque(maxlen=10)
        self._take, self._sound = take, _ReadAhead(take)
        self._mix: tuple[Sequence[float], bool] = [1.0] * len(take.readers), False
        self._seeks = self._heard_seeks = 0
        self._is_wanted = False
        self._wake, self._lock = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None

    @property
    def is_playing(self) -> bool:
        return self._is_wanted

    @property
    def is_seeking(self) -> bool:
        return self._is_wanted and self._heard_seeks != self._seeks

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
            self.position = min(max(frame, 0), self._take.frames)
            self._seeks += 1
        self._wake.set()

    def close(self) -> None:
        self.pause()
        if self._thread is not None:
            self._thread.join()

    def _run(self, output: str) -> None:
        try:
            with closing(_open(find_device(output, "output"), self._take.samplerate)) as stream:
                self._feed(stream)
        except Error as error:
            self.errors.append(error)
        finally:
            self._is_wanted = False

    def _feed(self, stream: OutputStream) -> None:
        """Until a pause, or the end of the take."""
        take, rate, ahead = self._take, stream.rate, _AHEAD_SECONDS
        mix, limiter = MonitorMix(take.samplerate), Limiter(rate)
        resampler = (
            None if rate == take.samplerate else soxr.ResampleStream(take.samplerate, rate, 2, quality="LQ")
        )
        queued: deque[tuple[int, int]] = deque()
        """For each block since the last seek: the frames written before it, and its start in the take."""
        written, frame, seeks = 0, 0, -1
        while self._is_wanted:
            self._wake.clear()
            if not stream.is_active:
                raise Fault("The output has stopped. Choose another under Output, and press Play.")
            with self._lock:
                if seeks != self._seeks:
                    seeks, frame = self._seeks, self.position
                    queued.clear()
            is_playing = stream.is_playing
            if written and not is_playing:
                ahead = min(ahead * _AHEAD_GROWTH, _MAX_AHEAD_SECONDS)
            played, blocks = written - (stream.depth if is_playing else 0), []
            while written - played < max(ahead * rate, 3 * stream.period):
                stop = frame + round(_BLOCK_SECONDS * take.samplerate)
                if loop := self.loop:
                    frame, stop = (frame, stop) if frame < loop[1] else (loop[0], loop[0] + stop - frame)
                    stop = min(stop, loop[1])
                block = self._stereo(mix, frame, stop)  # silence, past the end
                blocks.append(block if resampler is None else resampler.resample_chunk(block))
                queued.append((written, frame))
                written, frame = written + len(blocks[-1]), stop
                ahead = max(ahead * 0.5 ** (_BLOCK_SECONDS / _AHEAD_HALF_LIFE), _AHEAD_SECONDS)
            if blocks:
                sound = _fitted(limiter.process(np.concatenate(blocks)), stream.channels)
                (stream.write if is_playing else stream.start)(sound)
            while len(queued) > 1 and queued[1][0] <= played:
                queued.popleft()
            with self._lock:
                if seeks == self._seeks and queued and queued[0][0] <= played:
                    self.position, self._heard_seeks = min(queued[0][1], take.frames), seeks
                    if queued[0][1] >= take.frames + stream.latency * take.samplerate:
                        return
            self._wake.wait(_BLOCK_SECONDS / 2)

    def _stereo(self, mix: MonitorMix, start: int, stop: int) -> Audio:
        take, (gains, wants_raw) = self._take, self._mix
        people, is_paired = take.people, wants_raw and take.has_own_microphones
        audio = self._sound.read(people, is_paired, start, stop)
        mix.set([gains[person.sources[0]] for person in people], wants_raw and not is_paired)
        return mix.stereo(audio[:, :1], audio[:, 1:])


def _open(device: Device, samplerate: int) -> OutputStream:
    if device.endpoint:
        return ServerPlayer(device, 2 * _MAX_AHEAD_SECONDS, is_stereo=True)
    channels = device.outputs if device.api == WASAPI else min(device.outputs, 2)
    return PortAudioPlayer(device, channels, samplerate, _DEVICE_SECONDS, 2 * _MAX_AHEAD_SECONDS)


def _fitted(stereo: Audio, channels: int) -> Audio:
    return (
        stereo.mean(axis=1, keepdims=True) if channels == 1 else np.pad(stereo, ((0, 0), (0, channels - 2)))
    )
