"""Finds when one recorder started against another, and how fast its clock ran.

A coarse search over the opening finds a moment that both recorded. From there the lag is measured in short
segments, ever further out. Each source's lags lie on a line of its own, and drift is their common slope.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.alignment.correlation import (
    SEGMENT_SECONDS,
    Peak,
    Segment,
    Sliceable,
    segment_frames,
    spread,
)
from rtbss.dsp.alignment.delays import excess_delay
from rtbss.dsp.stft import Signal, istft, stft

OPENING_SECONDS = 1200
MAX_DRIFT = 260e-6
_COARSE_RATE, _COARSE_HOP, _COARSE_LOWEST_BIN = 2400, 32, 3
_BLOCK_SECONDS, _BLOCKS = 3.0, 32
_CANDIDATES = 3
_TRIAL_DRIFTS = (0, -100e-6, 100e-6, -200e-6, 200e-6)  # 100 ppm smears a segment's peak over 0.15 ms
_PLAIN_SHARE = 0.7  # of the segments
_ROOM_SECONDS = 0.04  # by which the lags of different sources may differ
_REACH_SECONDS = (30, 200, 1500, np.inf)
_SEGMENTS, _TRIAL_SEGMENTS = 64, 24
_JITTER_SECONDS, _WANDER = 0.00008, 0.3e-6  # what a head that moves does to a lag, and heat to a clock
_MIN_DRIFT_SECONDS = 0.0001
_DRIFT_OVER_SCATTER, _DRIFT_OVER_SCATTER_APART = 15, 5


@dataclass(frozen=True)
class Clock:
    """What the reference has at t seconds, the other recording has at `offset + (1 + drift) * t`."""

    offset: float = 0.0
    drift: float = 0.0

    def then(self, other: "Clock") -> "Clock":
        """The clock of a third recording, which has the clock `other` against this one's."""
        return Clock(other.at(self.offset), (1 + self.drift) * (1 + other.drift) - 1)

    def inverse(self) -> "Clock":
        return Clock(self.when(0), 1 / (1 + self.drift) - 1)

    def at(self, time: float) -> float:
        return self.offset + (1 + self.drift) * time

    def when(self, own_time: float) -> float:
        """The inverse of `at`."""
        return (own_time - self.offset) / (1 + self.drift)


class Take:
    """One recorder's sound, with its channels added up."""

    def __init__(self, recording: Sliceable, samplerate: int) -> None:
        self.samplerate, self.seconds = samplerate, len(recording) / samplerate
        self._recording = recording

    def read(self, start: int, frames: int) -> Signal:
        audio = np.nan_to_num(self._recording[start : start + frames], posinf=0, neginf=0).clip(-1e6, 1e6)
        return np.pad(audio.sum(axis=1), (0, frames - len(audio)))

    @cached_property
    def opening(self) -> Signal:
        """The low band, with every cell at one level, so that a faint leak counts as much as a near voice."""
        resampler, step = soxr.ResampleStream(self.samplerate, _COARSE_RATE, 1), 10 * self.samplerate
        end = round(min(self.seconds, OPENING_SECONDS) * self.samplerate)
        low = np.concatenate(
            [
                resampler.resample_chunk(self.read(start, min(step, end - start)), last=start + step >= end)
                for start in range(0, end, step)
            ]
        )
        spectra = stft(low[:, None], 2 * _COARSE_HOP, _COARSE_HOP)
        spectra /= np.abs(spectra) + np.float32(1e-12)
        spectra[:, :, :_COARSE_LOWEST_BIN] = 0
        return istft(spectra, _COARSE_HOP, len(low))[:, 0]


@dataclass(frozen=True)
class _Lags:
    """How much later the other recording has what the reference has at `times`. All are in seconds."""

    times: NDArray[np.float64]
    lags: NDArray[np.float64]
    leads_db: NDArray[np.float64]
    segments: int

    def is_plain(self) -> bool:
        """Whether the match is so good that no other need be looked for."""
        return self.support() > _PLAIN_SHARE * self.segments

    def support(self) -> int:
        """The number of segments with a lag that others bear out."""
        apart = np.abs(self.times[:, None] - self.times)
        agree = np.abs(self.lags[:, None] - self.lags) < 4 * _JITTER_SECONDS + MAX_DRIFT * apart
        return len(np.unique(self.times[agree.sum(axis=1) > 2]))


def find_clock(reference: Take, other: Take) -> Clock | None:
    """None if they have no sound in common. `Clock()` if nothing is amiss that the air does not explain."""

    def matches() -> Iterator[tuple[float, float]]:
        yield 0, 0
        yield from _search(reference.opening, other.opening)

    # Music repeats itself, so the first match need not be the best.
    tried: list[tuple[float, _Lags]] = []
    for (anchor, shift), drift in ((match, drift) for match in matches() for drift in _TRIAL_DRIFTS):
        trial = Clock(shift - drift * anchor, drift)
        tried.append((anchor, _measure(reference, other, trial, anchor, _REACH_SECONDS[0], _TRIAL_SEGMENTS)))
        if tried[-1][1].is_plain():
            break
    anchor, lags = max(tried, key=lambda entry: entry[1].support())
    if not lags.support():
        return None
    clock = _fitted(lags, Clock())
    for reach in _REACH_SECONDS:
        further = _measure(reference, other, clock, anchor, reach, _SEGMENTS)
        if further.support():
            lags, clock = further, _fitted(further, clock)
        if reach > reference.seconds:
            break
    offset = excess_delay(map(Peak, lags.lags - clock.drift * lags.times, lags.leads_db))
    return None if offset is None else Clock(offset, clock.drift)


def _search(reference: Signal, other: Signal) -> list[tuple[float, float]]:
    """Times in `reference`, and the offsets there, on which most blocks agree."""
    if len(other) > len(reference):
        return [(time + offset, -offset) for time, offset in _search(other, reference)]
    block, room = round(_BLOCK_SECONDS * _COARSE_RATE), round(_ROOM_SECONDS * _COARSE_RATE)
    size = fft.next_fast_len(len(reference) + block, real=True)
    spectrum, matches = fft.rfft(reference, size), []
    for start in spread(0, len(other), block, _BLOCKS).astype(int):
        heights = np.abs(fft.irfft(spectrum * fft.rfft(other[start : start + block], size).conj(), size))
        for _ in range(_CANDIDATES):
            if heights[at := int(heights[: len(reference)].argmax())] > 0:
                matches.append((at, start - at))
                heights[max(at - room, 0) : at + room] = 0
    times, offsets = np.reshape(matches, (-1, 2)).T / _COARSE_RATE
    apart = np.abs(times[:, None] - times)
    agree = np.abs(offsets[:, None] - offsets) < _ROOM_SECONDS + MAX_DRIFT * apart
    votes, found = (agree & (apart > 1)).sum(axis=1), list[tuple[float, float]]()
    while votes.any() and len(found) < _CANDIDATES:
        best = votes.argmax()
        found.append((times[best], offsets[best]))
        votes[agree[best]] = 0
    return found


def _measure(reference: Take, other: Take, clock: Clock, anchor: float, reach: float, count: int) -> _Lags:
    """In up to `count` segments within `reach` of the time `anchor`. `clock` says where to look."""
    rate, frames = reference.samplerate, segment_frames(reference.samplerate)
    first = max(clock.when(0), 0, anchor - reach)
    last = min(clock.when(other.seconds), reference.seconds, anchor + reach)
    starts, found = spread(first * rate, last * rate, frames, count).astype(int), []
    for start in starts:
        their_start = max(round(clock.at(start / rate) * rate), 0)
        theirs = other.read(their_start, frames + frames // 1000)
        if clock.drift:
            theirs = soxr.resample(theirs, rate * (1 + clock.drift), rate)
        segment = Segment(np.column_stack([reference.read(start, frames), theirs[:frames]]), rate)
        shift = (their_start - start) / rate + clock.drift * SEGMENT_SECONDS / 2
        found += [(start / rate + SEGMENT_SECONDS / 2, shift + lag, db) for lag, db in segment.peaks(0, 1)]
    times, lags, leads = np.reshape(found, (-1, 3)).T
    return _Lags(times, lags, leads, len(starts))


def _fitted(measured: _Lags, before: Clock) -> Clock:
    """A clock that runs through the middle of the lags."""
    is_apart = bool(before.drift or abs(np.median(measured.lags)) > _ROOM_SECONDS)
    drift = _shared_slope(measured.times, measured.lags, is_apart)
    return Clock(float(np.median(measured.lags - drift * measured.times)), drift)


def _shared_slope(times: NDArray, lags: NDArray, is_apart: bool) -> float:
    """The slope of the parallel lines that the lags lie on. 0 unless it is too steady to be a moving source.

    `is_apart` says that the recorders are known to be separate, so that less proof will do.
    """
    early, late = np.nonzero(times[:, None] + SEGMENT_SECONDS < times)
    runs, rises = times[late] - times[early], lags[late] - lags[early]
    possible = np.abs(rises) < MAX_DRIFT * runs + _JITTER_SECONDS
    runs, rises = runs[possible], rises[possible]
    if len(runs) < (3 if is_apart else 6):
        return 0.0
    tolerances = _JITTER_SECONDS + _WANDER * runs

    def agreement(slope: float) -> NDArray:
        return np.exp(-0.5 * ((rises - slope * runs) / tolerances) ** 2)

    candidates = (rises / runs)[:: len(runs) // 500 + 1]
    slope = max(candidates, key=lambda candidate: agreement(candidate).sum())
    for _ in range(5):
        weights = agreement(slope) * runs
        slope = weights @ rises / (weights @ runs)
    weights = agreement(slope)
    scatter = np.sqrt(weights @ (rises - slope * runs) ** 2 / weights.sum() / 2)
    change = abs(slope) * runs[weights > 0.5].max(initial=0)
    least = max(
        _MIN_DRIFT_SECONDS, scatter * (_DRIFT_OVER_SCATTER_APART if is_apart else _DRIFT_OVER_SCATTER)
    )
    is_steady = change > least and (is_apart or weights.sum() > 1.5 * agreement(0).sum())
    return float(slope) if is_steady and abs(slope) < MAX_DRIFT else 0.0
