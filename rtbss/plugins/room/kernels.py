"""The learner's hot loops, eight bins at a time.

Spectra are (groups, frames, channels, 16) and powers and weights (groups, frames, 8): see `dsp.lanes`.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import (
    Lanes,
    load,
    load_real,
    multiply_add,
    power,
    root,
    splat,
    store,
    zero,
)

_QUIETEST_CELL = 0.01  # of what the envelope expects
_NOISE_SHARE = 0.7


@kernel("void(f4[:, :, :, ::1], f4[:, :, :, ::1], i8[::1], f4[:, :, ::1])")
def output_powers(x: Lanes, filters: Lanes, lags: np.ndarray, out: Lanes) -> None:
    """The power of one output. `filters` is (groups, lags, channels, 16).

    If `out` has a half or a third of the frames, it gets every second or third.
    """
    last, channels, stride = out.shape[1] - 1, x.shape[2], x.shape[1] // out.shape[1]
    for g in range(len(x)):
        for i in range(0, last + 1, 4):  # four sums at once hide the latency of each
            i2, i3, i4 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            t, t2, t3, t4 = i * stride, i2 * stride, i3 * stride, i4 * stride
            s1, s2, s3, s4 = zero(), zero(), zero(), zero()
            for lag in range(min(lags[g], t + 1)):
                for m in range(channels):
                    tap = load(filters, (g, lag, m))
                    s1 = multiply_add(s1, tap, load(x, (g, t - lag, m)))
                    s2 = multiply_add(s2, tap, load(x, (g, t2 - lag, m)))
                    s3 = multiply_add(s3, tap, load(x, (g, t3 - lag, m)))
                    s4 = multiply_add(s4, tap, load(x, (g, t4 - lag, m)))
            store(out, (g, i), power(s1))
            store(out, (g, i2), power(s2))
            store(out, (g, i3), power(s3))
            store(out, (g, i4), power(s4))


@kernel("void(f4[:, :, ::1], f4[::1], f4[:, ::1])")
def mean_powers(powers: Lanes, validity: np.ndarray, out: Lanes) -> None:
    """The weighted mean over frames, into (groups, 8). Never zero."""
    whole = 1e-30
    for share in validity:
        whole += share
    for g in range(len(powers)):
        total = splat(0)
        for t in range(powers.shape[1]):
            total = total + load_real(powers, (g, t)) * splat(validity[t])
        store(out, (g,), total / splat(whole) + splat(1e-24))


@kernel("void(f4[:, :, ::1], f4[::1], f4[::1], f4[:, :, ::1])")
def weigh(powers: Lanes, envelope: np.ndarray, validity: np.ndarray, out: Lanes) -> None:
    """Importance over variance. The variance is the cell's power to the 3/4, times `envelope` to the 1/4.

    The cell's own power uses the sparseness of sound, and the envelope ties the bins of a source together.
    A dip in the noise says nothing, so in a noisy bin each cell gets some of the quietest frames' power.
    """
    means, noise = np.empty((len(powers), 8), np.float32), np.empty((len(powers), 8), np.float32)
    quietness = np.empty(len(envelope), np.float32)
    for t in range(len(envelope)):
        quietness[t] = validity[t] / (envelope[t] * envelope[t])
    mean_powers(powers, validity, means)
    mean_powers(powers, quietness, noise)
    for g in range(len(powers)):
        unit = splat(1) / load_real(means, (g,))
        floor = splat(_NOISE_SHARE) * load_real(noise, (g,)) * root(load_real(noise, (g,)) * unit)
        for t in range(powers.shape[1]):
            expected = unit * splat(1 / envelope[t])
            half = root((load_real(powers, (g, t)) + floor) * expected + splat(_QUIETEST_CELL))
            store(out, (g, t), expected * splat(validity[t]) / (half * root(half)))
