"""Dereverberation by weighted prediction error (WPE), eight bins at a time.

Spectra are (groups, frames, channels, 16) and weights (groups, frames, 8): see `dsp.lanes`.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.covariance import regress, stacked_covariance
from rtbss.dsp.lanes import (
    Lanes,
    load,
    multiply_add,
    splat,
    store,
)


@kernel(
    "void(f4[:, :, :, ::1], f4[:, :, ::1], i8[::1], i8, f4[:, ::1], f4[:, :, :, :, ::1], f4[:, :, :, ::1])"
)
def dereverberate(
    x: Lanes, weights: Lanes, taps: np.ndarray, delay: int, loading: Lanes, predictors: Lanes, dry: Lanes
) -> None:
    """Take from each channel what the past of all predicts, under these weights.

    Nakatani et al., "Speech dereverberation based on variance-normalized delayed linear prediction" (2010).
    `taps` is (groups,) and `loading` (groups, taps). Fills `dry`, and `predictors`, (groups, channels, taps,
    channels, 16). `dry` and `weights` have all the frames of `x`, or every second or third.
    """
    frames, channels = dry.shape[1], x.shape[2]
    stride = x.shape[1] // frames
    most = (predictors.shape[2] + 1) * channels
    a = np.empty((most, most, 16), np.float32)
    lags = np.empty(predictors.shape[2] + 1, np.int64)
    for g in range(len(x)):
        past = taps[g] * channels
        for tap in range(taps[g]):
            lags[tap] = delay + tap
        lags[taps[g]] = 0
        first = delay + taps[g] - 1
        if past:
            stacked_covariance(x, g, lags[: taps[g] + 1], weights, stride, first, a)
            for i in range(past):
                store(a, (i, i), load(a, (i, i)) * splat(1 + loading[g, i // channels]))
            regress(a, past, past + channels)
        for m in range(channels):
            for i in range(past):
                store(predictors, (g, m, i // channels, i % channels), load(a, (past + m, i)))
        for done in range(0, frames, 2):
            done2 = min(done + 1, frames - 1)
            t, t2 = done * stride, done2 * stride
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
                store(dry, (g, done, m), s11)
                store(dry, (g, done, m2), s12)
                store(dry, (g, done2, m), s21)
                store(dry, (g, done2, m2), s22)
