"""Decodes with the ffmpeg program."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from rtbss.errors import UsageError
from rtbss.io.read.pcm import BeyondLimits, read_header, read_samples
from rtbss.io.read.spool import Spool

_MAX_LOG_BYTES = 1 << 16
_ERROR = re.compile(rb"\[(?:error|fatal)\]")
_CAF_HEADER_BYTES = 1 << 16
_CAF_DATA_OF_UNKNOWN_LENGTH = b"data" + b"\xff" * 8


@dataclass(frozen=True)
class Decoded:
    samplerate: int
    samples: Spool
    is_damaged: bool


def is_installed() -> bool:
    return shutil.which("ffmpeg") is not None


def _reading(path: Path) -> list[str]:
    # Only local files, so that a playlist in disguise cannot make it fetch anything.
    return ["ffmpeg", "-nostdin", "-v", "level+warning", "-protocol_whitelist", "file", "-i", f"file:{path}"]


def count_tracks(path: Path) -> int:
    """Of audio. It asks ffmpeg itself, since not every install has ffprobe."""
    return _describe(path, "0:a").count(b"#media_type ")


def has_only_pictures(path: Path) -> bool:
    streams = _describe(path, "0:V")
    is_text = b": ansi" in streams  # which ffmpeg offers to draw
    return b"#media_type " in streams and not is_text and not count_tracks(path)


def _describe(path: Path, streams: str) -> bytes:
    if not is_installed():
        return b""
    command = [*_reading(path), "-map", streams, "-c", "copy", "-t", "0", "-f", "framecrc", "-"]
    return subprocess.run(command, capture_output=True, check=False).stdout


def decode(path: Path, track: int | None = None) -> Decoded | None:
    """The first audio track, for the caller to close. None if there is no ffmpeg, or it finds no sound.

    A `track`, counted from 0, is placed by its time stamps, with silence before it and in its gaps.
    """
    if not is_installed():
        return None
    placing = [] if track is None else ["-af", "aresample=async=1:first_pts=0"]
    command = [*_reading(path), "-map", f"0:a:{track or 0}", *placing, "-c:a", "pcm_f32le", "-f", "wav", "-"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as ffmpeg,
    ):
        assert ffmpeg.stdout is not None
        try:
            pcm, _ = read_header(ffmpeg.stdout.read)
            samples = Spool(read_samples(ffmpeg.stdout.read, pcm))
            status = ffmpeg.wait()  # 0 after most damage too
        except BeyondLimits:
            raise
        except UsageError:
            return None
        finally:
            ffmpeg.kill()
        if not len(samples):
            samples.close()
            return None
        log.seek(0)
        is_damaged = bool(status) or _shows_damage(log.read(_MAX_LOG_BYTES), path)
        return Decoded(pcm.samplerate, samples, is_damaged)


def _shows_damage(log: bytes, path: Path) -> bool:
    """In a CAF file that states no length, as from a pipe, ffmpeg calls the short last packet corrupt."""
    return bool(_ERROR.search(log)) or (b"corrupt" in log and not _is_open_ended_caf(path))


def _is_open_ended_caf(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(_CAF_HEADER_BYTES)
    return header.startswith(b"caff") and _CAF_DATA_OF_UNKNOWN_LENGTH in header
