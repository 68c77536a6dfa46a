"""Iterative projection, for a separating matrix that is constant or that moves in a straight line.

N. Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique" (2011), with the variance of each output in each window as the source model.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel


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


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1])")
def project(knots: NDArray, weighted: NDArray, basis: NDArray) -> None:
    """Update each row of `knots`, (terms, n, n), in place and in turn, and leave it at unit length.

    A row is a polynomial in time with that many terms, given by its values at as many moments, the knots.
    `basis`, (knots, terms), has the powers of those moments. `weighted`, (n, terms * n, terms * n), has
    for each row the covariance of the input times each power of time, weighted by 1 / that output's power.
    """
    terms, n, _ = knots.shape
    for row in range(n):
        coefficients = np.zeros(terms * n)
        for knot in range(terms):
            column = np.zeros(n)  # of the mixing matrix
            column[row] = 1
            _solve_in_place(knots[knot].copy(), column)
            for index in range(terms * n):
                coefficients[index] += basis[knot, index // n] * column[index % n]
        _solve_in_place(weighted[row].copy(), coefficients)
        for knot in range(terms):
            values, energy = np.zeros(n), 0.0
            for index in range(terms * n):
                values[index % n] += basis[knot, index // n] * coefficients[index]
            for index in range(n):
                energy += values[index] ** 2
            for index in range(n):
                knots[knot, row, index] = values[index] / np.sqrt(energy)
