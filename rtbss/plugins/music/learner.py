"""Gives the fit a good start, and keeps each instrument on one output.

Spectra are (bins, channels, frames), and masks (bins, sources, frames).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.spatial_mixture import Floats, from_masks, observe
from rtbss.dsp.stft import Spectra
from rtbss.plugins.crowd import coupling
from rtbss.plugins.crowd.learner import MARGIN, guess_model, improve
from rtbss.plugins.crowd.references import masked_references
from rtbss.plugins.music.fastmnmf import Model, Observations, count_components, fit
from rtbss.plugins.music.wiener import separate_cells

_MIN_FRAMES = 12
_CLUSTERING_CHANNELS, _CLUSTERING_ROUNDS = 4, 4
_FILE_ROUNDS, _FILE_STEPS, _LIVE_STEPS = 3, 15, 10
_EARLY_UPDATES, _UPDATES_PER_CHALLENGE = 4, 3
_REFERENCE_STRIDE = 3  # bins
_MIN_MAGNITUDE = 1e-10
_QUIET = 0.01  # of a loud frame's magnitudes
_FADING = 0.97  # at each update, of a frame's claim to be kept for its source


class MusicLearner:
    def __init__(self, sources: int, frame_seconds: float, capacity: int) -> None:
        """`capacity` is how many frames are remembered."""
        self._sources, self._frame_seconds, self._capacity = sources, frame_seconds, capacity
        self._random = np.random.default_rng(0)
        self._model: Model | None = None
        self._memory: list[Spectra] = []
        self._claims = np.zeros(0)
        self._updates = 0

    @property
    def frames(self) -> int:
        """How many are remembered now."""
        return len(self._claims)

    def fit_once(self, spectra: Spectra) -> Model | None:
        """The model of all these frames. None if too few have sound."""
        spectra = np.ascontiguousarray(spectra[:, :, _has_sound(spectra)])
        if spectra.shape[2] < _MIN_FRAMES:
            return None
        masks = self._cluster(_points(spectra))[0]
        observations = self._observe(spectra)
        model = self._fit(observations, masks, _FILE_STEPS)
        for _ in range(_FILE_ROUNDS - 1):  # the fit cannot itself mend a bin whose sources are swapped
            model = self._fit(observations, _in_one_order(separate_cells(spectra, model)[1]), _FILE_STEPS)
        return model

    def update(self, new: Spectra) -> Model | None:
        """Learn from more frames. None if they teach nothing."""
        spectra = np.concatenate([*self._memory, new], axis=2)
        kept = _has_sound(spectra)
        if not kept[len(self._claims) :].any():
            return None
        claims = np.concatenate([_FADING * self._claims, np.ones(new.shape[2])])[kept]
        spectra, masks = np.ascontiguousarray(spectra[:, :, kept]), None
        if self._model is not None:
            masks = separate_cells(spectra, self._model)[1]
            kept = self._worth_keeping(
                (masks * np.abs(spectra).mean(axis=1, keepdims=True)).sum(axis=0) * claims
            )
            spectra, masks = (np.ascontiguousarray(array[:, :, kept]) for array in (spectra, masks))
            claims = claims[kept]
        self._memory, self._claims = [spectra], claims
        if spectra.shape[2] < _MIN_FRAMES:
            return None
        self._updates += 1
        if masks is None:
            masks = self._cluster(_points(spectra))[0]
        elif self._updates <= _EARLY_UPDATES or self._updates % _UPDATES_PER_CHALLENGE == 0:
            masks = self._challenge(_points(spectra), masks)
        self._model = self._fit(self._observe(spectra), _in_one_order(masks), _LIVE_STEPS)
        return self._model

    def _fit(self, observations: Observations, masks: Floats, steps: int) -> Model:
        powers = np.square(np.abs(observations.spectra[::_REFERENCE_STRIDE])).T + np.float32(1e-30)
        totals, before = powers.sum(axis=1), self._model.references if self._model else None
        references = masked_references(
            masks[::_REFERENCE_STRIDE].T, powers / totals[:, None], np.sqrt(totals), before
        )
        return replace(fit(observations, masks, steps, self._random), references=references)

    def _observe(self, spectra: Spectra) -> Observations:
        return Observations(spectra, count_components(spectra.shape[1], self._sources))

    def _worth_keeping(self, strengths: Floats) -> np.ndarray:
        """The latest frames, and each source's strongest, so that one that rests is not forgotten."""
        frames = strengths.shape[1]
        ranks = np.arange(frames)
        ranks[np.argsort(-strengths, axis=1)[:, : self._capacity // (3 * self._sources)]] = frames
        return np.sort(np.argsort(-ranks)[: self._capacity])

    def _cluster(self, points: Floats) -> tuple[Floats, float]:
        """Masks from the directions alone, as `crowd` finds them, and their likelihood."""
        start = guess_model(points, self._sources, self._frame_seconds, self._random)
        clusters = improve(points, start, _CLUSTERING_ROUNDS)
        return np.ascontiguousarray(clusters.masks.T), clusters.likelihood

    def _challenge(self, points: Floats, masks: Floats) -> Floats:
        """`masks`, unless a fresh start explains the directions better."""
        present = improve(points, from_masks(points, np.ascontiguousarray(masks.T)), 2)
        fresh, likelihood = self._cluster(points)
        if likelihood < present.likelihood + MARGIN:
            return masks
        return fresh[:, linear_sum_assignment(coupling.correlations(masks.T, fresh.T), maximize=True)[1]]


def _has_sound(spectra: Spectra) -> np.ndarray:
    magnitudes = np.abs(spectra).mean(axis=(0, 1))
    sounding = magnitudes > _MIN_MAGNITUDE
    return magnitudes > _QUIET * np.quantile(magnitudes[sounding], 0.9) if sounding.any() else sounding


def _points(spectra: Spectra) -> Floats:
    channels = np.unique(np.arange(_CLUSTERING_CHANNELS) * spectra.shape[1] // _CLUSTERING_CHANNELS)
    return observe(np.ascontiguousarray(spectra[:, channels].transpose(1, 2, 0)))


def _in_one_order(masks: Floats) -> Floats:
    return np.take_along_axis(masks, coupling.solve_permutation(masks.T).T[:, :, None], axis=1)
