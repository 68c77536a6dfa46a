"""The multichannel Wiener filter of a local Gaussian model.

Duong, Vincent and Gribonval, "Under-determined reverberant audio source separation using a full-rank
spatial covariance model" (2010). Source j has the covariance v_j R_j in a cell, and is estimated as
v_j R_j (sum of v_k R_k)^-1 x. The variances v take one multiplicative step towards the most likely ones.
Of each talker we want only the direct sound, which is the principal component of their R.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import (
    WIDTH,
    Lanes,
    as_complex,
    conj,
    join,
    larger,
    load,
    load_real,
    multiply_add,
    power,
    real,
    root,
    splat,
    store,
    unpack,
    zero,
)
from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.grid import Floats

_POWER_STEPS = 4


@kernel("void(f4[:, :, :, ::1], f4[:, ::1], f4[:, :, ::1])")
def _invert_sum(matrices: Lanes, variances: Lanes, a: Lanes) -> None:
    """By Gauss-Jordan, which needs no pivoting on a positive definite matrix."""
    size = len(a)
    for i in range(size):
        for j in range(size):
            total = zero()
            for source in range(len(matrices)):
                total = total + load(matrices, (source, i, j)) * load_real(variances, (source,))
            store(a, (i, j), total)
    for k in range(size):
        pivot = splat(1) / larger(real(load(a, (k, k))), splat(1e-7))
        store(a, (k, k), as_complex(splat(1)))
        for j in range(size):
            store(a, (k, j), load(a, (k, j)) * pivot)
        for i in range(size):
            if i != k:
                factor = -load(a, (i, k))
                store(a, (i, k), zero())
                for j in range(size):
                    store(a, (i, j), multiply_add(load(a, (i, j)), factor, load(a, (k, j))))


@kernel("void(f4[:, :, :, ::1], i8, f4[:, :, :, ::1])")
def _expand(packed: Lanes, g: int, matrices: Lanes) -> None:
    size = matrices.shape[1]
    pairs = size * (size - 1) // 2
    for source in range(len(packed)):
        entry = size
        for i in range(size):
            store(matrices, (source, i, i), as_complex(load_real(packed, (source, i, g))))
            for j in range(i + 1, size):
                value = join(
                    load_real(packed, (source, entry, g)), load_real(packed, (source, entry + pairs, g))
                )
                store(matrices, (source, i, j), value)
                store(matrices, (source, j, i), conj(value))
                entry += 1


@kernel("void(f4[:, :, ::1], i8, f4[:, ::1], f4[:, ::1])")
def _principal_row(matrix: Lanes, row: int, out: Lanes, spare: Lanes) -> None:
    """That row of the best matrix of rank one, by power iteration."""
    size = len(matrix)
    for i in range(size):
        store(spare, (i,), load(matrix, (i, row)))
    length = splat(1)
    for _ in range(_POWER_STEPS):
        squared = splat(1e-30)
        for i in range(size):
            total = zero()
            for j in range(size):
                total = multiply_add(total, load(matrix, (i, j)), load(spare, (j,)))
            store(out, (i,), total)
            squared = squared + power(total)
        length = root(squared)
        for i in range(size):
            store(spare, (i,), load(out, (i,)) / length)
    for j in range(size):
        store(out, (j,), load(spare, (row,)) * conj(load(spare, (j,))) * length)


@kernel("void(f4[:, :, ::1], f4[:, :, :, ::1], i8, i8, f4[:, ::1])")
def _apply(matrix: Lanes, x: Lanes, g: int, t: int, out: Lanes) -> None:
    for i in range(len(matrix)):
        total = zero()
        for j in range(len(matrix)):
            total = multiply_add(total, load(matrix, (i, j)), load(x, (g, t, j)))
        store(out, (i,), total)


@kernel(
    "void(f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1], i8,"
    " f4[:, :, :, ::1])"
)
def _filter(
    x: Lanes, sizes: Lanes, packed: Lanes, starts: Lanes, least: Lanes, reference: int, out: Lanes
) -> None:
    channels, sources = x.shape[2], len(packed)
    matrices = np.empty((sources, channels, channels, 16), np.float32)
    rows, variances = np.empty((sources, channels, 16), np.float32), np.empty((sources, 8), np.float32)
    inverse, solved = np.empty((channels, channels, 16), np.float32), np.empty((channels, 16), np.float32)
    for g in range(len(x)):
        _expand(packed, g, matrices)
        for source in range(sources - 1):
            _principal_row(matrices[source], reference, rows[source], solved)
        for t in range(x.shape[1]):
            for source in range(sources):
                store(variances, (source,), load_real(starts, (t, source, g)))
            _invert_sum(matrices, variances, inverse)
            _apply(inverse, x, g, t, solved)
            for i in range(channels):
                store(solved, (i,), load(solved, (i,)) / load_real(sizes, (t, g)))
            for source in range(sources):
                found, expected = zero(), zero()
                for i in range(channels):
                    total = zero()
                    for j in range(channels):
                        entry = load(matrices, (source, i, j))
                        total = multiply_add(total, entry, load(solved, (j,)))
                        expected = multiply_add(expected, entry, load(inverse, (j, i)))
                    found = multiply_add(found, conj(load(solved, (i,))), total)
                ratio = larger(real(found), splat(1e-12)) / larger(real(expected), splat(1e-12))
                variance = load_real(variances, (source,)) * root(ratio)
                store(variances, (source,), larger(variance, load_real(least, (t, source, g))))
            _invert_sum(matrices, variances, inverse)
            _apply(inverse, x, g, t, solved)
            for source in range(sources - 1):
                total = zero()
                for j in range(channels):
                    total = multiply_add(total, load(rows, (source, j)), load(solved, (j,)))
                total = total * load_real(variances, (source,))
                excess = root(power(total) + splat(1e-30)) / load_real(sizes, (t, g))
                store(out, (g, source, t), total / larger(excess, splat(1)))  # no part exceeds the whole


def wiener_filter(
    x: Lanes, sizes: Floats, covariances: Floats, shares: Floats, least: Floats, reference: int
) -> Spectra:
    """The sources at the `reference` microphone, (sources, frames, bins), but for the last: the background.

    `x` is (groups, frames, channels, 16), and `sizes` the length of each of its vectors, (frames, bins).
    `covariances` are packed as in `dsp.spatial_mixture`, with a trace of 1. The variances begin at `shares`
    of each cell's power, (frames, sources, bins), and never fall under `least`.
    """
    given = sizes, covariances, np.maximum(shares, least), least
    grouped = [np.ascontiguousarray(each, np.float32).reshape(*each.shape[:-1], -1, WIDTH) for each in given]
    out = np.empty((len(x), len(covariances) - 1, x.shape[1], 2 * WIDTH), np.float32)
    _filter(x, *grouped, reference, out)
    return unpack(out)
