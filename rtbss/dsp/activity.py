"""Tells which outputs are sounding."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_RELEASE_SECONDS = 0.1
_MEMORY_SECONDS = 30.0
_SILENT_DB, _SOUNDING_DB = -25.0, -15.0


@kernel("f8(f4[:, :], f8[::1], f8, f8)")
def _follow(block: NDArray, powers: NDArray, speed: float, loudest: float) -> float:
    for frame in range(block.shape[0]):
        for output in range(block.shape[1]):
            powers[output] += speed * (float(block[frame, output]) ** 2 + 1e-30 - powers[output])
    return max(loudest, powers.max())


class Activity:
    """Each output's level against the loudest of late, from 0 (silent) to 1 (sounding)."""

    def __init__(self, outputs: int, samplerate: int) -> None:
        self._samplerate = samplerate
        self._powers = np.zeros(outputs)
        self._loudest = 0.0

    def hear(self, block: NDArray[np.float32]) -> None:
        """Take the next (frames, outputs)."""
        remembered = self._loudest * (1 - len(block) / self._samplerate / _MEMORY_SECONDS)
        self._loudest = _follow(block, self._powers, 1 / (_RELEASE_SECONDS * self._samplerate), remembered)

    def levels(self) -> NDArray[np.float64]:
        decibels = 10 * np.log10(self._powers.clip(1e-30) / max(self._loudest, 1e-16))
        return np.interp(decibels, (_SILENT_DB, _SOUNDING_DB), (0, 1))
