"""Whole recordings: each stretch is separated by non-causal filters learned on that very stretch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.declip import Clipping, Repairer
from rtbss.plugin import Audio, Recording
from rtbss.plugins.room import shaping
from rtbss.plugins.room.memory import CHUNK_FRAMES
from rtbss.plugins.room.tracker import Tracker

# In chunks, of about 0.3 s.
_STRETCH, _SHORTEST_LAST = 84, 28
_SETTLING = 28  # heard before a first lesson, which then tells when the scene changes
_CARRIED_SECONDS = 12.0


@dataclass(frozen=True)
class Stretch:
    stop: int
    """It starts where the one before stops."""
    filters: NDArray[np.float32]
    """(outputs, channels, taps), with the present at the tap `lead`."""
    lead: int
    present: NDArray[np.bool_]
    clipping: Clipping | None


def stretches(recording: Recording, tracker: Tracker, dryness: float) -> Iterator[Stretch]:
    """The recording and its filters, cut wherever scene or array changes, and at least every half minute."""
    memory, step = tracker.memory, CHUNK_FRAMES * tracker.framing.hop
    count = -(-len(recording) // step)
    began, settles = 0, _SETTLING
    for done in range(1, count + 1):
        changed = 0
        for chunk in tracker.chunked(recording[(done - 1) * step : done * step]):  # one at most
            if (chunk.used != tracker.used).any() and done - 1 > began and memory.chunks:
                yield _stretch(tracker, (done - 1) * step, dryness)
                began = done - 1
                memory.trim(_CARRIED_SECONDS, tracker.present)
            changed = tracker.hear(chunk)
        if done == count:
            yield _stretch(tracker, len(recording), dryness)
        elif changed and done > settles:
            settles = done + _SETTLING - changed
            if tracker.present.all():
                latest, stop = memory.take_latest(changed), done - changed
                if stop > began:
                    yield _stretch(tracker, stop * step, dryness)
                    began = stop
                tracker.begin_again(latest)
        elif done - began >= _STRETCH and count - done >= _SHORTEST_LAST:
            yield _stretch(tracker, done * step, dryness)
            began = done
            if memory.chunks:
                memory.trim(_CARRIED_SECONDS, tracker.present)
        elif done == settles and _can_learn(tracker):
            tracker.learn(2)


def _can_learn(tracker: Tracker) -> bool:
    return len(tracker.memory.chunks) >= 3 and any(chunk.sounding for chunk in tracker.memory.chunks)


def _stretch(tracker: Tracker, stop: int, dryness: float) -> Stretch:
    if _can_learn(tracker):
        for _ in tracker.present:
            known = tracker.present.sum()
            tracker.learn(2)
            if tracker.present.sum() <= known:  # else a newcomer needs more, and may hide another
                break
    responses = shaping.responses(tracker, dryness)
    lead = tracker.framing.size
    filters = np.roll(fft.irfft(responses), lead, axis=2)
    return Stretch(stop, filters, lead, tracker.present.copy(), tracker.clipping)


def separated(recording: Recording, parts: Iterator[Stretch]) -> Iterator[Audio]:
    """The outputs piece by piece, gliding from each stretch's filters to the next."""
    start, before = 0, None
    for stretch in parts:
        for piece in _filtered(recording, stretch, start, stretch.stop):
            if before is not None:
                fading = next(_filtered(recording, before, start, start + min(len(piece), stretch.lead)))
                rising = np.sin(np.linspace(0, np.pi / 2, len(fading), dtype=np.float32))[:, None] ** 2
                piece[: len(fading)] = fading + rising * (piece[: len(fading)] - fading)
                before = None
            yield piece
        start, before = stretch.stop, stretch


def _filtered(recording: Recording, stretch: Stretch, start: int, stop: int) -> Iterator[Audio]:
    """Overlap-save, with silence beyond the ends of the recording."""
    taps = stretch.filters.shape[2]
    responses = fft.rfft(stretch.filters, 4 * taps)
    for first in range(start, stop, 3 * taps):
        earliest = first + stretch.lead - taps
        audio = np.pad(recording[max(earliest, 0) : earliest + 4 * taps], ((max(-earliest, 0), 0), (0, 0)))
        audio = Repairer(audio.shape[1]).process(audio, stretch.clipping)
        out = fft.irfft((responses * fft.rfft(audio.T, 4 * taps)).sum(axis=1))
        yield out[:, taps : taps + min(3 * taps, stop - first)].T
