"""Whole recordings: each segment is separated by non-causal filters learned on that very segment."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.declip import Clipping, Declipper
from rtbss.plugin import Audio, Recording
from rtbss.plugins.room import scale_restoration
from rtbss.plugins.room.demixing import Mapper
from rtbss.plugins.room.history import CHUNK_FRAMES
from rtbss.plugins.room.tracker import Tracker

# In chunks, of about 0.3 s.
_SEGMENT, _SHORTEST_LAST = 84, 28
_SETTLING = 28  # heard before a first update, which then tells when the scene changes
_CARRIED_SECONDS = 12.0
_MAX_THREADS = 4


@dataclass(frozen=True)
class Segment:
    stop: int
    """It starts where the one before stops."""
    filters: NDArray[np.float32]
    """(outputs, channels, taps), with the present at the tap `lead`."""
    lead: int
    present: NDArray[np.bool_]
    clipping: Clipping | None


@contextmanager
def every_core() -> Iterator[Mapper]:
    """Threads for the solver, as many as OMP_NUM_THREADS allows. They do not change the result."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(cores, _MAX_THREADS, int(allowed) if allowed.isdecimal() else cores)
    if threads < 2:
        yield map
        return
    with ThreadPoolExecutor(threads, "rtbss-room") as pool:
        yield pool.map


def segments(recording: Recording, tracker: Tracker, dereverb: float) -> Iterator[Segment]:
    """The recording and its filters, cut wherever scene or array changes, and at least every half minute."""
    history, step = tracker.history, CHUNK_FRAMES * tracker.framing.hop
    count = -(-len(recording) // step)
    began, settles = 0, _SETTLING
    history.microphones.preview(recording[: _SETTLING * step])
    for done in range(1, count + 1):
        changed = 0
        for chunk in tracker.split_chunks(recording[(done - 1) * step : done * step]):  # one at most
            if (chunk.used != tracker.used).any() and done - 1 > began and history.chunks:
                yield _segment(tracker, (done - 1) * step, dereverb)
                began = done - 1
                history.trim(_CARRIED_SECONDS, tracker.present)
            changed = tracker.push(chunk)
        if done == count:
            yield _segment(tracker, len(recording), dereverb)
        elif changed and done > settles:
            settles = done + _SETTLING - changed
            if tracker.present.all():
                latest, stop = history.take_latest(changed), done - changed
                if stop > began:
                    yield _segment(tracker, stop * step, dereverb)
                    began = stop
                tracker.restart(latest)
        elif done - began >= _SEGMENT and count - done >= _SHORTEST_LAST:
            yield _segment(tracker, done * step, dereverb)
            began = done
            if history.chunks:
                history.trim(_CARRIED_SECONDS, tracker.present)
        elif done == settles and _can_learn(tracker):
            tracker.learn(2)


def _can_learn(tracker: Tracker) -> bool:
    return len(tracker.history.chunks) >= 3 and any(chunk.sounding for chunk in tracker.history.chunks)


def _segment(tracker: Tracker, stop: int, dereverb: float) -> Segment:
    if _can_learn(tracker):
        for _ in tracker.present:
            known = tracker.present.sum()
            tracker.learn(2)
            if tracker.present.sum() <= known:  # else a newcomer needs more, and may hide another
                break
    responses = scale_restoration.responses(tracker, dereverb)
    lead = tracker.framing.size
    filters = np.roll(fft.irfft(responses), lead, axis=2)
    return Segment(stop, filters, lead, tracker.present.copy(), tracker.clipping)


def render(recording: Recording, parts: Iterator[Segment]) -> Iterator[Audio]:
    """The outputs piece by piece, crossfading from each segment's filters to the next."""
    start, before = 0, None
    for segment in parts:
        for piece in _filter(recording, segment, start, segment.stop):
            if before is not None:
                fading = next(_filter(recording, before, start, start + min(len(piece), segment.lead)))
                rising = np.sin(np.linspace(0, np.pi / 2, len(fading), dtype=np.float32))[:, None] ** 2
                piece[: len(fading)] = fading + rising * (piece[: len(fading)] - fading)
                before = None
            yield piece
        start, before = segment.stop, segment


def _filter(recording: Recording, segment: Segment, start: int, stop: int) -> Iterator[Audio]:
    """Overlap-save, with silence beyond the ends of the recording."""
    taps = segment.filters.shape[2]
    responses = fft.rfft(segment.filters, 4 * taps)
    for first in range(start, stop, 3 * taps):
        earliest = first + segment.lead - taps
        audio = np.pad(recording[max(earliest, 0) : earliest + 4 * taps], ((max(-earliest, 0), 0), (0, 0)))
        audio = Declipper(audio.shape[1]).process(audio, segment.clipping)
        out = fft.irfft((responses * fft.rfft(audio.T, 4 * taps)).sum(axis=1))
        yield out[:, taps : taps + min(3 * taps, stop - first)].T
