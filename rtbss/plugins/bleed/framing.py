"""The sizes of the short-time transform, and what follows from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]

OVERLAP = 4
LIVE_HOP_SECONDS = 0.008
FILE_HOP_SECONDS = 0.032
TINY = np.float32(1e-24)
"""A power far below any sound. It keeps divisions finite, and decaying sums away from denormal numbers."""


@dataclass(frozen=True)
class Framing:
    samplerate: int
    hop: int

    @classmethod
    def within(cls, hop_seconds: float, samplerate: int) -> "Framing":
        """The longest hop of at most that time which transforms quickly."""
        hop = int(hop_seconds * samplerate)
        while next_fast_len(hop, real=True) != hop:
            hop -= 1
        return cls(samplerate, hop)

    @property
    def size(self) -> int:
        return OVERLAP * self.hop

    @property
    def bins(self) -> int:
        return self.size // 2 + 1

    def bins_below(self, hertz: float) -> int:
        return min(round(hertz * self.size / self.samplerate), self.bins - 1)

    def frames_in(self, seconds: float) -> float:
        return seconds * self.samplerate / self.hop

    def decay(self, seconds: float) -> float:
        """The factor per frame of a memory with that time constant."""
        return float(np.exp(-1 / self.frames_in(seconds)))
