"""A recording that is open for review: its tracks, under the names and merges that the user gave them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtbss.errors import Fault, UsageError
from rtbss.plugin import Audio

from ..wording import clock
from .folder import is_close_miked, read_labels, read_marks, read_session, sound_path, source_count, tables
from .notes import Notes, load_notes, save_notes
from .sound import Original, Reader

_MAX_SOURCES = 99


@dataclass(frozen=True, eq=False)
class Person:
    """One source, or several that were merged."""

    sources: tuple[int, ...]
    """The first gives the name and the colour."""
    name: str
    turns: NDArray[np.float64]
    """(turns, 2): start and end in seconds, in order and apart."""
    separation: float | None
    """Of the first source, from 0 to 1."""
    damage: str = ""
    """What is wrong with its files, in a few words."""

    @property
    def talk_seconds(self) -> float:
        return float(np.diff(self.turns).sum())


class Take:
    def __init__(self, folder: Path, unsaved: Notes | None = None) -> None:
        """`unsaved` are notes that the disk had no room for."""
        self.folder = folder
        self.problems: list[str] = []
        """What is missing or damaged, for the user. Other threads may add to it."""
        if not (count := source_count(folder)):
            raise UsageError(
                f"{folder} holds no recording. To separate sound files, drop the files themselves."
            )
        self.session = read_session(folder, self.problems)
        listed = tables(self.session, "sources")[:_MAX_SOURCES]
        self.readers = [self._open(f"source-{k + 1}") for k in range(max(count, len(listed)))]
        if not (readable := [reader for reader in self.readers if reader and reader.frames]):
            self.raw: Reader | Original | None = None
            self.close()
            raise UsageError(f"{folder} holds no sound that can be read. Its files are left as they are.")
        self.samplerate = readable[0].samplerate
        self.frames = max(reader.frames for reader in readable)
        self._check_lengths()
        self.raw = self._open("input") if sound_path(folder, "input") else None
        self.marks = read_marks(self.session, self.samplerate)
        self.notes = unsaved or load_notes(folder, self.session, self.problems)
        self._recorded_names = [f"source-{k + 1}" for k in range(len(self.readers))]
        for source, entry in enumerate(listed):
            self._recorded_names[source] = str(entry.get("name") or self._recorded_names[source])
        self._separations = {
            source: value
            for source, entry in enumerate(listed)
            if isinstance(value := entry.get("separation"), float)
        }
        self._turns = self._read_turns()
        self.people = self._people()

    @property
    def seconds(self) -> float:
        return self.frames / self.samplerate

    @property
    def inputs(self) -> list[Path]:
        """The files of the raw sound. Empty if they are not to be found."""
        if own := sound_path(self.folder, "input"):
            return [own]
        beside = [self.folder.parent / Path(name).name for name in str(self.session.get("input")).split(", ")]
        paths = self.notes.inputs or beside
        try:
            return paths if all(path.is_file() for path in paths) else []
        except OSError:
            return []

    @property
    def picked(self) -> tuple[int, ...]:
        """The channels of `inputs` that were separated. Empty for all."""
        channels = self.session.get("channels")
        if sound_path(self.folder, "input") or not isinstance(channels, list):
            return ()
        return tuple(channel - 1 for channel in channels if isinstance(channel, int) and channel > 0)

    @property
    def has_own_microphones(self) -> bool:
        """Whether the raw sound of source N is channel N."""
        return (
            is_close_miked(self.session) and self.raw is not None and self.raw.channels == len(self.readers)
        )

    def open_original(self) -> None:
        """It may take long."""
        if not sound_path(self.folder, "input") and (paths := self.inputs):
            self.raw = Original(paths, self.notes.reading, self.picked, self.samplerate)

    def read(self, source: int, start: int, stop: int) -> Audio:
        """(frames,)"""
        reader = self.readers[source]
        return np.zeros(stop - start, np.float32) if reader is None else reader.read(start, stop)[:, 0]

    def read_person(self, person: Person, start: int, stop: int) -> Audio:
        return np.sum([self.read(source, start, stop) for source in person.sources], axis=0)

    def rename(self, person: Person, name: str) -> None:
        self.notes.names[person.sources[0]] = " ".join(name.split())
        self._keep()

    def merge(self, person: Person, into: Person) -> None:
        self.notes.merged |= dict.fromkeys(person.sources, into.sources[0])
        self._keep()

    def split(self, person: Person) -> None:
        self.notes.merged = {k: into for k, into in self.notes.merged.items() if k not in person.sources}
        self._keep()

    def close(self) -> None:
        for reader in (*self.readers, self.raw):
            if reader is not None:
                reader.close()

    def _keep(self) -> None:
        self.people = self._people()
        save_notes(self.folder, self.session, self.notes)

    def _open(self, stem: str) -> Reader | None:
        try:
            if (path := sound_path(self.folder, stem)) is None:
                raise Fault(f"{stem}.wav is missing.")
            return Reader(path, self.problems.append)
        except Fault as error:
            self.problems.append(f"{error} Its track is silent.")
            return None

    def _check_lengths(self) -> None:
        stated = self.session.get("frames")
        whole = max(self.frames, stated if isinstance(stated, int) and stated < 1 << 53 else 0)
        early: dict[str, list[str]] = {}
        for reader in filter(None, self.readers):
            if reader.samplerate != self.samplerate:
                self.problems.append(f"{reader.path.name} has another rate, and plays at the wrong speed.")
            elif reader.frames < whole:
                short = (whole - reader.frames) / self.samplerate
                early.setdefault(f"{short:.3g} s" if short < 100 else clock(short), []).append(
                    reader.path.name
                )
        for length, names in early.items():
            self.problems.append(f"{', '.join(names)} {'end' if names[1:] else 'ends'} {length} early.")

    def _read_turns(self) -> list[list[tuple[float, float]]]:
        named: dict[str, list[int]] = {}
        for source, name in enumerate(self._recorded_names):
            for each in {" ".join(name.split()), f"source-{source + 1}"}:
                named.setdefault(each, []).append(source)
        turns: list[list[tuple[float, float]]] = [[] for _ in self.readers]
        for start, end, name in read_labels(self.folder, self.problems):
            if start < self.seconds and (sources := named.get(name)):
                end = min(end, self.seconds)
                turns[self._loudest(sources, start, end) if sources[1:] else sources[0]].append((start, end))
        return turns

    def _loudest(self, sources: list[int], start: float, end: float) -> int:
        """Labels hold names, and two sources can have the same."""
        first, last = (round(time * self.samplerate) for time in (start, min(end, start + 0.5)))
        try:
            return max(sources, key=lambda source: np.abs(self.read(source, first, last)).sum())
        except Fault:
            return sources[0]

    def _people(self) -> list[Person]:
        sources, merged = range(len(self.readers)), self.notes.merged
        merged = {k: into for k, into in merged.items() if into in sources and into not in merged}
        groups = [(k, *(j for j in sources if merged.get(j) == k)) for k in sources if k not in merged]
        return [
            Person(
                group,
                self._name(group[0]),
                _joined([turn for k in group for turn in self._turns[k]]),
                self._separations.get(group[0]),
                next(filter(None, map(self._damage, group)), ""),
            )
            for group in groups
        ]

    def _damage(self, source: int) -> str:
        if (reader := self.readers[source]) is None:
            return "Its file is missing or damaged"
        return f"Its file ends at {clock(reader.frames / self.samplerate)}" * (reader.frames < self.frames)

    def _name(self, source: int) -> str:
        name = self.notes.names.get(source, self._recorded_names[source])
        return f"Source {source + 1}" if name in ("", f"source-{source + 1}") else name


def _joined(turns: list[tuple[float, float]]) -> NDArray[np.float64]:
    joined: list[list[float]] = []
    for start, end in sorted(turns):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return np.array(joined).reshape(-1, 2)
