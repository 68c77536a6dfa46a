"""A peak limiter with no delay."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_RELEASE_SECONDS = 0.1


@kernel("f8(f4[:, ::1], f8, f8, f8)")
def _limit(block: NDArray, ceiling: float, release: float, peak: float) -> float:
    for frame in range(block.shape[0]):
        peak = max(peak * release, ceiling)
        for channel in range(block.shape[1]):
            peak = max(peak, abs(block[frame, channel]))
        for channel in range(block.shape[1]):
            block[frame, channel] *= ceiling / peak
    return peak


class Limiter:
    """No sample leaves above `ceiling`. All channels get the same gain, which recovers smoothly."""

    def __init__(self, samplerate: int, ceiling: float = 0.98) -> None:
        self._ceiling = self._peak = ceiling
        self._release = float(np.exp(-1 / (_RELEASE_SECONDS * samplerate)))

    def process(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        """(frames, channels) in and out."""
        out = np.array(block, np.float32, order="C")
        self._peak = _limit(out, self._ceiling, self._release, self._peak)
        return out
