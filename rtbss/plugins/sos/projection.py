"""Iterative projection, for a separating matrix that is constant or that moves in a straight line.

N. Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique" (2011), with the variance of each output in each window as the source model.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_MIN_SPREAD = 0.01  # seconds


@kernel("void(f8[:, ::1], f8[::1])")
def _solve_in_place(matrix: NDArray, vector: NDArray) -> None:
    """Gaussian elimination with row pivoting. A call of LAPACK costs more than these few rows do."""
    size = len(vector)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for other in range(column, size):
            matrix[column, other], matrix[pivot, other] = matrix[pivot, other], matrix[column, other]
        for row in range(column + 1, size):
            factor = matrix[row, column] / matrix[column, column]
            vector[row] -= factor * vector[column]
            for other in range(column + 1, size):
                matrix[row, other] -= factor * matrix[column, other]
    for row in range(size - 1, -1, -1):
        for other in range(row + 1, size):
            vector[row] -= matrix[row, other] * vector[other]
        vector[row] /= matrix[row, row]


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8, f8)")
def project(coefficients: NDArray, weighted: NDArray, mean_time: float, spread: float) -> None:
    """Update each row of the matrix in turn, in place, and leave it at unit length.

    `coefficients`, (terms, n, n), has the matrix and, with two terms, its change in a second. `weighted`,
    (n, terms * n, terms * n), has for each row the covariance of the input times each power of time,
    weighted by 1 / that output's power. The determinant of a moving matrix is taken at two moments, the
    knots, which lie the `spread` of the windows' times before and after their mean.
    """
    terms, n, _ = coefficients.shape
    spread = max(spread, _MIN_SPREAD)
    matrix, column = np.empty((n, n)), np.empty(n)
    for row in range(n):
        solution = np.zeros(terms * n)
        for knot in range(terms):
            time = (terms - 1) * (mean_time + (2 * knot - 1) * spread)
            for i in range(n):
                column[i] = i == row
                for j in range(n):
                    matrix[i, j] = coefficients[0, i, j] + time * coefficients[-1, i, j]
            _solve_in_place(matrix, column)  # which is then that of the mixing matrix
            for i in range(n):
                solution[i] += column[i]
                solution[i - n] += time * column[i]
        _solve_in_place(weighted[row].copy(), solution)
        for knot in range(terms):
            time, energy = (terms - 1) * (mean_time + (2 * knot - 1) * spread), 0.0
            for i in range(n):
                column[i] = solution[i] + time * solution[i - n]
                energy += column[i] ** 2
            for i in range(n):
                coefficients[knot, row, i] = column[i] / np.sqrt(energy)
        for i in range(n * (terms - 1)):
            coefficients[1, row, i] = (coefficients[1, row, i] - coefficients[0, row, i]) / (2 * spread)
            coefficients[0, row, i] -= (mean_time - spread) * coefficients[1, row, i]
