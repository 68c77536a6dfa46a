"""The learner's hot loops, eight bins at a time.

Spectra are (groups, frames, channels, 16) and powers and weights (groups, frames, 8): see `dsp.lanes`.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import (
    Lanes,
    as_complex,
    conj,
    larger,
    load,
    load_real,
    multiply_add,
    power,
    real,
    root,
    splat,
    store,
    zero,
)

_QUIETEST_CELL = 0.01  # of what the envelope expects
_RUN = 64  # frames summed at a time: they stay in the first-level cache, and float32 sums stay accurate


@kernel("void(f4[:, :, :, ::1], i8, i8[::1], f4[:, :, ::1], i8, f4[:, :, ::1], f4[:, :, ::1])")
def _covariance(
    x: Lanes, g: int, lags: np.ndarray, weights: Lanes, first: int, out: Lanes, run: Lanes
) -> None:
    """The lower triangle of the sum of w v v^H in group `g`, where v stacks the channels at `lags`."""
    frames, channels = x.shape[1], x.shape[2]
    size = len(lags) * channels
    for i in range(size):
        for j in range(min(i + 2, size)):
            store(out, (i, j), zero())
    for start in range(first, frames, _RUN):
        count = min(_RUN, frames - start)
        for i in range(0, size, 2):
            i2 = min(i + 1, size - 1)
            time, time2 = start - lags[i // channels], start - lags[i2 // channels]
            for t in range(count):
                weight = load_real(weights, (g, start + t))
                store(run, (t, 0), load(x, (g, time + t, i % channels)) * weight)
                store(run, (t, 1), load(x, (g, time2 + t, i2 % channels)) * weight)
            lag = channel = 0
            for j in range(0, i + 1, 2):  # a 2 by 2 tile of sums fills the registers
                j2 = min(j + 1, size - 1)
                time, left = start - lags[lag], channel
                if j2 > j:
                    lag, channel = (lag, channel + 1) if channel + 1 < channels else (lag + 1, 0)
                time2, right = start - lags[lag], channel
                lag, channel = (lag, channel + 1) if channel + 1 < channels else (lag + 1, 0)
                s11, s12, s21, s22 = zero(), zero(), zero(), zero()
                for t in range(count):
                    a1, a2 = load(run, (t, 0)), load(run, (t, 1))
                    b = conj(load(x, (g, time + t, left)))
                    s11, s21 = multiply_add(s11, a1, b), multiply_add(s21, a2, b)
                    b = conj(load(x, (g, time2 + t, right)))
                    s12, s22 = multiply_add(s12, a1, b), multiply_add(s22, a2, b)
                s11, s12 = s11 + load(out, (i, j)), s12 + load(out, (i, j2))
                s21, s22 = s21 + load(out, (i2, j)), s22 + load(out, (i2, j2))
                store(out, (i, j), s11)
                store(out, (i, j2), s12)
                store(out, (i2, j), s21)
                store(out, (i2, j2), s22)


@kernel("void(f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, :, ::1])")
def covariances(x: Lanes, weights: Lanes, out: Lanes) -> None:
    """The sum over frames of w x x^H, into (groups, channels, channels, 16)."""
    run, present = np.empty((_RUN, 2, 16), np.float32), np.zeros(1, np.int64)
    for g in range(len(x)):
        _covariance(x, g, present, weights, 0, out[g], run)
        for i in range(x.shape[2]):
            for j in range(i):
                store(out, (g, j, i), conj(load(out, (g, i, j))))


@kernel("void(f4[:, :, ::1], i8, i8)")
def _regress(a: Lanes, known: int, size: int) -> None:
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


@kernel(
    "void(f4[:, :, :, ::1], f4[:, :, ::1], i8[::1], i8, f4[:, ::1], f4[:, :, :, :, ::1], f4[:, :, :, ::1])"
)
def dereverberate(
    x: Lanes, weights: Lanes, taps: np.ndarray, delay: int, loading: Lanes, predictors: Lanes, dry: Lanes
) -> None:
    """Take from each channel what the past of all predicts, under these weights.

    Nakatani et al., "Speech dereverberation based on variance-normalized delayed linear prediction" (2010).
    `taps` is (groups,) and `loading` (groups, taps). Fills `dry`, shaped like `x`, and `predictors`,
    (groups, channels, taps, channels, 16).
    """
    frames, channels = x.shape[1], x.shape[2]
    most = (predictors.shape[2] + 1) * channels
    a, run = np.empty((most, most, 16), np.float32), np.empty((_RUN, 2, 16), np.float32)
    lags = np.empty(predictors.shape[2] + 1, np.int64)
    for g in range(len(x)):
        past = taps[g] * channels
        for tap in range(taps[g]):
            lags[tap] = delay + tap
        lags[taps[g]] = 0
        first = delay + taps[g] - 1
        if past:
            _covariance(x, g, lags[: taps[g] + 1], weights, first, a, run)
            for i in range(past):
                store(a, (i, i), load(a, (i, i)) * splat(1 + loading[g, i // channels]))
            _regress(a, past, past + channels)
        for m in range(channels):
            for i in range(past):
                store(predictors, (g, m, i // channels, i % channels), load(a, (past + m, i)))
        for t in range(0, frames, 2):
            t2 = min(t + 1, frames - 1)
            for m in range(0, channels, 2):
                m2 = min(m + 1, channels - 1)
                s11, s12 = load(x, (g, t, m)), load(x, (g, t, m2))
                s21, s22 = load(x, (g, t2, m)), load(x, (g, t2, m2))
                for tap in range(min(taps[g], t - delay + 1)):
                    for n in range(channels):
                        a1, a2 = -load(predictors, (g, m, tap, n)), -load(predictors, (g, m2, tap, n))
                        b = load(x, (g, t - delay - tap, n))
                        s11, s12 = multiply_add(s11, a1, b), multiply_add(s12, a2, b)
                        b = load(x, (g, t2 - delay - tap, n))
                        s21, s22 = multiply_add(s21, a1, b), multiply_add(s22, a2, b)
                store(dry, (g, t, m), s11)
                store(dry, (g, t, m2), s12)
                store(dry, (g, t2, m), s21)
                store(dry, (g, t2, m2), s22)


@kernel("void(f4[:, :, :, ::1], f4[:, :, :, ::1], i8[::1], f4[:, :, ::1], f4[:, :, ::1])")
def apply(x: Lanes, filters: Lanes, lags: np.ndarray, out: Lanes, powers: Lanes) -> None:
    """One output, (groups, frames, 16), and its power. `filters` is (groups, lags, channels, 16)."""
    frames = x.shape[1]
    for g in range(len(x)):
        for t in range(0, frames, 2):
            t2 = min(t + 1, frames - 1)
            s1, s2 = zero(), zero()
            for lag in range(min(lags[g], t + 1)):
                for m in range(x.shape[2]):
                    tap = load(filters, (g, lag, m))
                    s1 = multiply_add(s1, tap, load(x, (g, t - lag, m)))
                    s2 = multiply_add(s2, tap, load(x, (g, t2 - lag, m)))
            store(out, (g, t), s1)
            store(out, (g, t2), s2)
            store(powers, (g, t), power(s1))
            store(powers, (g, t2), power(s2))


@kernel("void(f4[:, :, ::1], f4[::1], f4[:, ::1])")
def mean_powers(powers: Lanes, importance: np.ndarray, out: Lanes) -> None:
    """The weighted mean over frames, into (groups, 8). Never zero."""
    whole = 1e-30
    for share in importance:
        whole += share
    for g in range(len(powers)):
        total = splat(0)
        for t in range(powers.shape[1]):
            total = total + load_real(powers, (g, t)) * splat(importance[t])
        store(out, (g,), total / splat(whole) + splat(1e-24))


@kernel("void(f4[:, :, ::1], f4[::1], f4[::1], f4[:, :, ::1])")
def weigh(powers: Lanes, envelope: np.ndarray, importance: np.ndarray, out: Lanes) -> None:
    """Importance over variance. The variance is the cell's power to the 3/4, times `envelope` to the 1/4.

    The cell's own power uses the sparseness of sound, and the envelope ties the bins of a source together.
    """
    means = np.empty((len(powers), 8), np.float32)
    mean_powers(powers, importance, means)
    for g in range(len(powers)):
        unit = splat(1) / load_real(means, (g,))
        for t in range(powers.shape[1]):
            expected = unit * splat(1 / envelope[t])
            half = root(load_real(powers, (g, t)) * expected + splat(_QUIETEST_CELL))
            store(out, (g, t), expected * splat(importance[t]) / (half * root(half)))
