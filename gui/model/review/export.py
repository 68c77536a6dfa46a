"""Writes a take's tracks under their names, a mix and the labels, into a new folder: all of it or nothing."""

import re
import shutil
import unicodedata
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbss.errors import Fault, remedy_for_writing
from rtbss.frontend import Limiter, WavWriter, unused_folder, write_flac

from .take import Person, Take

_BLOCK_FRAMES = 1 << 16
_MAX_NAME_BYTES = 120
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Export:
    folder: Path
    """It must not exist yet."""
    gains: Sequence[float]
    """By person, for the mix."""
    encoding: str = "float"
    tracks: bool = True
    mix: bool = True
    labels: bool = True


def file_name(text: str) -> str:
    """As near to `text` as every file system allows, and never a path, a hidden file or an option."""
    plain = "".join("_" if c in '<>:"/\\|?*' or unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    short = unicodedata.normalize("NFC", plain).encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    name = short.lstrip(" .-").rstrip(" .") or "_"
    return f"_{name}" if _DEVICE_NAME.fullmatch(name) else name


def distinct(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """With numbers added where two would be the same file, or the same speaker in RTTM."""
    seen, result = set(taken), []
    for wanted in names:
        name, number = wanted, 1
        while (key := "_".join(name.casefold().split())) in seen:
            name = f"{wanted} {(number := number + 1)}"
        seen.add(key)
        result.append(name)
    return result


def write_export(take: Take, people: Sequence[Person], export: Export) -> Generator[float, None, None]:
    """Yields the share that is done. Closing it early leaves nothing behind."""
    draft = unused_folder(export.folder.with_name(f".{export.folder.name}.part"))
    try:
        draft.mkdir(parents=True)
        if export.labels:
            _write_labels(draft, "_".join(take.folder.name.split()), people)
        if export.tracks or export.mix:
            yield from _write_sound(draft, take, people, export)
        draft.rename(export.folder)
    except OSError as error:
        raise Fault(
            f"Cannot export to {export.folder.parent}: {error.strerror or error}. The recording is as it "
            f"was. {remedy_for_writing(error)}, and export again."
        ) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write_sound(folder: Path, take: Take, people: Sequence[Person], export: Export) -> Iterator[float]:
    names = distinct([file_name(person.name) for person in people], taken=["mix"]) * export.tracks
    is_flac, limiter = export.encoding == "flac", Limiter(take.samplerate)
    with ExitStack() as opened:
        files = [
            opened.enter_context(
                closing(
                    WavWriter(
                        folder / f"{name}.wav", take.samplerate, 1, "24" if is_flac else export.encoding
                    )
                )
            )
            for name in names + ["mix"] * export.mix
        ]
        for start in range(0, take.frames, _BLOCK_FRAMES):
            stop = min(start + _BLOCK_FRAMES, take.frames)
            tracks = [take.read_person(person, start, stop)[:, None] for person in people]
            mix = np.nan_to_num(np.hstack(tracks)) @ np.array(export.gains, np.float32)[:, None]
            for file, audio in zip(files, [*tracks[: len(names)], limiter.process(mix)], strict=False):
                file.write(audio)
            yield stop / take.frames / (1 + is_flac)
        for file in files:
            file.sync()
    for number, file in enumerate(files if is_flac else (), 1):
        if write_flac(file.path):
            file.path.unlink()
        yield (1 + number / len(files)) / 2


def _write_labels(folder: Path, recording: str, people: Sequence[Person]) -> None:
    names = distinct([" ".join(person.name.split()) for person in people])
    turns = sorted(
        (start, end, name) for person, name in zip(people, names, strict=True) for start, end in person.turns
    )
    audacity = (f"{start:.3f}\t{end:.3f}\t{name}\n" for start, end, name in turns)
    rttm = (
        f"SPEAKER {recording} 1 {start:.3f} {end - start:.3f} <NA> <NA> {'_'.join(name.split())} <NA> <NA>\n"
        for start, end, name in turns
    )
    for file, lines in (("labels.txt", audacity), ("activity.rttm", rttm)):
        (folder / file).write_bytes("".join(lines).encode(errors="replace"))
