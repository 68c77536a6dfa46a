"""Empirical mode decomposition (Aissa-El-Bey et al. 2007, section 3.1.1)."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_MAX_MODES = 12
_MAX_SIFTS = 10
_SETTLED = 1e-3  # energy of the envelopes' mean over that of the detail


@kernel("b1(f8[::1], f8, f8[::1])")
def _add_half_envelope(signal: NDArray, sign: float, mean: NDArray) -> bool:
    """Add half the natural cubic spline through the maxima (`sign` 1) or minima (-1), if there are two."""
    samples = len(signal)
    times, values = np.empty(samples + 2), np.empty(samples + 2)
    last = 1
    for t in range(1, samples - 1):
        if sign * signal[t] > sign * signal[t - 1] and sign * signal[t] >= sign * signal[t + 1]:
            times[last], values[last] = t, signal[t]
            last += 1
    if last < 3:
        return False
    # The outermost extrema are mirrored in the ends, or the spline would swing wide there.
    times[0], values[0] = -times[1], values[1]
    times[last], values[last] = 2 * (samples - 1) - times[last - 1], values[last - 1]
    bends, factors = np.zeros(last + 1), np.zeros(last + 1)
    for k in range(1, last):
        before, after = times[k] - times[k - 1], times[k + 1] - times[k]
        kink = (values[k + 1] - values[k]) / after - (values[k] - values[k - 1]) / before
        pivot = 2 * (before + after) - before * factors[k - 1]
        factors[k], bends[k] = after / pivot, (6 * kink - before * bends[k - 1]) / pivot
    for k in range(last - 1, 0, -1):
        bends[k] -= factors[k] * bends[k + 1]
    for k in range(last):
        span = times[k + 1] - times[k]
        for t in range(max(int(times[k]), 0), min(int(times[k + 1]), samples)):
            right = (t - times[k]) / span
            left = 1 - right
            curve = (left**3 - left) * bends[k] + (right**3 - right) * bends[k + 1]
            mean[t] += (left * values[k] + right * values[k + 1] + curve * span**2 / 6) / 2
    return True


def _envelope_mean(signal: NDArray[np.float64]) -> NDArray[np.float64] | None:
    mean = np.zeros(len(signal))
    return mean if _add_half_envelope(signal, 1.0, mean) and _add_half_envelope(signal, -1.0, mean) else None


def empirical_modes(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    """(samples,) to (modes, samples), fastest first. The last is the trend, so they add up to `signal`."""
    rest = np.array(signal, float)
    modes: list[NDArray[np.float64]] = []
    while len(modes) < _MAX_MODES and (mean := _envelope_mean(rest)) is not None:
        detail = rest - mean
        for _ in range(_MAX_SIFTS - 1):
            if mean @ mean <= _SETTLED * (detail @ detail) or (mean := _envelope_mean(detail)) is None:
                break
            detail -= mean
        modes.append(detail)
        rest = rest - detail
    return np.array([*modes, rest])
