"""Tells a voice from a door, a fan or a keyboard, by its harmonics."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.plugins.conversation.grid import Floats, Grid

_PITCH_PERIODS = np.geomspace(2.2, 14, 120)  # ms
_ENVELOPE_BINS = 19  # 300 Hz
_BANDS = (80, 820), (450, 1450)  # Hz: the second is for rooms whose noise covers the first
_NOISE, _VOWEL = 0.53, 0.63
_OVER_FLOOR = 2.0
_VOWEL_TILT = 2.0


class Voicing:
    def __init__(self, grid: Grid) -> None:
        self._bands = [grid.between(*band) for band in _BANDS]
        self._bass, self._treble = grid.between(80, 1500), grid.between(3000, 8000)
        combs = [np.cos(grid.radians_per_ms[band, None] * _PITCH_PERIODS) for band in self._bands]
        self._combs = [(comb / np.sqrt(len(comb) / 2)).astype(np.float32) for comb in combs]

    def judge(self, powers: Floats, floor: Floats) -> float:
        """From 0 to 1: how well the ripple of `powers`, (frames, bins), correlates with a comb."""
        excess = np.maximum(powers.mean(axis=0) - _OVER_FLOOR * floor, 0)
        if excess[self._treble].sum() * _VOWEL_TILT >= excess[self._bass].sum():
            return 0  # a click and its first echo make a comb too
        fit = max(
            _comb_fit(powers[:, band], floor[band], combs) - doubt
            for band, combs, doubt in zip(self._bands, self._combs, (0, 0.07), strict=True)
        )
        return min(max((fit - _NOISE) / (_VOWEL - _NOISE), 0), 1)


def _comb_fit(powers: Floats, floor: Floats, combs: Floats) -> float:
    if (powers / floor).mean() < _OVER_FLOOR:  # a hum has harmonics too
        return 0.0
    sizes = (powers / (floor + np.sort(powers, axis=None)[powers.size // 2])) ** np.float32(0.3)
    envelope = uniform_filter1d(sizes, _ENVELOPE_BINS)
    ripple = (sizes - envelope) / (envelope + 0.2 * envelope.mean(axis=1, keepdims=True) + 1e-20)
    return float(((ripple @ combs).max(axis=1) / (np.linalg.norm(ripple, axis=1) + 1e-9)).mean())
