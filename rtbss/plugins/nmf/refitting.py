"""Runs a whole-signal factorisation on a sliding window, and keeps each source on its output."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.optimize import linear_sum_assignment

from rtbss.plugins.nmf.arrays import Array, Indices, unit_rows
from rtbss.plugins.nmf.dictionary import Dictionary, activations, compress

_SILENT = 1e-3  # of the loudest magnitude in the window


class Method(Protocol):
    exponent: float
    """V is the magnitudes to this power."""
    mask_power: float

    def factorise(self, v: Array, rng: np.random.Generator, start: Array | None) -> tuple[Array, Array]:
        """(frames, bands) as activations, (frames, components), times templates, (components, bands)."""
        ...

    def features(self, templates: Array) -> np.ndarray:
        """What the templates are clustered by: (components, features)."""
        ...


def cluster(features: np.ndarray, groups: int, rng: np.random.Generator) -> Indices:
    """Each row's group under k-means."""
    centres, _ = kmeans(features, min(groups, len(features)), iter=10, seed=rng)
    return vq(features, centres)[0].astype(np.intp)


class DictionaryMasker:
    def __init__(self, method: Method) -> None:
        self._method = method

    def masks(self, magnitudes: Array, model: Dictionary) -> Array:
        """(frames, bands) to (frames, sources, bands)."""
        v = compress(magnitudes, self._method.exponent)
        return model.masks(activations(v, model.templates), self._method.mask_power)


class RefittingLearner:
    def __init__(self, method: Method, sources: int, bands: int, window: int) -> None:
        """`window` is how many of the latest frames with sound count, live."""
        self.model = Dictionary.empty(sources, bands)
        self._method, self._sources, self._window = method, sources, window
        self._recent = np.zeros((0, bands), np.float32)
        self._rng = np.random.default_rng(0)
        self._has_learned = False

    def learn(self, magnitudes: Array) -> None:
        """Take the next (frames, bands)."""
        peaks = magnitudes.max(axis=1)
        sounding = magnitudes[peaks > _SILENT * max(peaks.max(), self._recent.max(initial=1e-9))]
        if len(sounding):
            self._recent = np.concatenate([self._recent, sounding])[-self._window :]
            self._refit(self._recent, self.model.templates if self._has_learned else None)

    def separate(self, magnitudes: Array) -> Array:
        """Factorise the next long stretch, (frames, bands), and return its (frames, sources, bands) masks."""
        sounding = magnitudes.max(axis=1) > 1e-6 * magnitudes.max() + 1e-20
        masks = np.full((len(magnitudes), self._sources, magnitudes.shape[1]), 1 / self._sources, np.float32)
        if sounding.any():  # digital silence would draw components of its own
            masks[sounding] = self._refit(magnitudes[sounding], None)
        return masks

    def _refit(self, magnitudes: Array, start: Array | None) -> Array:
        method, sources = self._method, self._sources
        h, templates = method.factorise(compress(magnitudes, method.exponent), self._rng, start)
        owners = cluster(method.features(templates), sources, self._rng)
        model = replace(self.model, templates=templates, owners=owners)
        masks = model.masks(h, method.mask_power)
        weights = (magnitudes / magnitudes.max())[:, None]
        order, agreement = np.arange(sources), np.zeros(sources, np.float32)
        if self._has_learned:
            before = DictionaryMasker(method).masks(magnitudes, self.model)
            old, new = (unit_rows((m * weights).swapaxes(0, 1).reshape(sources, -1)) for m in (before, masks))
            likeness = old @ new.T
            order = linear_sum_assignment(likeness, maximize=True)[1]
            agreement = likeness[range(sources), order].clip(0, 1)
        masks, self._has_learned = masks[:, order], True
        self.model = Dictionary(
            templates, np.argsort(order)[owners], (masks * weights).mean(axis=0), agreement
        )
        return masks
