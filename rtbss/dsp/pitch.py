"""Finds the pitches that may be sounding together in a spectrum.

Harmonic sums with cancellation, after A. Klapuri, "Multiple fundamental frequency estimation based on
harmonicity and spectral smoothness" (2003). Frequencies are in bins of a Hann-windowed transform.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.compiled import kernel

_LOWEST_HZ, _HIGHEST_HZ, _TOP_HZ = 50.0, 2100.0, 5000.0
_STEPS_PER_OCTAVE = 120
_MAX_HARMONICS = 40
_DISTINCT = 0.015  # pitches closer than this share are one
_COMPRESSION = 0.55
_BACKGROUND, _BACKGROUND_HZ = 0.8, 130.0  # this share of the mean over so wide a band is not a peak
_SELF_SUPPORT = 0.15  # of a partial, when both of its neighbours are missing
_BELOW_FIRST = 0.7  # stands in for the neighbour that the first partial lacks
_WEIGHTS = (1 / (1 + np.arange(_MAX_HARMONICS + 1) / 30)).astype(np.float32)  # high partials match by chance
_LOBE_BINS, _MISTUNING = 2.0, 0.003


@dataclass(frozen=True)
class Candidates:
    """Each frame's possible pitches. A slot that is not filled has pitch 0."""

    pitch: NDArray[np.float32]
    """(frames, slots), in bins."""
    explained: NDArray[np.float32]
    """(frames, slots, slots): the share of the frame's peaks that both explain; alone, on the diagonal."""

    @property
    def strength(self) -> NDArray[np.float32]:
        """(frames, slots): the share that each explains alone."""
        return np.einsum("tcc->tc", self.explained)


@kernel("f4(f4[::1], f4, f4[::1], f4[::1])")
def _harmonic_sum(peaks: NDArray, pitch: float, heights: NDArray, smooth: NDArray) -> float:
    """How much of `peaks` a smooth series of harmonics explains. `smooth` receives that series.

    A partial counts only as far as its neighbours bear it out, so half the true pitch scores poorly.
    """
    count = min(int((len(peaks) - 2) / pitch), _MAX_HARMONICS)
    for h in range(1, count + 1):
        place = h * pitch
        low = int(place)
        heights[h] = peaks[low] + (place - low) * (peaks[low + 1] - peaks[low])
    heights[0], heights[count + 1] = _BELOW_FIRST * heights[1], heights[count]
    total = 0.0
    for h in range(1, count + 1):
        borne_out = _SELF_SUPPORT * heights[h] + (1 - _SELF_SUPPORT) / 2 * (heights[h - 1] + heights[h + 1])
        smooth[h] = min(heights[h], borne_out) * _WEIGHTS[h]
        total += heights[h] * smooth[h]
    return total


@kernel("f4(f4[::1], f4)")
def _refined(peaks: NDArray, pitch: float) -> float:
    """The pitch that best fits the centres of the peaks near its harmonics."""
    moment, weight = 1e-20 * pitch, 1e-20
    for h in range(1, min(int((len(peaks) - 3) / pitch), _MAX_HARMONICS) + 1):
        top = round(h * pitch)
        top += 1 if peaks[top + 1] > max(peaks[top], peaks[top - 1]) else -int(peaks[top - 1] > peaks[top])
        left, middle, right = peaks[top - 1], peaks[top], peaks[top + 1]
        if middle > max(left, right):
            centre = top + 0.5 * (right - left) / (2 * middle - left - right)
            trust = middle**2 * max(0.0, 1 - abs(centre - h * pitch) / (0.7 + 0.004 * centre))
            moment += trust * centre
            weight += trust * h
    return moment / weight


@kernel("void(f4[:, ::1], f4[::1], i8, f4[:, ::1], f4[:, :, ::1])")
def _search(frames: NDArray, grid: NDArray, per_round: int, pitches: NDArray, explained: NDArray) -> None:
    bins, slots = frames.shape[1], pitches.shape[1]
    heights, smooth = np.zeros(_MAX_HARMONICS + 2, np.float32), np.zeros(_MAX_HARMONICS + 2, np.float32)
    salience, rest = np.zeros(len(grid), np.float32), np.zeros(bins, np.float32)
    credit = np.zeros((slots, bins), np.float32)
    for frame in range(len(frames)):
        peaks, found = frames[frame], pitches[frame]
        for f in range(bins):
            rest[f] = peaks[f]
        credit[:] = 0
        for slot in range(slots):
            if slot % per_round == 0:
                for step in range(len(grid)):
                    salience[step] = _harmonic_sum(rest, grid[step], heights, smooth)
            best = 0
            for step in range(1, len(grid) - 1):
                is_peak = salience[step - 1] < salience[step] >= salience[step + 1]
                if is_peak and (best == 0 or salience[step] > salience[best]):
                    is_new = True
                    for other in range(slot):
                        is_new &= abs(grid[step] - found[other]) > _DISTINCT * grid[step]
                    best = step if is_new else best
            if best == 0:
                break
            found[slot] = pitch = _refined(rest if slot >= per_round else peaks, grid[best])
            _harmonic_sum(peaks, pitch, heights, smooth)
            for h in range(1, min(int((bins - 2) / pitch), _MAX_HARMONICS) + 1):
                reach = _LOBE_BINS + _MISTUNING * h * pitch
                for f in range(max(0, int(h * pitch - reach) + 1), min(bins, int(h * pitch + reach) + 1)):
                    lobe = 1 - ((f - h * pitch) / reach) ** 2
                    credit[slot, f] = max(credit[slot, f], peaks[f] * min(peaks[f], smooth[h] * lobe))
            if (slot + 1) % per_round == 0:  # the next round searches what this one's winner leaves
                winner = credit[slot + 1 - per_round]
                for f in range(bins):
                    rest[f] = max(0.0, rest[f] - 1.3 * winner[f] / (peaks[f] + 1e-20))
        for one in range(slots):
            for other in range(one + 1):
                shared = np.float32(0)
                for f in range(bins):
                    shared += min(credit[one, f], credit[other, f])
                explained[frame, one, other] = explained[frame, other, one] = shared


class PitchFinder:
    def __init__(self, bin_hz: float, bins: int, rounds: int, per_round: int) -> None:
        """Each of `rounds` searches gives `per_round` candidates and cancels the best for the next."""
        self._bins = min(bins, round(_TOP_HZ / bin_hz))
        lowest, highest = max(_LOWEST_HZ / bin_hz, 4), min(_HIGHEST_HZ / bin_hz, self._bins / 2.2)
        steps = round(_STEPS_PER_OCTAVE * np.log2(highest / lowest))
        self._grid = np.geomspace(lowest, highest, steps, dtype=np.float32)
        self._background_bins = round(_BACKGROUND_HZ / bin_hz) | 1
        self._per_round = per_round
        self.slots = rounds * per_round

    def find(self, magnitudes: NDArray[np.float32]) -> Candidates:
        """The candidates of (frames, bins). They do not depend on a frame's level."""
        levels = magnitudes[:, : self._bins] ** np.float32(_COMPRESSION)
        peaks = (levels - _BACKGROUND * uniform_filter1d(levels, self._background_bins, axis=1)).clip(0)
        peaks /= np.linalg.norm(peaks, axis=1, keepdims=True) + 1e-20
        pitch = np.zeros((len(peaks), self.slots), np.float32)
        explained = np.zeros((len(peaks), self.slots, self.slots), np.float32)
        _search(peaks, self._grid, self._per_round, pitch, explained)
        return Candidates(pitch, explained)
