"""Fingerprints of what went into an output folder, by which a batch knows its own earlier work."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtbss.errors import UsageError
from rtbss.host.config.arrays import Array
from rtbss.host.config.presets import Preset, as_toml, load_preset, preset_names
from rtbss.host.offline.jobs import Job
from rtbss.io.record.session import recorded_files

# A description shapes no result, but these went into the first fingerprints. They must stay as they are.
_FIRST_DESCRIPTIONS = {
    "bca": "Instantaneous mixes of bounded signals, even correlated ones. For audio, sos is far better.",
    "crowd": "More talkers than microphones, in a real room.",
    "emd": "As esprit, by empirical mode decomposition: for comparison, since esprit separates better.",
    "esprit": "A panned mix with more sources than channels. Not for microphones in a room.",
    "isnmf": "One microphone, by plain Itakura-Saito NMF. For comparison: tri-isnmf separates far better.",
    "meeting": "Talkers in a room, ready to listen to: room, with no rumble, quiet pauses and even levels.",
    "room": "Talkers or instruments in a real room, with at least as many microphones as sources.",
    "sos": "Mixes with no delay between channels, as from a mixing desk. Not for microphones in a room.",
    "thru": "The channels as they are: for checking an array, or recording it raw.",
    "tri-isnmf": "One microphone: voices or instruments that differ in pitch. Better "
    "with an example of each.",
}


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
    shaping: dict[str, object] = {
        "preset": options.preset and _preset_text(options.preset),
        "sources": options.source_count,
        "channels": options.channels,
        "params": options.params or {},
        "model": options.model and file_digest(Path(options.model)),
        "examples": {number: file_digest(Path(str(path))) for number, path in options.examples.items()},
        "raw": raw
        and {key: getattr(raw, key) for key in ("sample_type", "channels", "samplerate", "spare_byte")},
        "encoding": options.encoding,
        "array": options.array and _array_table(options.array),
        "live": job.live,
    }
    later_options = {"tracks": options.tracks, "late": options.late, "mix": options.mix or None}
    shaping |= {key: value for key, value in later_options.items() if value is not None}
    digest = hashlib.sha256(json.dumps(shaping, sort_keys=True).encode()).hexdigest()
    return {"input_sha256": inputs, "settings_sha256": digest}


def _array_table(array: Array) -> dict[str, Any]:
    """These two had no positions in the first fingerprints, and positions shape no sound."""
    gained_positions = array.path is None and array.name in ("playstation-eye", "respeaker-xvf3800")
    return array.as_table() | ({"positions": None} if gained_positions else {})


def _preset_text(given: str | os.PathLike[str] | Preset) -> str:
    preset = load_preset(given)
    if isinstance(given, str) and given in preset_names():
        preset = replace(preset, description=_FIRST_DESCRIPTIONS.get(given, ""))
    return as_toml(preset)


def earlier_work(folder: Path) -> tuple[Any, bool]:
    """The origin of the recording in that folder, if it has one, and whether all its sound is there."""
    try:
        session = json.loads((folder / "session.json").read_bytes())
        present = {path.name for path in recorded_files(folder)}
        is_whole = session["complete"] is True and all(s["file"] in present for s in session["sources"])
        return session["origin"], is_whole
    except (OSError, ValueError, KeyError, TypeError):
        return None, False
