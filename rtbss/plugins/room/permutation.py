"""Sorts each bin's outputs by source. The contrast has a local minimum for every wrong order."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import WIDTH, Lanes

Powers = NDArray[np.float32]
"""(sources, bins, times), where a time is `POOL` frames."""

POOL = 3
_SEED_HZ = (300, 1300)
_NEIGHBOURS, _REGION = 9, 97


@kernel("void(f4[:, :, :, ::1], i8[::1], f4[:, :, ::1])")
def _pool(powers: Lanes, starts: np.ndarray, out: Powers) -> None:
    for k in range(powers.shape[0]):
        for g in range(powers.shape[1]):
            for lane in range(WIDTH):
                for time in range(len(starts)):
                    total = np.float32(0)
                    for frame in range(starts[time], starts[time] + POOL):
                        total += powers[k, g, frame, lane]
                    out[k, g * WIDTH + lane, time] = total


def pool_frames(powers: Lanes, validity: NDArray[np.float32]) -> Powers:
    """(sources, groups, frames, 8) pooled over time, without the frames that hardly count."""
    starts = np.arange(0, len(validity) - POOL + 1, POOL)
    starts = starts[validity[starts] > 0]
    out = np.empty((len(powers), powers.shape[1] * WIDTH, len(starts)), np.float32)
    _pool(powers, starts, out)
    return out


def bin_orders(powers: Powers, frequencies: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each bin, the output that holds each source: (bins, sources).

    Sawada, Araki and Makino, "Measuring dependence of bin-wise separated signals for permutation alignment
    in frequency-domain BSS" (2007): a source dominates nearby bins at the same times. The order spreads
    outward from the band where sound is strongest, so that no whole region ends up swapped.
    """
    sources, bins, _ = powers.shape
    orders = np.tile(np.arange(sources), (bins, 1))
    if sources == 1:
        return orders
    shares = np.ascontiguousarray(powers) / (powers.mean(axis=2, keepdims=True) + np.float32(1e-24))
    shares /= shares.sum(axis=0) + np.float32(0.01)
    shares -= shares.mean(axis=0)
    shares -= shares.mean(axis=2, keepdims=True)
    shares = _unit(shares)

    def sort(first: int, likeness: NDArray[np.float32]) -> None:
        for index in np.flatnonzero((likeness.argmax(axis=2) != np.arange(sources)).any(axis=1)):
            order = linear_sum_assignment(likeness[index], maximize=True)[1]
            orders[first + index] = orders[first + index, order]
            shares[:, first + index] = shares[order, first + index]

    def follow(leaders: slice, followers: slice) -> None:
        likeness = shares[:, followers] @ _unit(shares[:, leaders].sum(axis=1)).T
        sort(followers.start, likeness.transpose(1, 2, 0))

    low, high = np.searchsorted(frequencies, _SEED_HZ)
    seed = slice(low, high)
    for followers in (seed, seed, seed, slice(0, low)):
        follow(seed, followers)
    while high < bins:
        follow(slice(high // 2, high), slice(high, high := high * 5 // 4))
    region = _unit(_sums_around(shares, _REGION // 2))
    for _ in range(2):
        neighbours = _unit(_sums_around(shares, _NEIGHBOURS // 2) - shares)
        sort(0, (neighbours + 0.5 * region).swapaxes(0, 1) @ shares.transpose(1, 2, 0))
    return orders


@kernel("f4[:, :, ::1](f4[:, :, ::1], i8)")
def _sums_around(series: Powers, reach: int) -> Powers:
    """Over each bin and those within `reach` of it."""
    sources, bins, times = series.shape
    sums = np.empty_like(series)
    for k in range(sources):
        total = np.zeros(times, np.float32)
        for index in range(-reach, bins):
            if index + reach < bins:
                for time in range(times):
                    total[time] += series[k, index + reach, time]
            if index >= 0:
                for time in range(times):
                    sums[k, index, time] = total[time]
            if index >= reach:
                for time in range(times):
                    total[time] -= series[k, index - reach, time]
    return sums


def _unit(series: NDArray[np.float32]) -> NDArray[np.float32]:
    return series / (np.sqrt(np.einsum("...t,...t->...", series, series))[..., None] + np.float32(1e-12))
