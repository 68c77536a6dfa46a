"""Fingerprints of what went into an output folder, by which a batch knows its own earlier work."""

import hashlib
import json
from pathlib import Path
from typing import Any

from rtbss.errors import UsageError
from rtbss.host.config.presets import as_toml, load_preset
from rtbss.host.offline.jobs import Job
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


def origin_of(job: Job) -> dict[str, Any] | None:
    """Digests of the input and of all else that shapes the result. None if the input is no plain file.

    Finished batches hold these. A key that is renamed, or added where it has its usual value, would make
    every one of them refuse to resume.
    """
    inputs, options, raw = [file_digest(path) for path in job.paths], job.options, job.options.raw
    if None in inputs:
        return None
    shaping = {
        "preset": options.preset and as_toml(load_preset(options.preset)),
        "sources": options.sources or 2,
        "channels": options.channels,
        "params": options.params or {},
        "model": options.model and file_digest(Path(options.model)),
        "examples": {number: file_digest(Path(str(path))) for number, path in options.examples.items()},
        "raw": raw
        and {key: getattr(raw, key) for key in ("sample_type", "channels", "samplerate", "spare_byte")},
        "encoding": options.encoding,
        "array": options.array and options.array.as_table(),
        "live": job.live,
    }
    digest = hashlib.sha256(json.dumps(shaping, sort_keys=True).encode()).hexdigest()
    return {"input_sha256": inputs, "settings_sha256": digest}


def earlier_work(folder: Path) -> tuple[Any, bool]:
    """The origin of the recording in that folder, if it has one, and whether all its sound is there."""
    try:
        session = json.loads((folder / "session.json").read_bytes())
        present = {path.name for path in recorded_files(folder)}
        is_whole = session["complete"] is True and all(s["file"] in present for s in session["sources"])
        return session["origin"], is_whole
    except (OSError, ValueError, KeyError, TypeError):
        return None, False
