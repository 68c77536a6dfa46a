"""Tells from levels which channels have a source of their own nearby, whatever their gains.

A source is louder at its own microphone than at the others. Gains hide that, but they cancel in the
contrast of two channels: the mean of the leads that each has over the other while its own source sounds.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from rtbss.dsp.alignment.correlation import Segment, Sliceable, segment_frames
from rtbss.dsp.panning import is_panned
from rtbss.dsp.stft import Analyser, Signal

Decibels = NDArray[np.float32]
Flags = NDArray[np.bool_]

_HOP_SECONDS = 0.032
_BAND_EDGES_HERTZ = (150, 250, 350, 450, 550, 680, 820, 1000, 1200, 1500, 1800, 2200, 2800, 3600, 5000, 7200)
_ONSET_DB = 6.0  # over the frame two hops earlier. An onset is mostly direct sound
_RANGE_DB = 35.0  # under a channel's loud onsets, beyond which an onset is only background
_MAX_LEAD_DB = 40.0
_MAX_ONSETS, _MIN_ONSETS = 10_000, 40
ONSETS_TO_BE_SURE = 800
_OWN_LEAD_DB = 5.0
_TWIN_DB = 3.0
_SAFE_LEAD_DB = 10.0
_CLOSE_CONTRAST_DB = 7.0  # a dummy head's ears reach 6
_PANNED_CONTRAST_DB = 16.0  # under which a mix from a desk is better unmixed than cleaned
_EXCERPTS, _EXCERPT_SECONDS = 50, 2


@dataclass(frozen=True)
class Proximity:
    sounding: Flags
    """(channels,): whether anything but steady noise was heard."""
    owners: Flags
    """(channels,): whether it is the nearest to some source. Of twins, only one is."""
    twins: Flags
    """(channels, channels): pairs that are equally near to a source."""
    leads: Decibels
    """(channels, channels): by how much an owner's source is louder there than in each other channel."""

    def contrast(self) -> float:
        """That of the two owners who are hardest to tell apart, in dB. It is 0 with fewer than two."""
        both = np.outer(self.owners, self.owners) & ~np.eye(len(self.owners), dtype=bool)
        return float((self.leads + self.leads.T)[both].min() / 2) if both.any() else 0.0

    def trims(self) -> Decibels:
        """Small gains, (channels,), after which each owner's source is clearly loudest in its own channel."""
        trims = np.zeros(len(self.owners), np.float32)
        both = np.outer(self.owners, self.owners)
        wanted = np.minimum((self.leads + self.leads.T) / 2, _SAFE_LEAD_DB)
        for _ in range(50):
            lacking = both * (wanted - self.leads - trims[:, None] + trims).clip(0)
            trims += (lacking.max(axis=1) - lacking.max(axis=0)) / 4
        # The others must not come to lead.
        room = (self.leads + trims[:, None] - _SAFE_LEAD_DB)[self.owners].min(axis=0, initial=0)
        trims = np.where(self.owners, trims, np.maximum(room, trims.min()))
        for channel, twin in np.argwhere(self.twins & self.owners[:, None]):
            trims[twin] = trims[channel]
        return trims


class OnsetLevels:
    """Each channel's level at the latest onsets, in bands narrow enough to part instruments."""

    def __init__(self, samplerate: int, channels: int) -> None:
        hop = next_fast_len(round(_HOP_SECONDS * samplerate), real=True)
        self._analyser = Analyser(2 * hop, hop, channels)
        edges = np.minimum(np.array(_BAND_EDGES_HERTZ) * 2 * hop // samplerate, hop)
        self._edges = np.unique(edges)
        self._before = np.full((2, len(self._edges) - 1, channels), np.inf, np.float32)
        self._levels = np.zeros((0, channels), np.float32)
        self._rising = np.zeros((0, channels), bool)
        self.count = 0
        """Of all the onsets so far."""

    def push(self, audio: Signal, *, follows: bool = True) -> None:
        """Take (frames, channels). `follows` is false for an excerpt from somewhere else."""
        powers = np.square(np.abs(self._analyser.push(audio.clip(-1e6, 1e6))), dtype=float)
        bands = np.add.reduceat(powers, self._edges, axis=2)[:, :, :-1].transpose(1, 2, 0)
        levels = np.concatenate([self._before, 10 * np.log10(bands + 1e-20)], dtype=np.float32)
        self._before = levels[-2:]
        rising = levels[2:] > levels[:-2] + _ONSET_DB
        rising[: 0 if follows else 4] = False
        kept = rising.any(axis=2)
        self.count += int(kept.sum())
        self._levels = np.concatenate([self._levels, levels[2:][kept]])[-_MAX_ONSETS:]
        self._rising = np.concatenate([self._rising, rising[kept]])[-_MAX_ONSETS:]

    def proximity(self, trims: Decibels | float = 0) -> Proximity:
        """What the onsets show, once each channel has had a gain of `trims`."""
        levels, channels = self._levels + trims, self._levels.shape[1]
        counts = self._rising.sum(axis=0)
        sounding = counts >= max(_MIN_ONSETS, 0.03 * counts.max())
        loud = np.zeros(channels, np.float32)
        for k in np.flatnonzero(sounding):
            loud[k] = np.quantile(levels[self._rising[:, k], k], 0.9)
        rising = self._rising & (levels > loud - _RANGE_DB)
        owners, twins = sounding.copy(), np.eye(channels, dtype=bool)
        while owners.sum() > 1 and (rivals := _rivals(levels, loud, rising, owners)):
            shared = rising[:, rivals].any(axis=1)
            differences = levels[shared, rivals[0]] - levels[shared, rivals[1]]
            kept, dropped = rivals if np.median(differences) >= 0 else rivals[::-1]
            owners[dropped] = False
            if np.median(np.abs(differences)) < _TWIN_DB:
                group = twins[kept] | twins[dropped]
                twins |= np.outer(group, group)
        leads = np.zeros((channels, channels), np.float32)
        for owner, own in _onsets_led(levels, loud, rising, owners).items():
            if len(own):
                differences = levels[own, owner, None] - levels[own]
                leads[owner] = np.median(differences, axis=0).clip(None, _MAX_LEAD_DB)
        twins &= twins[owners].any(axis=0)  # channels that are both far from every source are no twins
        return Proximity(sounding, owners, twins & ~np.eye(channels, dtype=bool), leads)


class CloseMicrophoneTest:
    """Whether the sources have a microphone each, so that the channels are no array and no panned mix."""

    def __init__(self, samplerate: int, channels: int) -> None:
        self._samplerate = samplerate
        self._onsets = OnsetLevels(samplerate, channels)
        self.is_plainly_an_array = False
        """As of the last `is_passed`: whether more sound would hardly change the answer."""
        self._panned: deque[bool] = deque(maxlen=_EXCERPTS)

    def push(self, excerpt: Signal) -> None:
        """Take a second or two, (frames, channels)."""
        before = self._onsets.count
        self._onsets.push(excerpt, follows=False)
        if self._onsets.count >= before + _MIN_ONSETS:
            segment = Segment(excerpt[: segment_frames(self._samplerate)], self._samplerate)
            share_sound = bool(
                segment.peaks(*np.argsort(segment.levels)[-2:])
            )  # clean tracks look panned too
            self._panned.append(share_sound and is_panned(excerpt, self._samplerate))

    def is_passed(self) -> bool:
        proximity = self._onsets.proximity()
        is_panned_mix = 2 * sum(self._panned) > len(self._panned)
        # With as many twins as owners, it is an array with some other channel beside it.
        twins = proximity.twins.any(axis=0) & ~proximity.owners
        self.is_plainly_an_array = self._onsets.count > ONSETS_TO_BE_SURE and bool(twins.mean() >= 0.5)
        least = _PANNED_CONTRAST_DB if is_panned_mix else _CLOSE_CONTRAST_DB
        return proximity.contrast() > least and bool(twins.sum() < proximity.owners.sum())


def has_close_microphones(recording: Sliceable, samplerate: int) -> bool:
    """`CloseMicrophoneTest` for a whole recording. The onsets alone, which cost little, rule most out."""
    channels = recording[:0].shape[1]
    onsets, test = OnsetLevels(samplerate, channels), CloseMicrophoneTest(samplerate, channels)
    for excerpt in spread_excerpts(recording, samplerate):
        onsets.push(excerpt, follows=False)
    if onsets.proximity().contrast() <= _CLOSE_CONTRAST_DB:
        return False
    for excerpt in spread_excerpts(recording, samplerate):
        test.push(excerpt)
    return test.is_passed()


def spread_excerpts(recording: Sliceable, samplerate: int) -> Iterator[Signal]:
    """Enough of a whole recording to judge it by, taken evenly."""
    frames = _EXCERPT_SECONDS * samplerate
    for start in range(0, len(recording), max(len(recording) // _EXCERPTS, frames)):
        yield np.nan_to_num(recording[start : start + frames], posinf=0, neginf=0)


def _onsets_led(
    levels: Decibels, loud: Decibels, rising: Flags, owners: Flags
) -> dict[int, NDArray[np.intp]]:
    """For each owner, the onsets at which it is nearest to its own `loud` level."""
    leaders = np.where(owners, levels - loud, -np.inf).argmax(axis=1)
    return {int(k): np.flatnonzero((leaders == k) & rising[:, k]) for k in np.flatnonzero(owners)}


def _rivals(levels: Decibels, loud: Decibels, rising: Flags, owners: Flags) -> list[int]:
    """The owner that leads the rest least clearly, and its usual runner-up. Empty if all lead clearly."""
    relative = np.where(owners, levels - loud, -np.inf)
    leads, runners_up = {}, {}
    for k, own in _onsets_led(levels, loud, rising, owners).items():
        enough = len(own) >= _MIN_ONSETS
        rows = own if enough else np.flatnonzero(rising[:, k])
        others = relative[rows]
        others[:, k] = -np.inf
        leads[k] = np.quantile(relative[rows, k] - others.max(axis=1), 0.6) if enough else 0
        runners_up[k] = int(np.bincount(others.argmax(axis=1)).argmax())
    weakest = min(leads, key=leads.__getitem__)
    return [weakest, runners_up[weakest]] if leads[weakest] < _OWN_LEAD_DB else []
