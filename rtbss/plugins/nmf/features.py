"""What incremental Tri-ISNMF measures in each frame, before any model has a say."""

from dataclasses import dataclass

import numpy as np

from rtbss.dsp.pitch import Candidates, PitchFinder
from rtbss.plugins.nmf.arrays import Array, unit_rows
from rtbss.plugins.nmf.frame_fit import Knots

ROOT = 1.5  # p of equation 6.2
_FLOOR = 1e-3
# Searches, and candidates from each. The tracker has (candidates + 1) ** sources states.
_SEARCHES = {1: (3, 3), 2: (3, 3), 3: (4, 2), 4: (6, 1), 5: (5, 1), 6: (4, 1)}
MAX_SOURCES = max(_SEARCHES)


@dataclass(frozen=True)
class Features:
    v: Array
    """(frames, bins): compressed magnitudes, with a mean of about one in every frame."""
    loudness: Array
    """(frames,), in proportion to the amplitude."""
    candidates: Candidates
    octaves: Array
    """(frames, slots): each candidate's pitch, in octaves above 1 Hz."""
    timbre: Array
    """(frames, slots, knots): the outline of each candidate's partials, at unit length."""


class FeatureExtractor:
    def __init__(self, bin_hz: float, bins: int, sources: int) -> None:
        self.bin_hz, self.bins = bin_hz, bins
        self.knots = Knots(bin_hz, bins)
        self._finder = PitchFinder(bin_hz, bins, *_SEARCHES[sources])
        self.slots = self._finder.slots

    def extract(self, magnitudes: Array) -> Features:
        """Measure (frames, bins)."""
        candidates = self._finder.find(magnitudes)
        pitch = candidates.pitch.clip(1)
        v = magnitudes ** np.float32(1 / ROOT)
        v = v / (v.mean(axis=1, keepdims=True) + 1e-30) + _FLOOR
        loudness = np.linalg.norm(magnitudes, axis=1)
        return Features(
            v, loudness, candidates, np.log2(pitch * self.bin_hz), self._outline(magnitudes, pitch)
        )

    def _outline(self, magnitudes: Array, pitch: Array) -> Array:
        pitch = pitch[:, :, None]
        harmonic = self.knots.edges.astype(np.float32) / pitch
        below = np.floor(harmonic).clip(1)
        frames = np.arange(len(magnitudes))[:, None, None]
        lower, upper = (
            np.sqrt(magnitudes[frames, np.rint(number * pitch).astype(np.intp).clip(max=self.bins - 1)])
            for number in (below, below + 1)
        )
        between = lower + (harmonic - below).clip(0) * (upper - lower)
        return unit_rows(between * harmonic.clip(max=1))
