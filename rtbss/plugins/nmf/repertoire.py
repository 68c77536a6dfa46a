"""All that incremental Tri-ISNMF knows about the sources. It is never changed, only replaced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.components import MOST_PER_SOURCE, Components
from rtbss.plugins.nmf.observation import Observation
from rtbss.plugins.nmf.profiles import Profiles

# Frames overlap and a voice changes slowly, so each frame's cues count for much less than a fresh draw.
_PITCH_WEIGHT, _TIMBRE_WEIGHT, _EXAMPLE_WEIGHT = 0.15, 3.0, 0.2
_PINNED_PITCH_WEIGHT = 0.4
_RHO = 0.5
_SETTLING_SECONDS = 0.7


@dataclass(frozen=True)
class Repertoire:
    profiles: Profiles
    components: Components
    pinned: NDArray[np.bool_]
    """(sources,): those learned from an example, which nothing else changes."""
    alone: int | None = None
    """The source that is giving an example now."""

    @classmethod
    def empty(cls, sources: int, bins: int) -> Self:
        return cls(Profiles.empty(sources), Components.empty(bins), np.zeros(sources, bool))

    @property
    def spectra(self) -> Array:
        """(sources, knots): the outline of each source's partials."""
        return self.profiles.outlines() ** 2

    @property
    def convergence(self) -> Array:
        """(sources,): grows from 0 to 1 with how much of the source has been heard."""
        return np.maximum(-np.expm1(-self.profiles.seconds / _SETTLING_SECONDS), self.pinned)

    def faded(self, kept: Array) -> Self:
        return replace(self, profiles=self.profiles.faded(kept), components=self.components.faded(kept))

    def affinity(self, seen: Observation) -> Array:
        """How well each candidate suits each source, as a log-likelihood: (frames, sources, slots)."""
        weight = _PINNED_PITCH_WEIGHT if self.pinned.any() else _PITCH_WEIGHT
        pitch = weight * self.profiles.pitch_likelihood(seen.octaves)
        timbre = _TIMBRE_WEIGHT * self.profiles.timbre_likeness(seen.timbre)
        if self.pinned.sum() > 1:
            recall = self._recall(seen)
            timbre[:, self.pinned] += _EXAMPLE_WEIGHT * (recall - recall.mean(axis=1, keepdims=True))
        # Mostly relative to the best source, or a sound that is new to all would be taken for noise.
        return pitch - _RHO * pitch.max(axis=1, keepdims=True) + timbre - timbre.max(axis=1, keepdims=True)

    def _recall(self, seen: Observation) -> Array:
        """The log-density of the candidates among each pinned source's components."""
        components = self.components
        usage = (components.source == np.flatnonzero(self.pinned)[:, None]) * components.seconds
        usage /= usage.sum(axis=1, keepdims=True) + 1e-30
        nearness = np.exp(components.closeness(seen.octaves, seen.timbre).clip(-50))
        return np.log(usage @ nearness.transpose(0, 2, 1) + 1e-30)

    def arrays(self) -> dict[str, NDArray[Any]]:
        own = {"pinned": self.pinned, "moments": self.profiles.moments, "outline": self.profiles.timbre}
        return own | self.components.arrays()

    def loaded(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """What `arrays` gave, checked to be of this one's sources and bins."""
        expected, sources = self.arrays(), len(self.pinned)
        count = np.size(arrays.get("source", ()))
        for name, like in expected.items():
            shape = (count, *like.shape[1:]) if name in self.components.arrays() else like.shape
            array = arrays.get(name)
            if array is None or array.shape != shape or array.dtype.kind != like.dtype.kind:
                raise ValueError(f"the model's {name!r} is missing or has another shape. Learn a new model.")
            lowest, highest = {"source": (0, sources - 1), "octaves": (0, 20), "moments": (-1e9, 1e9)}.get(
                name, (0, 1e9)
            )
            if not ((lowest <= array) & (array <= highest)).all():
                raise ValueError(f"the model's {name!r} has impossible values. Learn a new model.")
        if count > sources * MOST_PER_SOURCE or (arrays["moments"][:, 0] < 0).any():
            raise ValueError("the model is damaged. Learn a new model.")
        cast = {name: arrays[name].astype(like.dtype) for name, like in expected.items()}
        pinned, profiles = cast.pop("pinned"), Profiles(cast.pop("moments"), cast.pop("outline"))
        return type(self)(profiles, Components(**cast), pinned)
