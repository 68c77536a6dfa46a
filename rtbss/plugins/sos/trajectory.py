"""A separating matrix as a function of time. Times are in seconds, and 0 is that of the newest window."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.instantaneous import Matrix, right_inverse, unit_rows, whitening
from rtbss.plugins.sos.contrast import mean_misfit
from rtbss.plugins.sos.projection import project

Times = NDArray[np.floating] | float

NEGLIGIBLE_MISFIT = 0.02
"""About what independent sources give by chance."""

_AUDIBLE = 1e-3  # of the mean power: cross-talk under this is no reason to prefer another matrix
_WHITE_SHARE = 1e-8  # of the floor, so that no window is singular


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

    def at(self, times: Times) -> Matrix:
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
        coefficients = self.coefficients.copy()
        project(coefficients, weighted, mean_time, spread)
        return type(self)(coefficients)

    def source_floor(self, times: Times, power: float) -> Matrix:
        """The covariance, (..., n, n), of a faint noise of that `power` from each source that it separates.

        Added to the windows, it holds a source's direction while the source pauses, and keeps any one
        window from counting for more than a bounded share. The matrix must be square.
        """
        mixing = np.linalg.inv(self.at(times))
        mixing /= np.linalg.norm(mixing, axis=-2, keepdims=True)
        return power * (mixing @ mixing.swapaxes(-1, -2) + _WHITE_SHARE * np.eye(len(self.now)))

    def misfit(self, windows: Matrix, times: Times, power: float) -> float:
        """The contrast of the audible part of its outputs, for each output but one. It is 0 at best.

        `windows` is (windows, channels, channels), and `power` a source's mean power of late.
        """
        separating = (self.at(times) * self._gains).reshape(-1, *self.now.shape)
        return mean_misfit(np.ascontiguousarray(separating), windows, _AUDIBLE * power)

    @cached_property
    def _gains(self) -> Matrix:
        """(outputs, 1): from each output to its source's level over all channels."""
        return np.linalg.norm(right_inverse(self.now), axis=0)[:, None]


def principal_axes(covariance: Matrix, count: int) -> Matrix:
    """Orthonormal columns, (channels, count), that span the strongest directions."""
    return np.eye(count) if count == len(covariance) else np.linalg.eigh(covariance)[1][:, -count:]
