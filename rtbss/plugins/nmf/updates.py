"""Update rules for V = H D, in place. Shapes are those of `divergence`, and equations the thesis's."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.divergence import Divergence

MIN_FACTOR = 1e-12  # of any factor: zero could never grow again, and subnormal numbers are slow


def roughness(rows: Array) -> float:
    """The continuity contrast of (components, points): equations 6.4 and 6.5."""
    exact = rows.astype(float)
    return float((np.square(np.diff(exact)).sum(axis=1) / np.square(exact).mean(axis=1)).sum())


def roughness_gradient(rows: Array) -> Array:
    """Its negative and positive part, (2, *rows.shape): equations 6.21 to 6.24.

    A point at either end stands in for its missing neighbour, which makes the gradient exact there too.
    """
    padded = np.concatenate([rows[:, :1], rows, rows[:, -1:]], axis=1)
    energy = np.square(rows).sum(axis=1, keepdims=True)
    variation = np.square(np.diff(rows)).sum(axis=1, keepdims=True) / energy
    negative = padded[:, :-2] + padded[:, 2:] + rows * variation
    return np.stack([negative, 2 * rows]) * (2 * rows.shape[1] / energy)


def multiply(factor: Array, gradient: Array) -> None:
    """The multiplicative update, by the negative over the positive part: equations 6.25 to 6.27."""
    np.maximum(factor * (gradient[0] / gradient[1]), MIN_FACTOR, out=factor)


def normalise(h: Array, d: Array) -> None:
    """Give each activation unit length, and its template the scale: section 6.3.3."""
    lengths = np.linalg.norm(h, axis=0)
    h /= lengths
    d *= lengths[:, None]


def multiplicative(v: Array, h: Array, d: Array, iterations: int) -> None:
    """ISNMF/MU: algorithm 1 of C. Fevotte, N. Bertin and J.-L. Durrieu, "Nonnegative matrix factorization
    with the Itakura-Saito divergence" (2009).
    """
    divergence = Divergence(v)
    for _ in range(iterations):
        multiply(h, divergence.by_activations(h, d))
        multiply(d, divergence.by_templates(h, d))
        normalise(h, d)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f8[:, ::1])")
def _sweep_components(v: NDArray, h: NDArray, d: NDArray, model: NDArray) -> None:
    frames, bands = v.shape
    posterior, total, before = np.empty(bands), np.empty(bands), np.empty(frames)
    for k in range(len(d)):
        total[:] = 0
        for t in range(frames):
            before[t], mean = h[t, k], 0.0
            for f in range(bands):  # the component's posterior power, over its prior
                inverse = 1 / model[t, f]
                wiener = min(before[t] * d[k, f] * inverse, 1.0)
                posterior[f] = 1 - wiener + wiener * v[t, f] * inverse
                mean += posterior[f] / bands
            h[t, k] = max(before[t] * mean, MIN_FACTOR)
            for f in range(bands):
                total[f] += posterior[f] * (before[t] / h[t, k])
        for f in range(bands):
            total[f] = np.float32(max(d[k, f] * total[f] / frames, MIN_FACTOR))
        for t in range(frames):
            for f in range(bands):
                model[t, f] = max(model[t, f] - before[t] * d[k, f], 0.0) + h[t, k] * total[f]
        for f in range(bands):
            d[k, f] = total[f]


def expectation_maximisation(v: Array, h: Array, d: Array, iterations: int) -> None:
    """ISNMF/EM: algorithm 2 of the same paper, which updates one component at a time."""
    for _ in range(iterations):
        _sweep_components(v, h, d, h.astype(float) @ d)
        normalise(h, d)
