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
    """
    means = np.empty((len(powers), 8), np.float32)
    mean_powers(powers, validity, means)
    for g in range(len(powers)):
        unit = splat(1) / load_real(means, (g,))
        for t in range(powers.shape[1]):
            expected = unit * splat(1 / envelope[t])
            half = root(load_real(powers, (g, t)) * expected + splat(_QUIETEST_CELL))
            store(out, (g, t), expected * splat(validity[t]) / (half * root(half)))
