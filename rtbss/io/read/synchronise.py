"""Puts the files of separate recorders on one timeline and one clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from rtbss.dsp.alignment.clocks import Clock, Take, find_clock
from rtbss.io.read.slices import Sliceable

_MIN_SECONDS = 4
_HUBS = 2  # files that every other is compared with. The rest are compared with their neighbours


@dataclass(frozen=True)
class Placement:
    start: float = 0.0
    """Seconds into the common timeline, which begins with the earliest file."""
    drift: float = 0.0
    """By how much its clock ran faster than that of `reference`."""
    reference: int = 0
    """The first of the files that it is tied to by common sound. It may be this one."""


def place(recordings: Sequence[Sliceable], samplerate: int) -> list[Placement]:
    """Groups of files with no sound in common are taken to have started together."""
    takes = [Take(recording, samplerate) for recording in recordings]
    if max(take.seconds for take in takes) < _MIN_SECONDS:
        return [Placement()] * len(takes)
    clocks, references = [Clock()] * len(takes), list(range(len(takes)))
    for pair in combinations(range(len(takes)), 2):
        if references[pair[0]] == references[pair[1]] or (pair[0] >= _HUBS and pair[1] > pair[0] + 1):
            continue
        first, second = sorted(pair, key=references.__getitem__)
        if (found := find_clock(takes[first], takes[second])) is not None:
            bridge, joining = clocks[first].then(found).then(clocks[second].inverse()), references[second]
            for index in [index for index, reference in enumerate(references) if reference == joining]:
                clocks[index], references[index] = bridge.then(clocks[index]), references[first]
    earliest = min(clock.when(0) for clock in clocks)
    return [
        Placement(clock.when(0) - earliest, clock.drift, reference)
        for clock, reference in zip(clocks, references, strict=True)
    ]


def corrections(names: Sequence[str], placements: Sequence[Placement]) -> list[str]:
    """What was done to each file, in words."""
    lines = []
    for name, placement in zip(names, placements, strict=True):
        if placement.start:
            start = f"{placement.start:.3f} s" if placement.start >= 1 else f"{1000 * placement.start:.1f} ms"
            earliest = names[[one.start for one in placements].index(0)]
            lines.append(f"{name} starts {start} after {earliest}, and is moved there.")
        if placement.drift:
            pace = f"{abs(1e6 * placement.drift):.1f} ppm {'faster' if placement.drift > 0 else 'slower'}"
            lines.append(
                f"{name} has a clock drift, {pace} than {names[placement.reference]}. It is corrected."
            )
    return lines


def doubts(names: Sequence[str], placements: Sequence[Placement]) -> list[str]:
    """A warning for each group of files that could not be tied to the largest."""
    groups: dict[int, list[str]] = {}
    for name, placement in zip(names, placements, strict=True):
        groups.setdefault(placement.reference, []).append(name)
    largest, *others = sorted(groups.values(), key=len, reverse=True)
    return [
        f"No sound in common was found between {', '.join(group)} and {', '.join(largest)}, so they are "
        "taken to start together. Check that they are of the same event, and began within 15 minutes."
        for group in others
    ]
