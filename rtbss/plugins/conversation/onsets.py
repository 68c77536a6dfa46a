"""Tracks the noise floor, and finds the cells in which direct sound stands above noise and reverberation."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.plugins.conversation.grid import Floats

_STRETCHES, _STRETCH_BLOCKS = 8, 6  # the floor is the minimum of the last 3 s
_MINIMUM_TO_MEAN = 1.6
OVER_FLOOR = 3.0
_ECHO_GAIN, _ECHO_DECAY = 0.5, 0.7  # per frame: the decay of a room with an RT60 of 0.6 s
_TINY = np.float32(1e-14)


class NoiseFloor:
    """Minimum statistics, after Martin, "Noise power spectral density estimation based on optimal
    smoothing and minimum statistics" (2001), with a fixed bias."""

    def __init__(self, bins: int) -> None:
        self.level = np.full(bins, _TINY, np.float32)
        self._minima = np.full((_STRETCHES, bins), np.inf, np.float32)
        self._smoothed: Floats | None = None
        self._blocks, self._is_muted = 0, True

    def hear(self, powers: Floats) -> None:
        """Take a block's powers, (frames, bins)."""
        was_muted, self._is_muted = self._is_muted, not powers.any(axis=1).all()
        if self._is_muted:  # that says nothing about the room
            return
        if was_muted:  # the first frames are partly silence
            powers = powers[-1:]
        now = uniform_filter1d(powers.mean(axis=0), 5)
        self._smoothed = now if self._smoothed is None else (self._smoothed + now) / 2
        stretch, step = divmod(self._blocks, _STRETCH_BLOCKS)
        minimum = self._minima[stretch % _STRETCHES]
        minimum[:] = np.minimum(minimum, self._smoothed) if step else self._smoothed
        self._blocks += 1
        self.level = np.maximum(_MINIMUM_TO_MEAN * self._minima.min(axis=0), _TINY)


class Onsets:
    """The precedence effect: a direction is judged where sound rises, before its echoes arrive."""

    def __init__(self, bins: int) -> None:
        self._earlier = np.zeros((2, bins), np.float32)
        self._echo = np.zeros(bins, np.float32)

    def weigh(self, powers: Floats, floor: Floats) -> Floats:
        """The share of each cell of `powers`, (frames, bins), that is new sound."""
        history = np.concatenate([self._earlier, uniform_filter1d(powers, 3)])
        echoes = np.empty_like(powers)
        for frame in range(len(powers)):
            echoes[frame] = self._echo = np.maximum(_ECHO_DECAY * self._echo, _ECHO_GAIN * history[frame])
        self._earlier = history[-2:]
        return np.maximum(1 - (OVER_FLOOR * floor + echoes) / (powers + _TINY), 0)
