"""Bounds the strength of each path, so that a headset's faint leak is not treated like a strong one."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import TINY, Floats, Framing

_BAND_HERTZ = (100.0, 4000.0)
_LOUD = 100.0  # times the background
_FALL, _RISE = -0.06, 0.02  # steps of the log ratio, which settle at its lower quartile
_FIRST_FRAMES = 60.0  # whose steps are larger
_MIN_LEVEL = 1e-6
_UNEQUAL_GAINS = 10.0


@kernel("void(f4[:, ::1], f4[:, ::1], i8, i8, i8[::1], f4[:, ::1])")
def _track(powers: NDArray, noise: NDArray, first: int, last: int, counts: NDArray, levels: NDArray) -> None:
    totals, k = np.zeros(len(powers)), 0
    for m in range(len(powers)):
        for f in range(first, last):
            totals[m] += powers[m, f]
        k = m if totals[m] > totals[k] else k
    background = 0.0
    for f in range(first, last):
        background += noise[k, f]
    if totals[k] < _LOUD * background:
        return
    counts[k] += 1
    for m in range(len(powers)):
        if totals[m] > 2 * TINY * (last - first):  # not muted
            gap, haste = np.log(totals[m] / totals[k] / levels[m, k]), max(_FIRST_FRAMES / counts[k], 1)
            step = min(max(gap, haste * _FALL), haste * _RISE)
            levels[m, k] = max(levels[m, k] * np.exp(step), _MIN_LEVEL)
            if not counts[m]:  # until its own source sounds, the way back is taken to be much the same
                levels[k, m] = min(_UNEQUAL_GAINS * levels[m, k], 1)


class LeakLevels:
    def __init__(self, framing: Framing, channels: int) -> None:
        self.levels = np.full((channels, channels), 0.1, np.float32)
        """[m, k]: the power at microphone m over that at k, while k is the loudest and little else sounds."""
        self._first, self._last = (framing.bins_below(hertz) for hertz in _BAND_HERTZ)
        self._counts = np.zeros(channels, np.int64)

    def push(self, powers: Floats, noise: Floats) -> None:
        """Take a frame's powers and the background's, (channels, bins)."""
        _track(powers, noise, self._first, self._last, self._counts, self.levels)
