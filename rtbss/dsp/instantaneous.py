"""What every separator of instantaneous mixtures needs. A separating matrix is (outputs, channels)."""

from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

Matrix = NDArray[np.float64]

_FLOOR = 1e-13  # of the strongest direction: about what float32 samples resolve
_ABSENT = 0.02  # a source this far below its loudest channel is not in the first
_DETECTION_SECONDS = 3.0  # a jump of the mixing is noticed within this time


def whitening(covariance: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Q, (count, channels), that whitens the `count` strongest directions, and its right inverse."""
    powers, directions = np.linalg.eigh(covariance)
    powers, directions = powers[::-1][:count], directions[:, ::-1][:, :count]
    scales = np.sqrt(np.maximum(powers, _FLOOR * powers[0] + np.finfo(float).tiny))
    return (directions / scales).T, directions * scales


def right_inverse(matrix: Matrix) -> NDArray:
    """The pseudo-inverse. That of a square matrix is several times as quick to find."""
    if len(matrix) == matrix.shape[1]:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrix)
    return np.linalg.pinv(matrix)


def mixing_matrix(separating: Matrix, covariance: Matrix) -> Matrix:
    """The (channels, outputs) that rebuilds the channels from the outputs with the least error."""
    _, colour = whitening(covariance, len(separating))
    return colour @ np.linalg.pinv(separating @ colour)


def order_by_correlation(separating: Matrix, previous: Matrix, covariance: Matrix) -> NDArray[np.intp]:
    """The order of rows in which each output is most like the one that it replaces."""
    powers = [np.einsum("ij,jk,ik->i", m, covariance, m).clip(1e-100) for m in (previous, separating)]
    likeness = (previous @ covariance @ separating.T) ** 2 / np.outer(*powers)
    return linear_sum_assignment(likeness, maximize=True)[1]


def order_by_direction(separating: Matrix, previous: Matrix, covariance: Matrix) -> NDArray[np.intp]:
    """The order of rows in which each source that has not moved since `previous` is on its old output.

    Such a source comes out of one row of `previous` alone. Those that moved get the outputs that are left.
    """
    gains = previous * np.linalg.norm(np.linalg.pinv(previous), axis=0)[:, None]
    shares = unit_rows((gains @ mixing_matrix(separating, covariance)).T).T ** 2
    return linear_sum_assignment(np.log(1.001 - shares))[1]


def unit_rows(matrix: Matrix) -> Matrix:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True).clip(1e-300)


def limit_conditioning(matrix: Matrix, floor: float) -> Matrix:
    """Unit rows with no singular value under about `floor`: a new source can leave them nearly parallel."""
    left, values, right = np.linalg.svd(unit_rows(matrix))
    return unit_rows(left * values.clip(floor) @ right)


class ScaleRestorer:
    """Gives each output the level and sign that its source has in the first channel (projection back).

    A source that is all but missing there, like one panned hard right, follows its loudest channel.
    """

    def __init__(self, outputs: int) -> None:
        self._references = np.zeros(outputs, np.intp)

    def restore(self, separating: Matrix, covariance: Matrix) -> Matrix:
        mixing = mixing_matrix(separating, covariance)
        outputs = np.arange(len(separating))
        shares = np.abs(mixing) / np.abs(mixing).max(axis=0).clip(1e-100)
        # A reference changes only for a clear reason, or the level would flutter at the threshold.
        in_first = shares[0] > np.where(self._references == 0, _ABSENT, 2 * _ABSENT)
        elsewhere = np.where(shares[self._references, outputs] > 0.5, self._references, shares.argmax(axis=0))
        self._references = np.where(in_first, 0, elsewhere)
        return separating * mixing[self._references, outputs, None]


class OutputTracker:
    """Keeps each source on its output, at its level and sign, from one separating matrix to the next."""

    def __init__(self, outputs: int) -> None:
        self._restorer = ScaleRestorer(outputs)
        self._history: deque[tuple[float, Matrix]] = deque()
        self._clock = 0.0
        self.convergence = np.zeros(outputs)
        """From 0 to 1: how little each output changed in the last update."""

    def update(self, separating: Matrix, covariance: Matrix, seconds: float, *, jumped: bool) -> Matrix:
        """`separating`, ordered and scaled. It was learned from `covariance`, `seconds` after the last one.

        If the mixing has `jumped`, the latest outputs were mixtures, and the order comes from before it.
        """
        self._clock += seconds
        while len(self._history) > 1 and self._history[1][0] <= self._clock - _DETECTION_SECONDS:
            self._history.popleft()
        colour = whitening(covariance, len(separating))[1]
        if self._history:
            (then, oldest), (_, latest) = self._history[0], self._history[-1]
            whitened, before = unit_rows(separating @ colour), limit_conditioning(latest @ colour, 0.1)
            if jumped and then >= 1:  # the very first matrices are no guide
                order = order_by_direction(separating, oldest, covariance)
            else:
                order = order_by_correlation(whitened, before, np.eye(len(separating)))
            separating = separating[order]
            change = 1 - np.einsum("ij,ij->i", whitened[order], before) ** 2
            self.convergence = np.interp(np.log10(change.clip(1e-12)), (-4, -1), (1, 0))
        separating = separating / np.linalg.norm(separating @ colour, axis=1, keepdims=True).clip(1e-300)
        self._history.append((self._clock, separating))
        return self._restorer.restore(separating, covariance)
