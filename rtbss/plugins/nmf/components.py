"""The components of incremental Tri-ISNMF: one for each pitch that a source has been heard to use.

The factors are ratios of running sums, as in A. Lefevre, F. Bach and C. Fevotte, "Online algorithms for
nonnegative matrix factorization with the Itakura-Saito divergence" (2011), so no frame has to be kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rtbss.plugins.nmf.arrays import Array, Indices, unit_rows
from rtbss.plugins.nmf.frame_fit import KNOTS

MAX_PER_SOURCE = 160
# Saved models have these keys, so the fields of `Components` must keep these names.
_STORED_KEYS = "source", "octaves", "seconds", "timbre", "resonance", "negative", "positive"
_SAME_PITCH = 0.05  # octaves
_PITCH_SCALE, _TIMBRE_SCALE = 0.15, 0.03
_VIBRATION_PRIOR, _RESONANCE_PRIOR = 0.1, 0.02  # seconds of evidence that a fresh component is worth
_UNUSED_SECONDS = 1e-3


@dataclass(frozen=True)
class Voices:
    """Pitches that sounded, each in one frame and from one source."""

    source: Indices
    octaves: Array
    timbre: Array
    """(voices, knots)."""


@dataclass(frozen=True)
class Evidence:
    """What the fit of each of some voices says about its component."""

    seconds: Array
    """(voices,): its weight."""
    resonance: Array
    """(voices, knots): its activations over their gain."""
    negative: Array
    positive: Array
    """(voices, bins): the two parts of the gradient, equations 6.20 and 6.19, each times W, and the
    negative one once more times W over the plain comb. Their ratio is that quotient after equation 6.27.
    """


@dataclass(frozen=True)
class Components:
    """One row each. All but `source` and `octaves` are sums weighted by seconds; see `Evidence`."""

    source: Indices
    octaves: Array
    seconds: Array
    timbre: Array
    resonance: Array
    negative: Array
    positive: Array

    @classmethod
    def fresh(cls, source: Indices, octaves: Array, bins: int) -> Self:
        shapes = (), (KNOTS,), (KNOTS,), (bins,), (bins,)
        return cls(source, octaves, *(np.zeros((len(source), *shape), np.float32) for shape in shapes))

    @classmethod
    def empty(cls, bins: int) -> Self:
        return cls.fresh(np.zeros(0, np.intp), np.zeros(0, np.float32), bins)

    def __len__(self) -> int:
        return len(self.source)

    def arrays(self) -> dict[str, np.ndarray]:
        return {key: getattr(self, key) for key in _STORED_KEYS}

    @cached_property
    def _unit_timbre(self) -> Array:
        return unit_rows(self.timbre)

    def _closeness(self, voices: Voices) -> Array:
        """How near each voice is to each component, as a logarithm: (voices, components)."""
        interval = (voices.octaves[:, None] - self.octaves) / _PITCH_SCALE
        return (voices.timbre @ self._unit_timbre.T - 1) / _TIMBRE_SCALE - 2 * np.log1p(
            interval * interval / 2
        )

    def factors(self, voices: Voices, resonance: Array) -> tuple[Array | float, Array]:
        """The factors of each voice's nearest component of its own source.

        The vibrating one, (voices, bins), multiplies a plain comb and is stretched to the voice's exact
        pitch. The resonating one, (voices, knots), falls back on `resonance` as far as evidence is short.
        """
        if not len(self):
            return 1.0, resonance
        own = voices.source[:, None] == self.source
        rows = np.where(own, self._closeness(voices), -np.inf).argmax(axis=1)
        interval = self.octaves[rows] - voices.octaves
        known = own.any(axis=1, keepdims=True)
        trust = (known / (1 + (interval[:, None] / _PITCH_SCALE) ** 2)).astype(np.float32)
        learned = trust * self.resonance[rows] + _RESONANCE_PRIOR * resonance
        vibration = (self.negative[rows] + _VIBRATION_PRIOR) / (self.positive[rows] + _VIBRATION_PRIOR)
        in_tune = known & (np.abs(interval[:, None]) < _SAME_PITCH)
        return np.where(in_tune, _stretched(vibration, interval), np.float32(1)), learned

    def including(self, voices: Voices, evidence: Evidence, likeness: float) -> Self:
        """With the evidence added. A voice founds a component unless one of its source has its pitch, and
        a timbre whose cosine with its own is at least `likeness`.
        """
        source, octaves = self.source, self.octaves
        rows = _homes(voices, source, octaves, self._unit_timbre, likeness)
        while (rows < 0).any():
            founder = np.where(rows < 0, evidence.seconds, -1).argmax(axis=0, keepdims=True)
            new = voices.source[founder], voices.octaves[founder], voices.timbre[founder]
            rows[(rows < 0) & (_homes(voices, *new, likeness) == 0)] = rows[founder] = len(source)
            source, octaves = np.append(source, new[0]), np.append(octaves, new[1])
        interval = voices.octaves - octaves[rows]
        weights = (rows == np.arange(len(source))[:, None]) * evidence.seconds
        additions = {
            "seconds": weights.sum(axis=1),
            "timbre": weights @ voices.timbre,
            "resonance": weights @ evidence.resonance,
            "negative": weights @ _stretched(evidence.negative, interval),
            "positive": weights @ _stretched(evidence.positive, interval),
        }
        for name, addition in additions.items():
            addition[: len(self)] += getattr(self, name)
        return type(self)(source, octaves, **additions)

    def faded(self, kept: Array) -> Self:
        """With each source's sums scaled by `kept`, (sources,), and without those that fell out of use."""
        scale = kept[self.source]
        sums = {
            name: (x.T * scale).T for name, x in self.arrays().items() if name not in ("source", "octaves")
        }
        return replace(self, **sums).pruned()

    def pruned(self) -> Self:
        """Without the unused, and with no more than the most used `MAX_PER_SOURCE` of any source."""
        order = np.lexsort((-self.seconds, self.source))
        rank = np.arange(len(self)) - np.searchsorted(self.source[order], self.source[order])
        rows = order[(rank < MAX_PER_SOURCE) & (self.seconds[order] > _UNUSED_SECONDS)]
        return type(self)(**{name: array[rows] for name, array in self.arrays().items()})


def _homes(voices: Voices, source: Indices, octaves: Array, timbre: Array, likeness: float) -> Indices:
    """For each voice, the row of the most alike of the components that may take it, or -1."""
    if not len(source):
        return np.full(len(voices.source), -1)
    cosine = voices.timbre @ timbre.T
    fits = (voices.source[:, None] == source) & (np.abs(voices.octaves[:, None] - octaves) < _SAME_PITCH)
    fits &= cosine >= likeness
    return np.where(fits.any(axis=1), np.where(fits, cosine, -1).argmax(axis=1), -1)


def _stretched(curves: Array, octaves: Array) -> Array:
    """Each of (curves, bins), read at frequencies that are so many octaves higher."""
    places = np.rint(np.exp2(octaves)[:, None] * np.arange(curves.shape[1], dtype=np.float32))
    return np.take_along_axis(curves, places.astype(np.intp).clip(max=curves.shape[1] - 1), axis=1)
