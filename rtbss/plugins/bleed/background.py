"""Tracks each channel's steady background, which is kept as it is."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import OVERLAP, TINY, Floats, Framing

_SMOOTHING_SECONDS = 0.06
_WINDOWS, _WINDOW_SECONDS = 8, 1.5
_UNKNOWN = np.float32(1e30)


@kernel("void(f4[::1], f4, f4, f4[::1], f4[::1], f4[::1], f4[::1])")
def _track(
    powers: NDArray,
    speed: float,
    bias: float,
    smoothed: NDArray,
    latest: NDArray,
    least: NDArray,
    out: NDArray,
) -> None:
    for cell in range(len(powers)):
        smoothed[cell] += speed * (powers[cell] - smoothed[cell])
        latest[cell] = min(latest[cell], smoothed[cell])
        least[cell] = min(least[cell], smoothed[cell])
        out[cell] = bias * least[cell] + TINY


class Background:
    """The least smoothed power in 12 s: Martin, "Spectral subtraction based on minimum statistics"."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self._speed = 1 - framing.decay(_SMOOTHING_SECONDS)
        # The mean of noise over its minimum.
        self._bias = np.float32(1 + 3.5 * np.sqrt(OVERLAP * self._speed))
        self._window = round(framing.frames_in(_WINDOW_SECONDS))
        self._smoothed = np.zeros((channels, framing.bins), np.float32)
        self._minima = np.full((_WINDOWS, channels, framing.bins), _UNKNOWN)
        self._least = self._minima[0].copy()
        self._frames = 0

    def push(self, powers: Floats) -> Floats:
        """This frame's powers, (channels, bins), to the background's."""
        self._frames += 1
        # The first frames reach back before the sound began, and the next few have had little smoothing.
        whole = max(self._frames - OVERLAP + 1, 1)
        if whole * self._speed < 1:
            self._smoothed += (powers - self._smoothed) / whole
            return self._smoothed.copy()
        latest = self._minima[self._frames // self._window % _WINDOWS]
        if self._frames % self._window == 0:
            latest[:] = _UNKNOWN
            self._least = self._minima.min(axis=0)
        noise = np.empty_like(powers)
        arrays = (array.ravel() for array in (self._smoothed, latest, self._least, noise))
        _track(powers.ravel(), self._speed, self._bias, *arrays)
        return noise
