"""All that incremental Tri-ISNMF knows about the sources. It is never changed, only replaced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.components import MAX_PER_SOURCE, Components
from rtbss.plugins.nmf.profiles import Profiles

_SETTLING_SECONDS = 0.7
_LARGEST = 1e9


@dataclass(frozen=True)
class SourceModel:
    profiles: Profiles
    components: Components
    alone: int | None = None
    """The source that is giving an example now."""

    @classmethod
    def empty(cls, sources: int, bins: int) -> Self:
        return cls(Profiles.empty(sources), Components.empty(bins))

    @property
    def pinned(self) -> NDArray[np.bool_]:
        return self.profiles.pinned

    @property
    def spectra(self) -> Array:
        """(sources, knots): the outline of each source's partials, in magnitudes."""
        return self.profiles.outlines**2

    @property
    def convergence(self) -> NDArray[np.float64]:
        """(sources,): grows from 0 to 1 with how much of the source has been heard."""
        return np.maximum(-np.expm1(-self.profiles.seconds / _SETTLING_SECONDS), self.pinned)

    def faded(self, kept: Array) -> Self:
        """With only the share `kept`, (sources,), of what it knows of each source."""
        return replace(self, profiles=self.profiles.faded(kept), components=self.components.faded(kept))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"pinned": self.pinned, "scatter": self.profiles.scatter} | self.components.arrays()

    def load(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """What `arrays` gave, checked to be valid and of this one's sources and bins."""
        sources, rows = len(self.pinned), np.size(arrays.get("source", ()))
        ranges = {"source": (0, sources - 1), "octaves": (0, 20), "scatter": (-_LARGEST, _LARGEST)}
        own = {}
        for name, like in self.arrays().items():
            shape = (rows, *like.shape[1:]) if name in self.components.arrays() else like.shape
            array = arrays.get(name)
            if array is None or array.shape != shape or array.dtype.kind != like.dtype.kind:
                raise ValueError(f"the model's {name!r} is missing or has another shape. Learn a new model.")
            lowest, highest = ranges.get(name, (0, _LARGEST))
            if not ((lowest <= array) & (array <= highest)).all():
                raise ValueError(f"the model's {name!r} has impossible values. Learn a new model.")
            own[name] = array.astype(like.dtype)
        profiles = Profiles(own.pop("scatter"), own.pop("pinned"))
        if rows > sources * MAX_PER_SOURCE or not profiles.is_valid():
            raise ValueError("the model's statistics are impossible. Learn a new model.")
        return type(self)(profiles, Components(**own))
