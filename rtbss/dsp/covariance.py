"""Weighted spatial covariances, and regression on them, eight bins at a time.

Spectra are (groups, frames, channels, 16) and weights (groups, frames, 8): see `dsp.lanes`.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import (
    WIDTH,
    Lanes,
    as_complex,
    conj,
    larger,
    load,
    load_real,
    multiply_add,
    real,
    root,
    splat,
    store,
    zero,
)

_RUN = 48  # frames summed at a time: they stay in the cache, and float32 sums stay accurate


@kernel("void(f4[:, :, ::1], i8, f4[:, :, ::1])")
def _add_products(run: Lanes, count: int, out: Lanes) -> None:
    """Add to a lower triangle the products of the rows of `run`, (size, frames, 16), over `count` frames."""
    size = len(run)
    for i in range(0, size, 2):
        i2 = min(i + 1, size - 1)
        for j in range(0, i + 1, 2):  # a 2 by 2 tile of sums fills the registers
            j2 = min(j + 1, size - 1)
            s11, s12, s21, s22 = zero(), zero(), zero(), zero()
            for t in range(count):
                a1, a2 = load(run, (i, t)), load(run, (i2, t))
                b = conj(load(run, (j, t)))
                s11, s21 = multiply_add(s11, a1, b), multiply_add(s21, a2, b)
                b = conj(load(run, (j2, t)))
                s12, s22 = multiply_add(s12, a1, b), multiply_add(s22, a2, b)
            s11, s12 = s11 + load(out, (i, j)), s12 + load(out, (i, j2))
            s21, s22 = s21 + load(out, (i2, j)), s22 + load(out, (i2, j2))
            store(out, (i, j), s11)
            store(out, (i, j2), s12)
            store(out, (i2, j), s21)
            store(out, (i2, j2), s22)


@kernel("void(f4[:, :, :, ::1], i8, i8[::1], f4[:, :, ::1], i8, i8, f4[:, :, ::1])")
def stacked_covariance(
    x: Lanes, g: int, lags: np.ndarray, weights: Lanes, stride: int, first: int, out: Lanes
) -> None:
    """The lower triangle of the sum of w v v^H in group `g`, where v stacks the channels at `lags`.

    There is a weight, never negative, for every `stride`th frame. Frames before `first` do not count, and
    those whose weights are all zero cost nothing.
    """
    channels, times = x.shape[2], weights.shape[1]
    size = len(lags) * channels
    for i in range(size):
        for j in range(min(i + 2, size)):
            store(out, (i, j), zero())
    run, count = np.empty((size, _RUN + 1, 16), np.float32), 0  # an odd length spreads rows over the cache
    for t in range(-(-first // stride), times):
        is_weighted = False
        for lane in range(WIDTH):
            is_weighted |= weights[g, t, lane] != 0
        if is_weighted:
            scale = root(load_real(weights, (g, t)))
            for k in range(len(lags)):
                for m in range(channels):
                    store(run, (k * channels + m, count), load(x, (g, t * stride - lags[k], m)) * scale)
            count += 1
        if count == _RUN or (count and t == times - 1):
            _add_products(run, count, out)
            count = 0


@kernel("void(f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, :, ::1])")
def covariances(x: Lanes, weights: Lanes, out: Lanes) -> None:
    """The sum over frames of w x x^H, into (groups, channels, channels, 16)."""
    present = np.zeros(1, np.int64)
    for g in range(len(x)):
        stacked_covariance(x, g, present, weights, 1, 0, out[g])
        for i in range(x.shape[2]):
            for j in range(i):
                store(out, (g, j, i), conj(load(out, (g, i, j))))


@kernel("void(f4[:, :, ::1], i8, i8)")
def regress(a: Lanes, known: int, size: int) -> None:
    """Turn the rows of a covariance from `known` on into their regressions on those before, by Cholesky."""
    for i in range(size):
        for j in range(min(i + 1, known)):
            even, odd = load(a, (i, j)), zero()
            for k in range(0, j - 1, 2):
                even = multiply_add(even, -load(a, (i, k)), conj(load(a, (j, k))))
                odd = multiply_add(odd, -load(a, (i, k + 1)), conj(load(a, (j, k + 1))))
            if j % 2:
                odd = multiply_add(odd, -load(a, (i, j - 1)), conj(load(a, (j, j - 1))))
            if j < i:
                store(a, (i, j), (even + odd) * real(load(a, (j, j))))
            else:  # the diagonal is kept inverted, and rounding may not take it to zero
                least = real(load(a, (i, i))) * splat(1e-6) + splat(1e-20)
                store(a, (i, i), as_complex(splat(1) / root(larger(real(even + odd), least))))
    for i in range(known, size):
        for j in range(known - 1, -1, -1):
            value = load(a, (i, j)) * real(load(a, (j, j)))
            store(a, (i, j), value)
            for k in range(j):
                store(a, (i, k), multiply_add(load(a, (i, k)), -value, load(a, (j, k))))
