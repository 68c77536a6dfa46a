"""A fixed set of templates, each owned by a source, and the masks that it gives."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtbss.plugins.nmf import updates
from rtbss.plugins.nmf.arrays import Array, Indices, shares
from rtbss.plugins.nmf.divergence import Divergence

_INFERENCE_STEPS = 15
_FLOOR = 1e-9


def compress(magnitudes: Array, exponent: float) -> Array:
    """V for (frames, bands): their power `exponent`, positive, and with a mean of about one."""
    v = (magnitudes / (magnitudes.max() + 1e-30) + _FLOOR) ** np.float32(exponent)
    return v / v.mean() + _FLOOR


def activations(v: Array, templates: Array) -> Array:
    """Each frame's activations against fixed templates: (frames, components)."""
    h = v.mean(axis=1, keepdims=True) / (len(templates) * templates.mean(axis=1))
    divergence = Divergence(v)
    for _ in range(_INFERENCE_STEPS):
        updates.multiply(h, divergence.by_activations(h, templates))
    return h


@dataclass(frozen=True)
class Dictionary:
    templates: Array
    """(components, bands)."""
    owners: Indices
    """(components,)."""
    spectra: Array
    """(sources, bands): each source's mean magnitudes, on any one scale."""
    convergence: Array
    """(sources,): how far its masks agree with those of the dictionary before."""

    @classmethod
    def empty(cls, sources: int, bands: int) -> Self:
        """One that shares everything out equally."""
        flat = np.ones((sources, bands), np.float32)
        return cls(flat, np.arange(sources), flat, np.zeros(sources, np.float32))

    def masks(self, h: Array, power: float) -> Array:
        """The Wiener filter, (frames, sources, bands): equation 5.12, or 6.28 with its `power` p."""
        owned = self.owners == np.arange(len(self.spectra))[:, None]
        parts = ((h[:, None] * owned).reshape(-1, h.shape[1]) @ self.templates).reshape(
            len(h), len(owned), -1
        )
        return shares(shares(parts, axis=1) ** np.float32(power), axis=1)
