"""Fits the mixture model, and keeps each talker on one output."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.spatial_mixture import Floats, expect, from_masks, maximise
from rtbss.dsp.stft import Spectra
from rtbss.plugins.crowd import coupling
from rtbss.plugins.crowd.delays import guess_masks
from rtbss.plugins.crowd.memory import Memory
from rtbss.plugins.crowd.references import References, masked_references

_EM_STEPS = 3
_ROUNDS_TO_MATURE = 4
_FILE_ROUNDS = 6
_MIN_FRAMES = 8
MARGIN = 5e-4  # of mean log density


@dataclass(frozen=True)
class Fit:
    precisions: Floats
    masks: Floats
    likelihood: float


@dataclass(frozen=True)
class Model:
    precisions: Floats
    references: References
    convergence: Floats


def improve(points: Floats, precisions: Floats, rounds: int = 1) -> Fit:
    """Each round puts the talkers of every bin in one order, then takes a few steps of EM."""
    for _ in range(rounds):
        masks = coupling.lone_masks(points, precisions)
        order = coupling.solve_permutation(masks)
        moved = np.flatnonzero((order != np.arange(len(order))[:, None]).any(axis=0))
        precisions = precisions.copy()
        for array in (precisions.swapaxes(0, 1), masks):
            array[:, :, moved] = array[:, order[:, moved], moved]
        for _ in range(_EM_STEPS):
            masks, scatter, density = expect(points, precisions, coupling.priors_from(masks))
            precisions = maximise(scatter)
    return Fit(precisions, masks, float(np.log(density).mean()))


def guess_model(
    points: Floats, talkers: int, frame_seconds: float, random: np.random.Generator, part: float = 1.0
) -> Floats:
    """From the delays in a random `part` of the frames."""
    points = points[random.permutation(len(points))[: int(np.ceil(part * len(points)))]]
    masks = guess_masks(points, talkers, frame_seconds)
    # Talkers with the same delays, as in a panned mix, would start alike and stay alike.
    masks *= random.uniform(0.5, 1, (len(points), talkers, 1)).astype(np.float32)
    return from_masks(points, masks)


class CrowdLearner:
    """EM cannot leave a bad start, so a challenger keeps starting afresh. It takes over if it is better."""

    def __init__(self, channels: int, talkers: int, bins: int, frame_seconds: float, capacity: int) -> None:
        """`capacity` is how many recent frames count."""
        self._channels, self._talkers = channels, talkers
        self._references: References | None = None
        self._capacity = capacity
        self._memory = Memory(channels, bins, capacity)
        self._guessing = talkers, frame_seconds, np.random.default_rng(0)
        self._fit: Fit | None = None
        self._challenger: Floats | None = None
        self._challenger_rounds = 0

    def update(self, spectra: Spectra) -> Model | None:
        """Learn from more frames, (channels, frames, bins). None if they teach nothing."""
        has_sound = self._memory.add(spectra, self._fit.masks if self._fit else None)
        points = self._memory.points
        if not has_sound or (self._fit is None and len(points) < _MIN_FRAMES):
            return None
        if self._fit is None:
            self._fit = improve(points, guess_model(points, *self._guessing), _ROUNDS_TO_MATURE)
            return self._model(self._fit, np.zeros(self._talkers))
        before = self._fit.precisions
        fit = improve(points, before)
        rival = self._mature_challenger(points)
        if rival is not None and rival.likelihood > fit.likelihood + MARGIN:
            order = linear_sum_assignment(coupling.correlations(fit.masks, rival.masks), maximize=True)[1]
            fit = Fit(rival.precisions[order], rival.masks[:, order], rival.likelihood)
        self._fit = fit
        sample = np.ascontiguousarray(points[::4])
        old, new = (coupling.lone_masks(sample, model) for model in (before, fit.precisions))
        agreement = coupling.correlations(old, new).diagonal()
        return self._model(fit, np.interp(agreement, (0.8, 0.98), (0, 1)))

    def fit_once(self, spectra: Spectra) -> Model | None:
        """The best model of all these frames, from two starts. None for silence."""
        if not self._memory.add(spectra, None):
            return None
        points = self._memory.points
        fits = (
            improve(points, guess_model(points, *self._guessing, part), _FILE_ROUNDS) for part in (1.0, 0.5)
        )
        return self._model(max(fits, key=lambda fit: fit.likelihood), np.ones(self._talkers))

    def _model(self, fit: Fit, convergence: np.ndarray) -> Model:
        magnitudes = self._memory.magnitudes
        speech = slice(magnitudes.shape[1])
        shares = self._memory.points[:, : self._channels, speech]
        self._references = masked_references(fit.masks[:, :, speech], shares, magnitudes, self._references)
        return Model(fit.precisions, self._references, convergence.astype(np.float32))

    def _mature_challenger(self, points: Floats) -> Fit | None:
        """Give the challenger an update's worth of work: more rounds while there are few frames."""
        if self._challenger is None:
            self._challenger, self._challenger_rounds = guess_model(points, *self._guessing, 0.5), 0
        rounds = min(max(self._capacity // len(points), 1), _ROUNDS_TO_MATURE)
        fit = improve(points, self._challenger, rounds)
        self._challenger_rounds += rounds
        mature = self._challenger_rounds >= _ROUNDS_TO_MATURE
        self._challenger = None if mature else fit.precisions
        return fit if mature else None
