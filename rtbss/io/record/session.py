"""An output folder: source-N.wav, input.wav, labels and session.json. docs/recordings.md has the format."""

import json
import os
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rtbss.dsp.source_meter import SourceMeter
from rtbss.errors import Fault, UsageError, remedy_for_writing
from rtbss.events import Event
from rtbss.io.atomic import replacing, sync_folder, unless_held
from rtbss.io.blocks import Block
from rtbss.io.record import labels
from rtbss.io.record.flac import write_flac
from rtbss.io.record.mix import write_mix
from rtbss.io.record.wav import BITS, WavWriter

FORMAT = 1
ENCODINGS = (*BITS, "flac")
SYNC_SECONDS = 3
MIX = "mix.wav"
_MAX_GAPS = 10_000
_MAX_EVENTS_OF_A_KIND = 100
_AUDIO_NAME = r"(input|source-\d+)\.(wav|flac)"
_AUDIO_FILE = re.compile(rf"{_AUDIO_NAME}|\.{_AUDIO_NAME}\.\d+\.part")  # a kill can leave a draft
_RESERVED_BYTES = 1 << 16
_BY_FLAG = "add --overwrite"


def is_recorded_name(name: str) -> bool:
    return name in ("session.json", *labels.FILES) or bool(_AUDIO_FILE.fullmatch(name))


def recorded_files(folder: Path) -> list[Path]:
    """The files of a recording that are in the folder."""
    return [path for path in folder.glob("*") if is_recorded_name(path.name) or _is_own_mix(path)]


def _is_own_mix(path: Path) -> bool:
    """People call their own files mix.wav too. Only session.json can tell."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return path.name == MIX and json.loads(path.with_name("session.json").read_bytes())["mix"] == MIX
    return False


def check_mix(
    folder: Path, *, overwrite: bool, reading: Iterable[str | os.PathLike[str]] = (), how: str = _BY_FLAG
) -> None:
    """Refuse a mix that would replace an input, or without leave any other file."""
    if not os.path.lexists(path := folder / MIX):
        return
    if _identity(path) in set(map(_identity, reading)) - {None}:
        raise UsageError(f"{path} is this run's input, and the mix would replace it. Choose another folder.")
    if path.is_dir() or not overwrite:
        remedy = f", or {how}" if how and not path.is_dir() else ""
        raise UsageError(f"{path} is in the way of the mix. Choose another folder{remedy}.")


def check_folder(
    folder: Path, *, overwrite: bool, reading: Iterable[str | os.PathLike[str]] = (), how: str = _BY_FLAG
) -> None:
    """Refuse a folder whose use would destroy something.

    `reading` are files that the run reads, and `how` says how its caller could allow overwriting.
    """
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        existing = recorded_files(folder)
    except OSError as error:
        raise UsageError(f"Cannot use the folder {folder}: {error.strerror}. Choose another.") from error
    if not nearest.is_dir():
        raise UsageError(f"{nearest} is a file, and the recording needs a folder. Choose another name.")
    if not os.access(nearest, os.W_OK):
        raise Fault(f"Cannot write to {nearest}: it is read-only. Choose another folder.")
    check_inputs_are_safe([folder], reading)
    if existing and not overwrite:
        remedy = f", or {how}" if how else ""
        raise UsageError(f"{folder} already holds a recording. Choose another folder{remedy}.")


def check_inputs_are_safe(folders: Iterable[Path], reading: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse if a new recording in any of the folders would replace a file that is read, by whatever name."""
    inputs = set(map(_identity, reading)) - {None}
    for path in (path for folder in folders for path in recorded_files(folder)):
        if _identity(path) in inputs:
            raise UsageError(f"{path} is this run's input, and would be replaced. Choose another folder.")


def _identity(path: str | os.PathLike[str]) -> object:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return (
        (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()
    )  # some drives give no number


def unused_folder(wanted: Path) -> Path:
    """`wanted`, or else the first of wanted-2, wanted-3, ... that does not exist."""
    path, number = wanted, 1
    while os.path.lexists(path):
        number += 1
        path = wanted.with_name(f"{wanted.name}-{number}")
    return path


class Session:
    """Writes blocks to a folder. Every file stays valid, and as long as the others, whatever happens."""

    def __init__(
        self,
        folder: Path,
        samplerate: int,
        details: Mapping[str, Any],
        *,
        sources: int,
        input_channels: int = 0,
        encoding: str = "float",
        overwrite: bool = False,
        mix: bool = False,
    ) -> None:
        """`sources` files are made now; a further output gets its file when it first sounds."""
        check_folder(folder, overwrite=overwrite)
        if mix:
            check_mix(folder, overwrite=overwrite)
        self.folder = folder
        self.frames = 0
        self.details = details
        """More for session.json. Any thread may replace it; "names" has the sources' names."""
        self._samplerate, self._encoding = samplerate, encoding
        self._meter = SourceMeter(samplerate)
        self._summaries: list[dict[str, Any]] = []
        self._wants_mix, self._has_mix = mix, False
        self._gaps: list[dict[str, Any]] = []
        self._events: list[dict[str, Any]] = []
        self._counts: Counter[str] = Counter()
        self._new_events: Callable[[], list[Event]] = list
        self._described, self._synced = 0.0, time.monotonic()
        self._sources: list[WavWriter] = []
        self._input: WavWriter | None = None
        self._reserve = ExitStack()
        try:
            with self._disk():
                folder.mkdir(parents=True, exist_ok=True)
                for path in recorded_files(folder):
                    path.unlink()
                self._describe(complete=False)
                if input_channels:
                    self._input = self._new_file("input", input_channels)
                self._add_sources(sources)
                self._labels = labels.Labels(folder, samplerate, self._name_of)
        except Fault:
            for file in self._files():
                file.close()
            raise
        self._hold_space()

    def _hold_space(self) -> None:
        """So that session.json can still be finished on a full disk. With no name, it outlives no crash."""
        with suppress(OSError):
            reserve = self._reserve.enter_context(tempfile.TemporaryFile(buffering=0, dir=self.folder))  # noqa: SIM115
            reserve.write(os.urandom(_RESERVED_BYTES))  # zeros would be compressed away

    @property
    def sources(self) -> int:
        return len(self._sources)

    def follow(self, new_events: Callable[[], list[Event]]) -> None:
        """Before the first block: where to get the events of session.json."""
        self._new_events = new_events

    def note_events(self, events: Sequence[Event] = ()) -> None:
        """Those of the run so far, and then these."""
        for event in (event for event in (*self._new_events(), *events) if event.kind != "info"):
            self._counts[event.kind] += 1  # by kind, so that a flood of gaps cannot hide a failure
            if self._counts[event.kind] <= _MAX_EVENTS_OF_A_KIND:
                is_last = self._counts[event.kind] == _MAX_EVENTS_OF_A_KIND
                text = event.text + " Later events of this kind are not listed." * is_last
                advice = {"name": event.name, "remedy": dict(event.remedy)} if event.name else {}
                self._events.append({"frame": event.frame, "kind": event.kind, "text": text} | advice)

    def write(self, block: Block) -> None:
        with self._disk():
            if block.input is not None and self._input is not None:
                self._input.write(block.input)
            if block.outputs is not None:
                sounding = np.flatnonzero(block.outputs.any(axis=0))
                self._add_sources(int(sounding.max(initial=-1)) + 1)
                for file, output in zip(self._sources, block.outputs.T, strict=False):
                    file.write(output[:, None])
                self._labels.push(block.outputs, self.frames, block.activity)
                self._meter.push(block.outputs, block.activity)
            else:
                self._meter.skip(block.frames)
            for file in self._files():
                if file.frames < self.frames + block.frames:
                    file.resize(self.frames + block.frames)
            if block.cause:
                self._note_gap(block)
            self.frames += block.frames
            if time.monotonic() - self._described > 0.5:
                self._labels.rename()
                self._described = time.monotonic()
                with unless_held():  # the next time will do
                    self._describe(complete=False)  # also notices a folder that has gone
            if time.monotonic() - self._synced > SYNC_SECONDS:
                self._sum_up()
                self._sync()

    def _sum_up(self) -> None:
        self._summaries = [asdict(summary) for summary in self._meter.summaries(self.sources)]

    def _sync(self) -> None:
        for file in self._files():
            file.sync()
        self._labels.sync()
        sync_folder(self.folder)
        self._synced = time.monotonic()

    def close(self, *, complete: bool = True) -> None:
        for file in self._files():
            with suppress(OSError):  # the fault that cut a write short has been raised
                file.resize(self.frames)
        self._meter.close()
        self._sum_up()
        with self._disk():
            with ExitStack() as closings:
                for file in self._files():
                    closings.callback(file.close)
                closings.callback(self._labels.close)
                self._reserve.close()
                self._describe(complete=False)
                self._sync()
            if self._wants_mix and complete and self.frames:
                self._write_mix()
            for file in self._files() if self._encoding == "flac" else ():
                self._turn_into_flac(file)
            self._describe(complete=complete)
            sync_folder(self.folder)

    def _write_mix(self) -> None:
        (self.folder / MIX).unlink(missing_ok=True)
        self._has_mix = True
        self._describe(complete=False)  # first, so that a mix that is cut off is still known as ours
        paths = [file.path for file in self._sources]
        write_mix(
            paths, self.folder / MIX, self._wav_encoding, self._meter.summaries(len(paths))[: len(paths)]
        )

    def _turn_into_flac(self, file: WavWriter) -> None:
        """In an order that leaves session.json naming whole files, wherever it is cut off."""
        if flac := write_flac(wav := file.path):
            file.path = flac
            self._describe(complete=False)
            with unless_held():
                wav.unlink()

    def _files(self) -> list[WavWriter]:
        return self._sources if self._input is None else [self._input, *self._sources]

    @property
    def _wav_encoding(self) -> str:
        """FLAC is unreadable until it is closed, so it is made from a WAV at the end."""
        return "24" if self._encoding == "flac" else self._encoding

    def _new_file(self, name: str, channels: int) -> WavWriter:
        return WavWriter(self.folder / f"{name}.wav", self._samplerate, channels, self._wav_encoding)

    def _add_sources(self, count: int) -> None:
        while len(self._sources) < count:
            self._sources.append(self._new_file(f"source-{len(self._sources) + 1}", 1))
            self._sources[-1].resize(self.frames)

    def _name_of(self, source: int) -> str:
        names = self.details.get("names", ())
        return str(names[source]) if source < len(names) and names[source].strip() else f"source-{source + 1}"

    def _note_gap(self, block: Block) -> None:
        last = self._gaps[-1] if self._gaps else None
        if last and last["cause"] == block.cause and last["frame"] + last["frames"] == self.frames:
            last["frames"] += block.frames
        elif last and len(self._gaps) >= _MAX_GAPS:
            last.update(frames=self.frames + block.frames - last["frame"], cause="too many gaps to list")
        else:
            self._gaps.append({"frame": self.frames, "frames": block.frames, "cause": block.cause})

    def _describe(self, *, complete: bool) -> None:
        if len(self._summaries) < self.sources:
            self._sum_up()
        sources = [
            {"file": file.path.name, "name": self._name_of(k)} | self._summaries[k]
            for k, file in enumerate(self._sources)
        ]
        details = {key: value for key, value in self.details.items() if key != "names"}
        if self._has_mix:
            details["mix"] = MIX
        if "directions" in details:
            details["directions"] = details["directions"][: len(sources)]
        self.note_events()
        head = {"format": FORMAT, "samplerate": self._samplerate, "frames": self.frames, "complete": complete}
        text = json.dumps(
            head | details | {"sources": sources, "gaps": self._gaps, "events": self._events}, indent=2
        )
        with replacing(self.folder / "session.json") as file:
            file.write(text.encode() + b"\n")
        self._described = time.monotonic()

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Fault(
                f"Cannot write to {self.folder}: {error.strerror or error}. What was "
                f"written is kept. {remedy_for_writing(error)}."
            ) from error
