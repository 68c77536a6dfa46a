"""What tells the sources apart: the range of each one's pitch, and its mean timbre."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtbss.plugins.nmf.arrays import Array, unit_rows
from rtbss.plugins.nmf.frame_fit import KNOTS
from rtbss.plugins.nmf.observation import Observation

_MIDDLE = 8.0  # 256 Hz, in octaves above 1 Hz
_PRIOR_SECONDS, _PRIOR_OFFSET, _PRIOR_SPREAD = 0.02, 0.5, 1.0
_LEAST_SPREAD = 0.15


@dataclass(frozen=True)
class Profiles:
    """Running sums over what each source has sounded, weighted by seconds at full loudness."""

    moments: Array
    """(sources, 3): of the pitch in octaves from 256 Hz, to the powers 0, 1 and 2."""
    timbre: Array
    """(sources, knots)."""

    @classmethod
    def empty(cls, sources: int) -> Self:
        return cls(np.zeros((sources, 3), np.float32), np.zeros((sources, KNOTS), np.float32))

    @property
    def seconds(self) -> Array:
        return self.moments[:, 0]

    def faded(self, kept: Array) -> Self:
        """With each source's sums scaled by `kept`, (sources,)."""
        return replace(self, moments=self.moments * kept[:, None], timbre=self.timbre * kept[:, None])

    def including(self, seen: Observation, weights: Array) -> Self:
        """With the candidates added, each to each source by `weights`, (frames, sources, slots)."""
        powers = (seen.octaves[:, :, None] - _MIDDLE) ** np.arange(3, dtype=np.float32)
        moments, timbre = (np.tensordot(weights, x, axes=((0, 2), (0, 1))) for x in (powers, seen.timbre))
        return replace(self, moments=self.moments + moments, timbre=self.timbre + timbre)

    def outlines(self) -> Array:
        """Each source's mean timbre at unit length, (sources, knots). An unheard source has everyone's."""
        return unit_rows(self.timbre + _PRIOR_SECONDS * unit_rows(self.timbre.sum(axis=0) + 1e-6))

    def pitch_likelihood(self, octaves: Array) -> Array:
        """The log-density of (frames, slots) in each source's range: (frames, sources, slots).

        The tails are heavy (Student's t), since a melody may leap. Sources that have not been heard yet
        are ordered from low to high.
        """
        seconds, first, second = self.moments.T
        overall = first.sum() / (seconds.sum() + 1e-9)
        prior = overall + np.linspace(-_PRIOR_OFFSET, _PRIOR_OFFSET, len(seconds), dtype=np.float32)
        total = seconds + _PRIOR_SECONDS
        centre = (first + _PRIOR_SECONDS * prior) / total
        variance = (second + _PRIOR_SECONDS * (prior**2 + _PRIOR_SPREAD**2)) / total - centre**2
        variance = variance.clip(0)[:, None] + _LEAST_SPREAD**2
        distance = np.square(octaves[:, None] - _MIDDLE - centre[:, None]) / variance
        return -2.5 * np.log1p(distance / 4) - 0.5 * np.log(variance / 0.1)

    def timbre_likeness(self, timbre: Array) -> Array:
        """The cosine of (frames, slots, knots) with each source's timbre: (frames, sources, slots)."""
        return self.outlines() @ timbre.transpose(0, 2, 1)
