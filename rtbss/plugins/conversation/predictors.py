"""Dereverberation by weighted prediction error (WPE), with running statistics for each seat.

Nakatani et al., "Speech dereverberation based on variance-normalized delayed linear prediction" (2010).
One predictor cannot serve a whole table, so each set of seats that speak together gets its own, from the
sum of their statistics. Spectra are (groups, frames, channels, 16): see `dsp.lanes`.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rtbss.dsp.compiled import kernel
from rtbss.dsp.covariance import regress, stacked_covariance
from rtbss.dsp.lanes import WIDTH, Lanes, load, multiply_add, splat, store, zero
from rtbss.plugins.conversation.grid import BLOCK, Floats, Grid

Speakers = frozenset[int]
Predictors = Mapping[Speakers, Lanes]
"""(groups, channels, terms, 16) for each set of seats. That of the empty set is for anyone."""

DELAY = 2  # frames: the first 32 ms of the response are left alone
_TERMS, _MAX_TAPS, _MIN_TAPS = 52, 16, 3
_FEWER_ABOVE = 4000  # Hz: reverberation is shorter there
_MEMORY = 2500  # frames of a seat's own speech
_SHARED = 2  # frames' worth of the other seats' statistics, which carry a new seat
_YOUNG = 100  # frames
_STALE = 0.06
_LOADING = 1e-4
_PRIOR = 2.0
_MAX_OBSERVATIONS = 64


@dataclass(frozen=True)
class Observation:
    """A block as the processing thread judged it."""

    spectra: Lanes
    weights: Lanes
    """One over the power of the dry sound, (groups, frames, 8)."""
    shares: Floats
    """How much of the block is each seat's, (seats,)."""
    speakers: Speakers


def taps_for(grid: Grid, channels: int) -> np.ndarray:
    most = min(max(_TERMS // channels, _MIN_TAPS), _MAX_TAPS)
    return np.where(grid.hertz[::WIDTH] < _FEWER_ABOVE, most, max(most // 2, 2)).astype(np.int64)


@kernel("void(f4[:, :, :, ::1], f4[:, :, ::1], i8[::1], f4, f4[:, :, ::1])")
def _accumulate(x: Lanes, weights: Lanes, taps: np.ndarray, kept: float, sums: Lanes) -> None:
    """`sums` holds lower triangles row after row, as (groups, entries, 16)."""
    channels, most = x.shape[2], taps.max()
    new = np.empty(((most + 1) * channels, (most + 1) * channels, 16), np.float32)
    for g in range(len(x)):
        lags = np.arange(DELAY, DELAY + taps[g] + 1)
        lags[-1] = 0
        stacked_covariance(x, g, lags, weights, 1, DELAY + most - 1, new)
        entry = 0
        for i in range(len(lags) * channels):
            for j in range(i + 1):
                store(sums, (g, entry), load(sums, (g, entry)) * splat(kept) + load(new, (i, j)))
                entry += 1


@kernel("void(f4[:, :, :, ::1], f4[::1], i8[::1], f4, f4[:, :, :, ::1])")
def _solve(sums: Lanes, mix: Floats, taps: np.ndarray, loading: float, out: Lanes) -> None:
    channels = out.shape[1]
    a = np.empty((out.shape[2] + channels, out.shape[2] + channels, 16), np.float32)
    used = np.flatnonzero(mix)
    for g in range(len(out)):
        past, entry = taps[g] * channels, 0
        for i in range(past + channels):
            for j in range(i + 1):
                total = zero()
                for seat in used:
                    total = total + load(sums, (seat, g, entry)) * splat(mix[seat])
                store(a, (i, j), total * splat(1 + loading) if i == j else total)
                entry += 1
        regress(a, past, past + channels)
        out[g, :, :past] = a[past : past + channels, :past]


@kernel("void(f4[:, :, :, ::1], f4[:, :, :, ::1], i8[::1], f4[:, :, :, ::1])")
def _subtract(x: Lanes, predictor: Lanes, taps: np.ndarray, dry: Lanes) -> None:
    channels, first = x.shape[2], x.shape[1] - dry.shape[1]
    for g in range(len(x)):
        for t in range(0, dry.shape[1], 2):
            for m in range(channels):
                one, two = load(x, (g, first + t, m)), load(x, (g, first + t + 1, m))
                for tap in range(taps[g]):
                    then = first + t - DELAY - tap
                    for n in range(channels):
                        weight = -load(predictor, (g, m, tap * channels + n))
                        one = multiply_add(one, weight, load(x, (g, then, n)))
                        two = multiply_add(two, weight, load(x, (g, then + 1, n)))
                store(dry, (g, t, m), one)
                store(dry, (g, t + 1, m), two)


class Dereverberator:
    """The processing thread's side."""

    def __init__(self, grid: Grid, channels: int) -> None:
        self._taps = taps_for(grid, channels)
        frames = DELAY + self._taps.max() - 1 + BLOCK
        self._recent = np.zeros((len(self._taps), frames, channels, 2 * WIDTH), np.float32)
        self.predictors: Predictors = {}
        self.observations: deque[Observation] = deque(maxlen=_MAX_OBSERVATIONS)
        """The one way to the learner. Nobody changes an observation, and a late learner misses the oldest."""

    def rewind(self) -> None:
        self._recent = np.zeros_like(self._recent)

    def push(self, spectra: Lanes, speakers: Speakers) -> Lanes:
        self._recent = np.concatenate([self._recent[:, BLOCK:], spectra], axis=1)
        predictor = self.predictors.get(speakers, self.predictors.get(frozenset()))
        if predictor is None:
            return spectra
        dry = np.empty_like(spectra)
        _subtract(self._recent, predictor, self._taps, dry)
        return dry


class PredictorBank:
    """The learner's side. Each update renews a few predictors: that in use, and the most out of date."""

    def __init__(self, grid: Grid, channels: int, seats: int) -> None:
        self._taps = taps_for(grid, channels)
        size = (self._taps.max() + 1) * channels
        self._shape = (len(self._taps), channels, size - channels, 2 * WIDTH)
        self.sums = np.zeros((seats, len(self._taps), size * (size + 1) // 2, 2 * WIDTH), np.float32)
        self.frames = np.zeros(seats)
        """What `sums` rest on."""
        self._before = np.zeros(
            (len(self._taps), DELAY + self._taps.max() - 1, channels, 2 * WIDTH), np.float32
        )
        self._heard = np.zeros(seats)
        self._solved_at: dict[Speakers, np.ndarray] = {}
        self._predictors: dict[Speakers, Lanes] = {}

    def update(self, observations: Sequence[Observation]) -> Predictors:
        if not self.count(observations):
            return dict(self._predictors)
        sets, current = self.sets(), observations[-1].speakers
        due = [current] if current in sets and self._staleness(current) > _STALE else []
        stalest = max(sets, key=lambda speakers: -1 if speakers in due else self._staleness(speakers))
        return self.solve(due + [stalest] * (self._staleness(stalest) > 2 * _STALE))

    def count(self, observations: Sequence[Observation]) -> bool:
        """Add to the statistics. Returns whether anyone spoke."""
        x = np.concatenate([self._before, *(observation.spectra for observation in observations)], axis=1)
        history = self._before.shape[1]
        self._before = x[:, -history:].copy()
        weights = np.concatenate(
            [
                np.zeros((len(x), history, WIDTH), np.float32),
                *(observation.weights for observation in observations),
            ],
            axis=1,
        )
        shares = np.repeat([observation.shares for observation in observations], BLOCK, axis=0)
        shares = np.pad(shares.astype(np.float32), ((history, 0), (0, 0)))
        for seat in np.flatnonzero(shares.sum(axis=0) > 0):
            frames = shares[:, seat].sum()
            kept = np.exp(-frames / _MEMORY)
            _accumulate(x, weights * shares[:, seat, None], self._taps, kept, self.sums[seat])
            self.frames[seat] = kept * self.frames[seat] + frames
            self._heard[seat] += frames
        return bool(shares.any())

    def solve_all(self) -> Predictors:
        return self.solve(self.sets())

    def sets(self) -> list[Speakers]:
        known = np.flatnonzero(self.frames).tolist()
        return [frozenset(seats) for count in range(3) for seats in combinations(known, count)]

    def solve(self, sets: Iterable[Speakers]) -> Predictors:
        for speakers in sets:
            seats = list(speakers) or slice(None)
            borrowed = _SHARED / (self.frames.sum() + _SHARED) * (self.frames[seats].sum() < _YOUNG)
            mix = np.where(self.frames > 0, borrowed, 0).astype(np.float32)
            mix[seats] = self.frames[seats] > 0
            frames = float(mix @ self.frames)
            if frames < self._shape[2] / 2:
                continue
            predictor = np.zeros(self._shape, np.float32)
            # With few frames for each term the fit would learn the speech itself, so it is held back.
            _solve(self.sums, mix, self._taps, _LOADING + (_PRIOR / frames) ** 2, predictor)
            self._predictors[speakers], self._solved_at[speakers] = predictor, self._heard.copy()
        return dict(self._predictors)

    def _staleness(self, speakers: Speakers) -> float:
        """The share of its statistics that a predictor has not seen. Those of several seats matter less."""
        seats = list(speakers) or np.flatnonzero(self.frames)
        new = self._heard - self._solved_at.get(speakers, 0)
        return float((new[seats] / (self.frames[seats] + 1)).max() / (len(speakers) or 2))
