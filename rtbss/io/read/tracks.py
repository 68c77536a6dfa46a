"""The audio tracks of a video or another container."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Literal

import numpy as np

from rtbss.audio import finite
from rtbss.errors import UsageError
from rtbss.io.read import ffmpeg
from rtbss.io.read.files import AudioFile

Tracks = Sequence[int] | Literal["all"]
"""Counted from 0."""

_ONE_TRACK_FORMATS = (b"fLaC", b"FORM", b"caff", b"riff", b"RF64", b"ID3", b".snd")
_SAME_SOUND = 1e-3  # of the power: what a lossy code may leave between two copies


def count_tracks(path: Path) -> int:
    """1 for a plain audio file, and for anything that ffmpeg cannot tell."""
    with suppress(OSError):  # whoever opens it next says why it cannot be read
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(12)
            if not (head.startswith(_ONE_TRACK_FORMATS) or head.endswith(b"WAVE")):
                return max(ffmpeg.count_tracks(path), 1)
    return 1


def pick_tracks(path: Path, tracks: Tracks, count: int) -> Sequence[int]:
    if isinstance(tracks, str):
        return range(count)
    if max(tracks) >= count:
        remedy = f"Pick from {'1' if count == 1 else f'1-{count}'}."
        raise UsageError(
            f"{path.name} has {count} audio track(s), and no track {max(tracks) + 1}. "
            + (remedy if ffmpeg.is_installed() else "To read several, install ffmpeg.")
        )
    return tracks


def open_track(path: Path, track: int) -> AudioFile:
    """From the start of the container, so that its tracks line up."""
    name = f"track {track + 1} of {path.name}"
    try:
        decoded = ffmpeg.decode(path, track)
    except UsageError as error:
        raise UsageError(f"Cannot read {name}. {error}") from error
    if decoded is None:
        raise UsageError(f"Cannot read {name}. It is empty or damaged. Leave it out of --tracks.")
    with ExitStack() as opened:
        samples = opened.enter_context(closing(decoded.samples))
        file = AudioFile(name, decoded.samplerate, [samples], opened.pop_all())
    if decoded.is_damaged:
        seconds = len(file) / file.samplerate
        file.warnings.append(
            f"Track {track + 1} of {path.name} seems damaged: {seconds:.4g} s could be read."
        )
    return file


def drop_copied_side(file: AudioFile) -> None:
    """Recorders store one microphone as a stereo track, on both sides or on one. Keep a single channel."""
    if file.channels != 2:
        return
    changes = (np.diff(finite(block), axis=0).astype(float) for block in file.blocks())
    products = np.array([change.T @ change for change in changes])
    total = products.sum(axis=0)
    kept = int(total[1, 1] > total[0, 0])
    gain = total[0, 1] / (total[kept, kept] + 1e-30)
    unexplained = (
        products[:, 1 - kept, 1 - kept] - 2 * gain * products[:, 0, 1] + gain**2 * products[:, kept, kept]
    )
    # Block by block, so that a second microphone that is seldom spoken into still counts.
    if unexplained.max() <= _SAME_SOUND * products[:, kept, kept].max():
        file.picked, file.channels = [kept], 1
