"""A separating matrix as a function of time. Times are in seconds, and 0 is that of the newest window."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtbss.dsp.instantaneous import Matrix, unit_rows, whitening
from rtbss.plugins.sos.projection import project

_AUDIBLE = 1e-3  # of the mean power: cross-talk under this is no reason to prefer another matrix
_RESOLUTION = 1e-12
_MIN_SPREAD = 0.01  # seconds between the knots and their middle


@dataclass(frozen=True)
class Trajectory:
    coefficients: Matrix
    """(terms, outputs, channels): the matrix now and, with two terms, its change in a second."""

    @classmethod
    def still(cls, matrix: Matrix, terms: int = 1) -> Self:
        return cls(np.stack([unit_rows(matrix), np.zeros_like(matrix)][:terms]))

    @classmethod
    def whitening(cls, covariance: Matrix, outputs: int, terms: int) -> Self:
        return cls.still(whitening(covariance, outputs)[0], terms)

    @property
    def now(self) -> Matrix:
        return self.coefficients[0]

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    @property
    def rows(self) -> Matrix:
        """(outputs, terms * channels): each output's coefficients, one term after the other."""
        return np.concatenate(self.coefficients, axis=1)

    def at(self, times: Matrix | float) -> Matrix:
        """(..., outputs, channels) for times of shape (...). A constant matrix comes once for all."""
        if self.terms == 1:
            return self.now
        return self.now + np.multiply.outer(times, self.coefficients[1])

    def advanced(self, seconds: float) -> Self:
        return type(self)(np.concatenate([self.at(seconds)[None], self.coefficients[1:]]))

    def __matmul__(self, transform: Matrix) -> Self:
        return type(self)(self.coefficients @ transform)

    def is_usable(self) -> bool:
        return bool(np.isfinite(self.coefficients).all() and np.linalg.cond(self.now) < 1e8)

    def projected(self, weighted: Matrix, mean_time: float, spread: float) -> Self:
        """After one sweep of `project`, for windows whose times have that mean and standard deviation."""
        spread = max(spread, _MIN_SPREAD)
        basis = np.ascontiguousarray(
            np.array([[1, mean_time - spread], [1, mean_time + spread]])[: self.terms, : self.terms]
        )
        knots = (basis @ self.coefficients.reshape(self.terms, -1)).reshape(self.coefficients.shape)
        project(knots, weighted, basis)
        if self.terms == 2:
            knots[1] = (knots[1] - knots[0]) / (2 * spread)
            knots[0] -= (mean_time - spread) * knots[1]
        return type(self)(knots)

    def source_floor(self, times: Matrix | float, power: float) -> Matrix:
        """The covariance, (..., n, n), of a faint noise of that `power` from each source that it separates.

        Added to the windows, it holds a source's direction while the source pauses, and keeps any one
        window from counting for more than a bounded share. The matrix must be square.
        """
        mixing = np.linalg.inv(self.at(times))
        mixing /= np.linalg.norm(mixing, axis=-2, keepdims=True)
        return power * (mixing @ mixing.swapaxes(-1, -2) + 1e4 * _RESOLUTION * np.eye(len(self.now)))

    def misfit(self, windows: Matrix, times: Matrix | float, power: float) -> float:
        """The contrast of the audible part of its outputs, for each output but one. It is 0 at best.

        `windows` is (windows, channels, channels), and `power` a source's mean power of late.
        """
        count = len(self.now)
        separating = self.at(times) * np.linalg.norm(np.linalg.pinv(self.now), axis=0)[:, None]
        outputs = separating @ windows @ separating.swapaxes(-1, -2)
        powers = np.einsum("wii->wi", outputs)
        powers += _AUDIBLE * power + _RESOLUTION * powers.sum(axis=1, keepdims=True)
        return float((np.log(powers).sum(axis=1) - np.linalg.slogdet(outputs)[1]).mean() / max(count - 1, 1))


def principal_axes(covariance: Matrix, count: int) -> Matrix:
    """Orthonormal columns, (channels, count), that span the strongest directions."""
    return np.eye(count) if count == len(covariance) else np.linalg.eigh(covariance)[1][:, -count:]
