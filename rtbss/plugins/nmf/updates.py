"""Update rules for V = H D under the Itakura-Saito divergence. All work in place.

`v` is (frames, bands), the activations `h` are (frames, components) and the templates `d` are
(components, bands): the transposes of the thesis's matrices. Equation numbers are those of W. Gao's thesis.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.nmf.arrays import Array

LEAST = 1e-12  # of any factor: zero could never grow again, and subnormal numbers are slow
_BLOCK_VALUES = 1 << 14  # a block of frames and its weights stay in the cache


def divergence(v: Array, model: Array) -> float:
    """Equations 5.3 and 6.3."""
    ratio = v.astype(float) / model
    return float((ratio - np.log(ratio) - 1).sum())


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _weigh(v: NDArray, negative: NDArray, positive: NDArray) -> None:
    """Turn the model in `positive` into its inverse, and fill `negative` with v over its square."""
    for frame in range(len(v)):
        for band in range(v.shape[1]):
            inverse = np.float32(1) / positive[frame, band]
            positive[frame, band] = inverse
            negative[frame, band] = v[frame, band] * inverse * inverse


def _weights(v: Array, h: Array, d: Array) -> Array:
    weights = np.empty((2, *v.shape), np.float32)
    np.matmul(h, d, out=weights[1])
    _weigh(v, weights[0], weights[1])
    return weights


def _blocks(v: Array) -> list[slice]:
    frames = max(1, _BLOCK_VALUES // v.shape[1])
    return [slice(start, start + frames) for start in range(0, len(v), frames)]


def activation_gradient(v: Array, h: Array, d: Array) -> Array:
    """The negative and the positive part of the gradient by `h`, (2, *h.shape): equations 6.16 and 6.15."""
    parts, transposed = np.empty((2, *h.shape), np.float32), np.ascontiguousarray(d.T)
    for block in _blocks(v):
        np.matmul(_weights(v[block], h[block], d), transposed, out=parts[:, block])
    return parts


def template_gradient(v: Array, h: Array, d: Array) -> Array:
    """The same by `d`, (2, *d.shape). Times one factor of `d` it is that by the other: 6.17 to 6.20."""
    parts = np.zeros((2, *d.shape), np.float32)
    for block in _blocks(v):
        parts += h[block].T @ _weights(v[block], h[block], d)
    return parts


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
    np.maximum(factor * (gradient[0] / gradient[1]), LEAST, out=factor)


def normalise(h: Array, d: Array) -> None:
    """Give each activation unit length, and its template the scale: section 6.3.3."""
    lengths = np.linalg.norm(h, axis=0)
    h /= lengths
    d *= lengths[:, None]


def multiplicative(v: Array, h: Array, d: Array, iterations: int) -> None:
    """ISNMF/MU: algorithm 1 of C. Fevotte, N. Bertin and J.-L. Durrieu, "Nonnegative matrix factorization
    with the Itakura-Saito divergence" (2009).
    """
    for _ in range(iterations):
        multiply(h, activation_gradient(v, h, d))
        multiply(d, template_gradient(v, h, d))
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
            h[t, k] = max(before[t] * mean, LEAST)
            for f in range(bands):
                total[f] += posterior[f] * (before[t] / h[t, k])
        for f in range(bands):
            total[f] = np.float32(max(d[k, f] * total[f] / frames, LEAST))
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
