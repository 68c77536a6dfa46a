"""Fingerprints of what went into an output folder, by which a batch knows its own earlier work."""

import hashlib
import json
from pathlib import Path
from typing import Any

from rtbss.errors import UsageError
from rtbss.io.record.session import recorded_files


def file_digest(path: Path) -> str | None:
    """None for what is no plain file: a pipe can be read only once."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def value_digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def earlier_work(folder: Path) -> tuple[Any, bool]:
    """The origin of the recording in that folder, if it has one, and whether all its sound is there."""
    try:
        session = json.loads((folder / "session.json").read_bytes())
        present = {path.name for path in recorded_files(folder)}
        is_whole = session["complete"] is True and all(s["file"] in present for s in session["sources"])
        return session["origin"], is_whole
    except (OSError, ValueError, KeyError, TypeError):
        return None, False
