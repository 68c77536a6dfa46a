"""Reads a recording's folder, as far as it can be read. Nothing here writes to it."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtbss.errors import UsageError
from rtbss.frontend import SESSION_FORMAT

from ..wording import gap_in_words

_SOURCE = re.compile(r"source-([1-9]\d?)\.(wav|flac)")
_NEWS = ("info", "change", "recovered")


@dataclass(frozen=True)
class Mark:
    """A gap or an event, in seconds."""

    start: float
    end: float
    kind: str
    text: str
    remedy: object = None

    @property
    def is_warning(self) -> bool:
        return self.kind not in _NEWS


def read_session(folder: Path, problems: list[str]) -> dict[str, Any]:
    try:
        session = json.loads((folder / "session.json").read_bytes())
        if not isinstance(session, dict):
            raise ValueError
    except (OSError, ValueError, RecursionError):
        problems.append("session.json is missing or damaged, so gaps and events are not known.")
        return {}
    if isinstance(version := session.get("format"), int) and version > SESSION_FORMAT:
        raise UsageError(f"{folder} was made by a later rtbss. Upgrade to open it.")
    if session.get("complete") is not True:
        problems.append("This recording was not finished. It is shown as far as it was written.")
    return session


def tables(session: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = session.get(key)
    return [each if isinstance(each, dict) else {} for each in entries] if isinstance(entries, list) else []


def is_close_miked(session: dict[str, Any]) -> bool:
    """Whether source N is the one at microphone N."""
    return str(session.get("preset")).startswith("bleed")


def sound_path(folder: Path, stem: str) -> Path | None:
    """WAV first: it is only removed once its FLAC is whole."""
    return next((path for kind in ("wav", "flac") if (path := folder / f"{stem}.{kind}").is_file()), None)


def source_count(folder: Path) -> int:
    """By the files' own names, so that no session.json can point outside the folder."""
    return max(
        (int(found[1]) for path in folder.glob("*") if (found := _SOURCE.fullmatch(path.name))), default=0
    )


def read_marks(session: dict[str, Any], samplerate: int) -> list[Mark]:
    def seconds(entry: dict[str, Any], key: str) -> float:
        value = entry.get(key)
        return value / samplerate if isinstance(value, int) and 0 <= value < 1 << 53 else 0.0

    marks = [
        Mark(
            start := seconds(event, "frame"),
            start,
            str(event.get("kind")),
            str(event["text"]),
            event.get("remedy"),
        )
        for event in tables(session, "events")
        if event.get("kind") != "gap" and "text" in event
    ]
    for gap in tables(session, "gaps"):
        start, length = seconds(gap, "frame"), seconds(gap, "frames")
        marks.append(Mark(start, start + length, "gap", gap_in_words(length, str(gap.get("cause")))))
    return sorted(marks, key=lambda mark: mark.start)


def read_labels(folder: Path, problems: list[str]) -> Iterator[tuple[float, float, str]]:
    """Start, end and name. A line that a crash cut short is passed over."""
    try:
        lines = (folder / "labels.txt").read_text("utf-8", "replace").splitlines()
    except OSError:
        problems.append("labels.txt is missing, so who spoke when is not known.")
        return
    for line in lines:
        try:
            start, end, name = line.split("\t")
            if 0 <= float(start) < float(end) < math.inf:
                yield float(start), float(end), name
        except ValueError:
            continue
