"""What every separator of instantaneous mixtures needs. A separating matrix is (outputs, channels)."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

Matrix = NDArray[np.float64]

_FLOOR = 1e-13  # of the strongest direction: about what float32 samples resolve
_ABSENT = 0.02  # a source this far below its loudest channel is not in the first


def whitening(covariance: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Q, (count, channels), that whitens the `count` strongest directions, and its right inverse."""
    powers, directions = np.linalg.eigh(covariance)
    powers, directions = powers[::-1][:count], directions[:, ::-1][:, :count]
    scales = np.sqrt(np.maximum(powers, _FLOOR * powers[0] + np.finfo(float).tiny))
    return (directions / scales).T, directions * scales


def mixing_matrix(separating: Matrix, covariance: Matrix) -> Matrix:
    """The (channels, outputs) that rebuilds the channels from the outputs with the least error."""
    _, colour = whitening(covariance, len(separating))
    return colour @ np.linalg.pinv(separating @ colour)


def in_previous_order(separating: Matrix, previous: Matrix, covariance: Matrix) -> NDArray[np.intp]:
    """The order of rows in which each output is most like the one that it replaces."""
    powers = [np.einsum("ij,jk,ik->i", m, covariance, m).clip(1e-100) for m in (previous, separating)]
    likeness = (previous @ covariance @ separating.T) ** 2 / np.outer(*powers)
    return linear_sum_assignment(likeness, maximize=True)[1]


def unit_rows(matrix: Matrix) -> Matrix:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True).clip(1e-300)


def pulled_apart(matrix: Matrix, least: float) -> Matrix:
    """Unit rows with no singular value under about `least`: a new source can leave them nearly parallel."""
    left, values, right = np.linalg.svd(unit_rows(matrix))
    return unit_rows(left * values.clip(least) @ right)


class Leveller:
    """Gives each output the level and sign that its source has in the first channel.

    A source that is all but missing there, like one panned hard right, follows its loudest channel.
    """

    def __init__(self, outputs: int) -> None:
        self._references = np.zeros(outputs, np.intp)

    def scaled(self, separating: Matrix, covariance: Matrix) -> Matrix:
        mixing = mixing_matrix(separating, covariance)
        outputs = np.arange(len(separating))
        shares = np.abs(mixing) / np.abs(mixing).max(axis=0).clip(1e-100)
        # A reference changes only for a clear reason, or the level would flutter at the threshold.
        in_first = shares[0] > np.where(self._references == 0, _ABSENT, 2 * _ABSENT)
        elsewhere = np.where(shares[self._references, outputs] > 0.5, self._references, shares.argmax(axis=0))
        self._references = np.where(in_first, 0, elsewhere)
        return separating * mixing[self._references, outputs, None]
