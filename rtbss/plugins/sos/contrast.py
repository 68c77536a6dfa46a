"""The contrast, and three ways to minimise it.

W. Gao, R. Togneri and V. Sreeram, "A contrast function and algorithm for blind separation of audio
signals" (2017). `covariances` is (windows, n, n), of whitened signals; `b`, the separating matrix, is (n, n).
"""

import numpy as np

from rtbss.dsp.instantaneous import Matrix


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


def _weighted_covariances(b: Matrix, covariances: Matrix) -> Matrix:
    """For each output i, the mean of C[w] / (B_i C[w] B_i^T): (n, n, n)."""
    weights = 1 / (len(covariances) * output_powers(b, covariances))
    return (weights.T @ covariances.reshape(len(covariances), -1)).reshape(len(b), *b.shape)


def _variable_part(b: Matrix, covariances: Matrix) -> float:
    return float(0.5 * np.log(output_powers(b, covariances)).mean(axis=0).sum() - np.linalg.slogdet(b)[1])


def _constant_part(covariances: Matrix) -> float:
    return float(-0.5 * np.linalg.slogdet(covariances)[1].mean())


def contrast(b: Matrix, covariances: Matrix) -> float:
    """Equation 14, per window. It is zero when the outputs are uncorrelated in every window."""
    return _variable_part(b, covariances) + _constant_part(covariances)


def gradient(b: Matrix, covariances: Matrix) -> Matrix:
    """Equation 17, averaged over the windows. Its second term is the same for all: the inverse of B^T."""
    return np.einsum("ij,ijk->ik", b, _weighted_covariances(b, covariances)) - np.linalg.inv(b).T


def descend(b: Matrix, covariances: Matrix, steps: int) -> Matrix:
    """Batch gradient descent: table 1, step 3.

    As printed, the step of equation 19 diverges. Here it is the contrast over the *squared* norm of the
    gradient, at most twice the last step that worked, and halved until the contrast falls.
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


def solve(b: Matrix, covariances: Matrix, steps: int) -> Matrix:
    """Minimise equation 14 by iterative projection, which needs no step size and never raises it.

    N. Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
    technique" (2011), with the variance of each output in each window as the source model.
    """
    b = b.copy()
    identity = np.eye(len(b))
    for _ in range(steps):
        before = b.copy()
        for row, weighted in enumerate(_weighted_covariances(b, covariances)):
            direction = np.linalg.solve(b @ weighted, identity[row])
            b[row] = direction / np.linalg.norm(direction)
        if np.abs(b - before).max() < 1e-7:
            break
    return b


def adapt(b: Matrix, covariances: Matrix, curvature: Matrix, rate: float) -> Matrix:
    """The adaptive form: one step of equation 17 per window, in time order, and no window is kept.

    The gradient is taken relative to B, and each entry is divided by the running mean of its second
    derivative, `curvature` (n, n), which is updated in place. A quiet window then cannot throw B far.
    """
    for covariance in covariances:
        b = b / np.linalg.norm(b, axis=1, keepdims=True)
        outputs = b @ covariance @ b.T
        powers = np.diag(outputs)
        curvature += rate * (powers / powers[:, None] - curvature)
        relative = outputs / powers[:, None] - np.eye(len(b))
        b = b - 2 * rate * (relative / (curvature + 1)) @ b
    return b
