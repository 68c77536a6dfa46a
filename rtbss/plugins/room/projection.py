"""The small matrix steps of independent vector analysis, eight bins at a time.

Covariances are (groups, channels, channels, 16). `rows`, (sources, groups, 1, channels, 16), demix: an output
is the sum of its row times the channels. `mixing`, (sources, groups, channels, 16), leads back.
"""

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.covariance import regress
from rtbss.dsp.lanes import (
    WIDTH,
    Lanes,
    as_complex,
    conj,
    load,
    multiply_add,
    power,
    real,
    root,
    splat,
    store,
    zero,
)

_LOADING = 4e-6


@kernel("void(f4[:, :, :, ::1])")
def condition(covariances: Lanes) -> None:
    """Bring to unit trace, and load the diagonal so that none is singular."""
    channels = covariances.shape[1]
    for g in range(len(covariances)):
        trace = splat(1e-30)
        for m in range(channels):
            trace = trace + real(load(covariances, (g, m, m)))
        for m in range(channels):
            for n in range(channels):
                store(covariances, (g, m, n), load(covariances, (g, m, n)) / trace)
            loaded = real(load(covariances, (g, m, m))) * splat(1 + _LOADING) + splat(1e-10)
            store(covariances, (g, m, m), as_complex(loaded))


@kernel("void(f4[:, :, :, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1])")
def estimate_mixing(rows: Lanes, plain: Lanes, mixing: Lanes) -> None:
    """Fill `mixing` with the regression of the channels on the outputs, under the covariance `plain`."""
    sources, groups, channels, _ = mixing.shape
    a = np.empty((sources + channels, sources, 16), np.float32)
    for g in range(groups):
        for k in range(sources):
            for m in range(channels):
                total = zero()
                for n in range(channels):
                    total = multiply_add(total, load(plain, (g, m, n)), conj(load(rows, (k, g, 0, n))))
                store(a, (sources + m, k), total)
            for j in range(k, sources):
                total = zero()
                for m in range(channels):
                    total = multiply_add(total, load(rows, (j, g, 0, m)), load(a, (sources + m, k)))
                store(a, (j, k), total)
            store(a, (k, k), load(a, (k, k)) * splat(1 + _LOADING))
        regress(a, sources, sources + channels)
        for k in range(sources):
            for m in range(channels):
                store(mixing, (k, g, m), load(a, (sources + m, k)))


@kernel("void(f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, :, ::1])")
def solve_row(weighted: Lanes, column: Lanes, row: Lanes) -> None:
    """Fill one source's `row` with a^H V^-1 at unit length, for its `column` a of the mixing.

    Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
    technique" (2011): the update of one demixing vector.
    """
    groups, channels, _ = column.shape
    a = np.empty((channels + 1, channels, 16), np.float32)
    for g in range(groups):
        for m in range(channels):
            for n in range(m + 1):
                store(a, (m, n), load(weighted, (g, m, n)))
            store(a, (channels, m), conj(load(column, (g, m))))
        regress(a, channels, channels + 1)
        length = splat(1e-30)
        for m in range(channels):
            length = length + power(load(a, (channels, m)))
        for m in range(channels):
            store(row, (g, 0, m), load(a, (channels, m)) / root(length))


def restore_scale(rows: Lanes, plain: Lanes) -> Lanes:
    """Give each output the mean power that its source has at the microphones. Returns the mixing then.

    No one microphone sets the scale here, as it may not hear every source.
    """
    mixing = np.empty_like(rows[:, :, 0])
    estimate_mixing(rows, plain, mixing)
    squares = np.square(mixing).mean(axis=2, keepdims=True)
    scales = np.tile(np.sqrt(squares[..., :WIDTH] + squares[..., WIDTH:]) + np.float32(1e-9), 2)
    rows *= scales[:, :, None]
    return mixing / scales
