"""Tells music from talk, by how long the peaks of the spectrum last."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.lanes import WIDTH, Lanes

_GROUPS = slice(2, 32)  # 250 Hz to 4 kHz
_FRAME_STEP, _LAG = 3, 3  # the lag is 0.14 s
_ENVELOPE_BINS = 15
_MIN_CHUNKS = 28
_HELD = 0.4  # talkers reach 0.3 in a live room, and most instruments 0.45 to 0.8


class NoteDetector:
    def __init__(self) -> None:
        self._chunks = 0
        self._lagged = self._squares = 0.0
        self._peaks = np.zeros(1)

    def push(self, spectra: Lanes, used: NDArray[np.bool_]) -> None:
        """Take about 0.3 s, (groups, frames, channels, 16), of which the channels `used` count."""
        cells = spectra[_GROUPS, ::_FRAME_STEP, used.argmax()].swapaxes(0, 1)
        peaks = np.sqrt(np.hypot(cells[..., :WIDTH], cells[..., WIDTH:])).reshape(len(cells), -1)
        peaks -= uniform_filter1d(peaks, _ENVELOPE_BINS, axis=1)
        self._chunks += 1
        self._lagged += float(np.vdot(peaks[_LAG:], peaks[:-_LAG])) / (len(peaks) - _LAG)
        self._squares += float(np.vdot(peaks, peaks)) / len(peaks)
        self._peaks = self._peaks + peaks.mean(axis=0)

    @property
    def are_held(self) -> bool:
        """Whether the peaks correlate over the lag. Those that never change, as of a hum, do not count."""
        steady = float(self._peaks @ self._peaks) / max(self._chunks, 1)
        return self._lagged - steady > _HELD * (self._squares - 0.999 * steady)

    @property
    def is_sure(self) -> bool:
        return self._chunks >= _MIN_CHUNKS
