"""The peaks of a whole recording, for drawing. A thread reads them while the recording is on show."""

import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rtbss.errors import Error
from rtbss.plugin import Audio

from .take import Take

RAW = -1
"""In place of a source's number."""
_STEP_SECONDS = 0.004
_MAX_STEPS = 1 << 20
_READ_FRAMES = 1 << 18
_PROBES, _PROBE_STEPS = 600, 16
_CODE_DB, _FLOOR_DB = 0.4, -90.0
_LEVELS = np.r_[0, 10 ** ((_FLOOR_DB + _CODE_DB * np.arange(1, 256)) / 20)]
_Read = Callable[[int, int], Audio]


class Overview:
    def __init__(self, take: Take) -> None:
        self._take = take
        self.step = max(round(_STEP_SECONDS * take.samplerate), -(-take.frames // _MAX_STEPS), 1)
        """Frames that one peak stands for."""
        self._codes = np.zeros((len(take.readers) + 1, -(-take.frames // self.step)), np.uint8)
        self.version = 0
        """It goes up whenever there is more to draw."""
        self.is_sketched = self.is_done = False
        self._is_closed, self._lock = False, threading.Lock()
        threading.Thread(target=self._read, name="rtbss-overview", daemon=True).start()

    @property
    def loudest(self) -> float:
        return float(_LEVELS[self._codes.max()])

    def peaks(self, sources: Sequence[int], start: float, end: float, columns: int) -> NDArray[np.float64]:
        """(columns,): the highest sample in each, between those seconds."""
        edges = (np.linspace(start, end, columns + 1) * self._take.samplerate / self.step).astype(int)
        edges = edges.clip(0, self._codes.shape[1] - 1)
        rows = [self._codes[source, edges[0] : edges[-1] + 1] for source in sources]
        return _LEVELS[np.max([np.maximum.reduceat(row, edges[:-1] - edges[0]) for row in rows], axis=0)]

    def close(self) -> None:
        """And the take, now or as soon as the thread lets go of it."""
        with self._lock:
            self._is_closed = True
            if self.is_done:
                self._take.close()

    def _read(self) -> None:
        take = self._take
        rows: dict[int, _Read] = {source: partial(take.read, source) for source in range(len(take.readers))}
        try:
            self._fill(rows | ({RAW: self._raw} if take.raw else {}))
            if take.raw is None and not self._is_closed:
                take.open_original()
                self._fill({RAW: self._raw} if take.raw else {})
        except Error as error:
            take.problems.append(str(error))
        finally:
            with self._lock:
                self.is_sketched = self.is_done = True
                self.version += 1
                if self._is_closed:
                    take.close()

    def _raw(self, start: int, stop: int) -> Audio:
        assert self._take.raw is not None
        audio = self._take.raw.read(start, stop)
        return np.abs(audio).max(axis=1) if self._take.has_own_microphones else audio[:, 0]

    def _fill(self, rows: dict[int, _Read]) -> None:
        """A long recording is first sketched from short probes, since reading all of it takes a while."""
        steps, stride = self._codes.shape[1], max(_READ_FRAMES // self.step, 1)
        spacing = steps // _PROBES
        sketch = range(0, steps, spacing) if spacing > 8 * _PROBE_STEPS else range(0)
        for starts, length in ((sketch, _PROBE_STEPS), (range(0, steps, stride), stride)):
            for first in starts:
                last = min(first + length, steps)
                for row, read in list(rows.items()):
                    if self._is_closed:
                        return
                    try:
                        codes = _coded(read(first * self.step, last * self.step).reshape(-1, self.step))
                    except Error as error:
                        self._codes[row, first:] = 0
                        if starts is not sketch:
                            self._take.problems.append(str(error))
                            del rows[row]
                        continue
                    if starts is sketch:
                        self._codes[row, first : first + spacing] = codes.max()
                    else:
                        self._codes[row, first:last] = codes
                self.version += 1
            self.is_sketched = self.is_sketched or bool(starts)


def _coded(steps: Audio) -> NDArray[np.uint8]:
    decibels = 20 * np.log10(np.nan_to_num(np.abs(steps).max(axis=1)) + 1e-9)
    return np.round((decibels - _FLOOR_DB) / _CODE_DB).clip(0, 255).astype(np.uint8)
