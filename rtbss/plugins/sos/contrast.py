"""The contrast, and its minimisation by gradient descent.

W. Gao, R. Togneri and V. Sreeram, "A contrast function and algorithm for blind separation of audio
signals" (2017). `covariances` is (windows, n, n), of whitened signals; `b`, the separating matrix, is (n, n).
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.instantaneous import Matrix
from rtbss.plugins.sos.projection import project

_SINGULAR = 1e-6  # a whitened window's least eigenvalue, over its largest
_RESOLUTION, _TINY = 1e-12, 1e-200


def window_covariances(audio: np.ndarray, window: int) -> Matrix:
    """C[w] for each whole window of (frames, channels) that is not silent: (windows, channels, channels)."""
    count = len(audio) // window
    windows = audio[: count * window].astype(float).reshape(count, window, audio.shape[1])
    windows -= windows.mean(axis=1, keepdims=True)
    covariances = windows.transpose(0, 2, 1) @ windows / window
    return covariances[np.einsum("wii->w", covariances) > 1e-24]


def output_powers(b: Matrix, covariances: Matrix) -> Matrix:
    """The diagonal of B C[w] B^T, as (windows, outputs)."""
    return covariances.reshape(len(covariances), -1) @ (b[:, :, None] * b[:, None, :]).reshape(len(b), -1).T


def weighted_covariances(b: Matrix, covariances: Matrix) -> Matrix:
    """For each output i, the mean of C[w] / (B_i C[w] B_i^T): (n, n, n)."""
    weights = 1 / (len(covariances) * output_powers(b, covariances))
    return (weights.T @ covariances.reshape(len(covariances), -1)).reshape(-1, *covariances.shape[1:])


def _variable_part(b: Matrix, covariances: Matrix) -> float:
    return float(0.5 * np.log(output_powers(b, covariances)).mean(axis=0).sum() - np.linalg.slogdet(b)[1])


def _constant_part(covariances: Matrix) -> float:
    return float(-0.5 * np.linalg.slogdet(covariances)[1].mean())


def contrast(b: Matrix, covariances: Matrix) -> float:
    """Equation 14, per window. It is zero when the outputs are uncorrelated in every window."""
    return _variable_part(b, covariances) + _constant_part(covariances)


@kernel("f8(f8[:, :, ::1], f8[:, :, ::1], f8)")
def mean_misfit(separating: NDArray, covariances: NDArray, floor: float) -> float:
    """Twice the contrast for each output but one, with the power `floor` added to every output.

    `separating` is (windows, outputs, channels), or (1, outputs, channels) for all windows alike.
    """
    count, channels = separating.shape[1:]
    lower, half, total = np.empty((count, count)), np.empty(channels), 0.0
    for window in range(len(covariances)):
        b, covariance = separating[window % len(separating)], covariances[window]
        for i in range(count):
            rounding = _TINY
            for k in range(channels):
                value = 0.0
                for m in range(channels):
                    value += covariance[k, m] * b[i, m]
                half[k] = value
                rounding += _RESOLUTION * covariance[k, k] * b[i, k] ** 2
            for j in range(i + 1):  # a row of the Cholesky factor of B C[w] B^T
                value = 0.0
                for k in range(channels):
                    value += half[k] * b[j, k]
                rest = value
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = rest / lower[j, j]
                else:
                    lower[i, i] = np.sqrt(max(rest, 0.0) + floor + rounding)
                    total += np.log((max(value, 0.0) + floor + rounding) / lower[i, i] ** 2)
    return total / (len(covariances) * max(count - 1, 1))


def gradient(b: Matrix, covariances: Matrix) -> Matrix:
    """Equation 17, averaged over the windows. Its second term is the same for all: the inverse of B^T."""
    return np.einsum("ij,ijk->ik", b, weighted_covariances(b, covariances)) - np.linalg.inv(b).T


def descend(b: Matrix, covariances: Matrix, steps: int) -> Matrix:
    """Batch gradient descent (table 1, step 3), with a line search in place of equation 19.

    The step is the contrast over the *squared* norm of the gradient, at most twice the last step that
    worked, and halved until the contrast falls.
    """
    constant, value, step = _constant_part(covariances), _variable_part(b, covariances), np.inf
    for _ in range(steps):
        slope = gradient(b, covariances)
        squared_norm = (slope**2).sum()
        step = min((value + constant) / (squared_norm + 1e-300), 2 * step)
        while step * squared_norm > 1e-12:
            trial = b - step * slope
            if (trial_value := _variable_part(trial, covariances)) < value:
                break
            step /= 2
        else:
            break
        b, value = trial, trial_value
    return b


def descend_as_published(covariances: Matrix, steps: int) -> Matrix:
    """Table 1, steps 1 to 3: from the identity, without singular windows, by the step of equation 19.

    Each step is as long as the contrast summed over the windows. The rows of B grow, which the contrast
    ignores, and that is what makes the steps turn them less and less.
    """
    powers = np.linalg.eigvalsh(covariances)
    covariances = covariances[powers[:, 0] > _SINGULAR * powers[:, -1]]
    b = np.eye(powers.shape[1])
    if not len(covariances):
        return b
    constant = _constant_part(covariances)
    for _ in range(steps):
        slope = gradient(b, covariances)
        total = len(covariances) * (_variable_part(b, covariances) + constant)
        b = b - total * slope / (np.linalg.norm(slope) + 1e-300)
    return b


def solve(b: Matrix, covariances: Matrix, steps: int) -> Matrix:
    """Minimise equation 14 by iterative projection, which needs no step size and never raises it."""
    b = b.copy()
    for _ in range(steps):
        before = b.copy()
        project(b[None], weighted_covariances(b, covariances), 0.0, 0.0)
        if np.abs(b - before).max() < 1e-7:
            break
    return b
