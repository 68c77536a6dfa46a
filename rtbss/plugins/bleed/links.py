"""Finds the pairs of channels that have sound in common. Only those are cleaned of each other.

Levels cannot tell a leak from two sources that sound together, but phases can: a leak keeps the phase
between two channels steady. So tracks that are already clean pass through untouched from their first sample.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import OVERLAP, TINY, Floats, Framing

_BAND_HERTZ = (150.0, 4000.0)
_MEMORY_FRAMES = 100
_LOUD = np.float32(4)  # times the background
# Rayleigh's test: by chance, |sum of n unit phasors|^2 passes 4 n in under 2% of bins.
_STEADY = np.float32(4)
_STEADY_SHARE = 0.25


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, ::1], i8, f4[:, :, :, ::1], b1[:, ::1])")
def _test(
    spectra: NDArray, powers: NDArray, noise: NDArray, first: int, sums: NDArray, found: NDArray
) -> None:
    channels, _, _, bins = sums.shape
    real, imag = np.empty((channels, bins), np.float32), np.empty((channels, bins), np.float32)
    loud = np.empty((channels, bins), np.float32)
    for m in range(channels):
        for f in range(bins):
            scale = np.float32(1) / np.sqrt(powers[m, first + f] + TINY)
            real[m, f], imag[m, f] = spectra[0, m, first + f] * scale, spectra[1, m, first + f] * scale
            loud[m, f] = powers[m, first + f] > _LOUD * noise[m, first + f]
    for m in range(channels):
        for k in range(m):
            if not found[m, k]:
                total, steady = sums[m, k], 0
                for f in range(bins):
                    weight = max(loud[m, f], loud[k, f])
                    keep = np.float32(1) - weight / np.float32(_MEMORY_FRAMES)
                    a = keep * total[0, f] + weight * (real[m, f] * real[k, f] + imag[m, f] * imag[k, f])
                    b = keep * total[1, f] + weight * (imag[m, f] * real[k, f] - real[m, f] * imag[k, f])
                    count = keep * keep * total[2, f] + weight
                    total[0, f], total[1, f], total[2, f] = a + TINY, b + TINY, count
                    steady += a * a + b * b > _STEADY * count + TINY
                found[m, k] = found[k, m] = steady > _STEADY_SHARE * bins


class Links:
    def __init__(self, framing: Framing, channels: int) -> None:
        self.found = np.zeros((channels, channels), bool)
        """Symmetric. A pair that is found stays so."""
        self._first, last = (framing.bins_below(hertz) for hertz in _BAND_HERTZ)
        self._sums = np.zeros((channels, channels, 3, last - self._first), np.float32)
        self._frames = 0

    def push(self, spectra: Floats, powers: Floats, noise: Floats) -> None:
        """Take a frame: planar (2, channels, bins), and its powers and the background's, (channels, bins)."""
        self._frames += 1
        if self._frames % (OVERLAP // 2) == 0:  # nearer frames are not independent
            _test(spectra, powers, noise, self._first, self._sums, self.found)
