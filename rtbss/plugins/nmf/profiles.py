"""What tells the sources apart: the range of each one's pitch, and its timbre at that pitch."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.nmf.arrays import Array, unit_rows
from rtbss.plugins.nmf.features import Features
from rtbss.plugins.nmf.frame_fit import KNOTS

_MIDDLE = 8.0  # 256 Hz, in octaves above 1 Hz
_PRIOR_SECONDS, _PRIOR_OFFSET, _PRIOR_SPREAD = 0.02, 0.5, 1.0
_MIN_SPREAD, _USUAL_VARIANCE = 0.15, 0.1  # of the pitch, in octaves
_TIMBRE_FLOOR = 0.02
_PITCH_WEIGHT = 0.3  # frames overlap and a voice changes slowly, so each counts for less than a fresh draw
_MAX_TIMBRE_PENALTY = 4.0  # for an unlike timbre, since another's partials may have spoilt it


class _Trust(NamedTuple):
    """How far the timbre is believed."""

    weight: float
    pooled: float
    """How much of a source's covariance is that of all sources."""
    min_variance: float


# Learned blindly, fine detail would only confirm the guesses that it was learned from.
_TAUGHT, _BLIND = _Trust(0.3, 0.5, 0.02), _Trust(0.2, 1.0, 0.2)


def _vectors(features: Features) -> NDArray[np.float64]:
    """For each candidate a one, its pitch and the logarithm of its timbre: (frames, slots, 2 + knots)."""
    pitch = features.octaves[:, :, None] - _MIDDLE
    return np.concatenate(
        [np.ones_like(pitch), pitch, np.log(features.timbre + _TIMBRE_FLOOR)], 2, dtype=float
    )


@dataclass(frozen=True)
class Profiles:
    """A Gaussian for each source, kept as running sums."""

    scatter: NDArray[np.float64]
    """(sources, features, features): outer products, weighted by seconds at full loudness."""
    pinned: NDArray[np.bool_]
    """(sources,): those learned from an example, which nothing else changes."""

    @classmethod
    def empty(cls, sources: int) -> Self:
        return cls(np.zeros((sources, KNOTS + 2, KNOTS + 2)), np.zeros(sources, bool))

    @property
    def seconds(self) -> NDArray[np.float64]:
        return self.scatter[:, 0, 0]

    def faded(self, kept: Array) -> Self:
        """With each source's sums scaled by `kept`, (sources,)."""
        return type(self)(self.scatter * kept[:, None, None], self.pinned)

    def including(self, features: Features, weights: Array) -> Self:
        """With the candidates added, each to each source by `weights`, (frames, sources, slots)."""
        vectors = _vectors(features).reshape(-1, KNOTS + 2)
        added = [vectors.T * weight.ravel() @ vectors for weight in weights.swapaxes(0, 1)]
        return type(self)(self.scatter + added, self.pinned)

    def is_valid(self) -> bool:
        """Whether these can be sums of outer products."""
        symmetric = np.allclose(self.scatter, self.scatter.swapaxes(1, 2))
        least = np.linalg.eigvalsh(self.scatter)[:, 0]
        return symmetric and bool((least >= -1e-9 * self.seconds).all())

    def affinity(self, features: Features) -> Array:
        """How well each candidate suits each source, as a log-likelihood: (frames, sources, slots)."""
        pitch, timbre = self._pitch_likelihood(features), self._timbre_likelihood(features)
        # Partly relative to the best source, or a sound that is new to all would be taken for noise.
        pitch -= 0.5 * pitch.max(axis=1, keepdims=True)
        timbre = _MAX_TIMBRE_PENALTY * np.tanh(
            (timbre - timbre.max(axis=1, keepdims=True)) / _MAX_TIMBRE_PENALTY
        )
        return (_PITCH_WEIGHT * pitch + self._trust.weight * timbre).astype(np.float32)

    @property
    def _trust(self) -> _Trust:
        return _TAUGHT if self.pinned.all() else _BLIND

    @cached_property
    def _gaussians(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The means and covariances. Until it is heard, a source is like all, but lower or higher."""
        everyone = self.scatter.sum(axis=0) / (self.seconds.sum() + 1e-9)
        guess = np.tile(everyone[0], (len(self.scatter), 1))
        spread = everyone - np.outer(everyone[0], everyone[0])
        spread[:2] = spread[:, :2] = 0
        spread[1, 1] = _PRIOR_SPREAD**2
        guess[:, 0] = 1
        guess[:, 1] += np.linspace(-_PRIOR_OFFSET, _PRIOR_OFFSET, len(guess))
        moments = self.scatter + _PRIOR_SECONDS * (guess[:, :, None] * guess[:, None] + spread)
        moments = moments / moments[:, :1, :1]
        means = moments[:, 0, 1:]
        return means, moments[:, 1:, 1:] - means[:, :, None] * means[:, None]

    @cached_property
    def _whitenings(self) -> NDArray[np.float64]:
        """Lower triangular, so that row 0 measures the pitch and the others the timbre given the pitch."""
        covariances = self._gaussians[1]
        covariances = covariances + self._trust.pooled * (covariances.mean(axis=0) - covariances)
        floor = np.diag([_MIN_SPREAD**2] + [self._trust.min_variance] * KNOTS)
        return np.linalg.inv(np.linalg.cholesky(covariances + floor))

    @cached_property
    def outlines(self) -> Array:
        """Each source's typical timbre at unit length: (sources, knots)."""
        return unit_rows((np.exp(self._gaussians[0][:, 1:]) - _TIMBRE_FLOOR).clip(1e-3).astype(np.float32))

    def _pitch_likelihood(self, features: Features) -> NDArray[np.float64]:
        """Logarithms, (frames, sources, slots). The tails are heavy (Student's t): a melody may leap."""
        means, covariances = self._gaussians
        variance = covariances[:, 0, :1] + _MIN_SPREAD**2
        distance = np.square(features.octaves[:, None] - _MIDDLE - means[:, :1]) / variance
        return -2.5 * np.log1p(distance / 4) - 0.5 * np.log(variance / _USUAL_VARIANCE)

    def timbre_distances(self, features: Features) -> NDArray[np.float64]:
        """Squared Mahalanobis distances, (frames, sources, slots), given the pitch."""
        deviations = _vectors(features)[:, None, :, 1:] - self._gaussians[0][:, None]
        return np.square(deviations @ self._whitenings[:, 1:].swapaxes(1, 2)).sum(axis=3)

    def _timbre_likelihood(self, features: Features) -> NDArray[np.float64]:
        """Logarithms, (frames, sources, slots), given the pitch."""
        scales = np.log(np.einsum("sii->si", self._whitenings)[:, 1:]).sum(axis=1, keepdims=True)
        return scales - self.timbre_distances(features) / 2
