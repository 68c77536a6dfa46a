"""review.json: what the user has added to a recording. The recording's own files are never changed."""

import hashlib
import json
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

from rtbss.errors import Error, Fault
from rtbss.frontend import PcmFormat, RunOptions, replacing

FORMAT = 1
FILE = "review.json"
_IDENTITY = ("started", "input", "preset", "params", "channels")


@dataclass
class Notes:
    names: dict[int, str] = field(default_factory=dict)
    """By source, counted from 0."""
    merged: dict[int, int] = field(default_factory=dict)
    """For a source that is part of another, that one."""
    inputs: list[Path] = field(default_factory=list)
    """The files that were separated."""
    reading: RunOptions = field(default_factory=RunOptions)
    """How they were read: only its `tracks`, `raw` and whether it has `late` count."""


def _identity(session: dict[str, Any]) -> str:
    """Tells this recording from a later one that overwrites the folder."""
    return hashlib.sha256(json.dumps([session.get(key) for key in _IDENTITY]).encode()).hexdigest()[:16]


def load_notes(folder: Path, session: dict[str, Any], problems: list[str]) -> Notes:
    path = folder / FILE
    try:
        table = json.loads(path.read_bytes())
        if table["format"] != FORMAT:
            raise ValueError
        if session and table["recording"] not in (_identity(session), _identity({})):
            return Notes()
        return Notes(
            {int(number) - 1: str(name) for number, name in table["names"].items()},
            {int(number) - 1: int(into) - 1 for number, into in table["merged"].items()},
            [Path(name) for name in table["inputs"]],
            RunOptions(
                tracks=table["tracks"]
                if table["tracks"] in (None, "all")
                else tuple(int(n) - 1 for n in table["tracks"]),
                raw=table["raw"] and PcmFormat.parse(table["raw"]),
                late=None if table["aligned"] else {},
            ),
        )
    except FileNotFoundError:
        return Notes()
    except (
        Error,
        OSError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        OverflowError,
    ):
        problem = f"{FILE} cannot be read, so names and merges are as they were recorded."
        with suppress(OSError):
            problem += f" It is kept as {path.replace(path.with_suffix('.bak')).name}."
        problems.append(problem)
        return Notes()


def save_notes(folder: Path, session: dict[str, Any], notes: Notes) -> None:
    tracks, raw = notes.reading.tracks, notes.reading.raw
    table = {
        "format": FORMAT,
        "recording": _identity(session),
        "names": {source + 1: name for source, name in notes.names.items()},
        "merged": {source + 1: into + 1 for source, into in notes.merged.items()},
        "inputs": [str(path) for path in notes.inputs],
        "tracks": [track + 1 for track in tracks] if isinstance(tracks, tuple) else tracks,
        "raw": raw and ",".join(map(str, astuple(raw)[:3])),
        "aligned": notes.reading.late is None,
    }
    try:
        with replacing(folder / FILE) as file:
            file.write(json.dumps(table, indent=2).encode() + b"\n")
    except OSError as error:
        raise Fault(
            f"Cannot write to {folder}: {error.strerror}. Names and merges last until you leave this "
            "recording, and Export still uses them."
        ) from error
