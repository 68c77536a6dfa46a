"""Decodes with the ffmpeg program."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from rtbss.errors import UsageError
from rtbss.io.pcm import BeyondLimits, read_header, read_samples
from rtbss.io.spool import Spool

_MOST_LOG_BYTES = 1 << 16
_DAMAGE = re.compile(rb"\[(?:error|fatal)\]|corrupt")


@dataclass(frozen=True)
class Decoded:
    samplerate: int
    samples: Spool
    is_damaged: bool


def is_installed() -> bool:
    return shutil.which("ffmpeg") is not None


def decode(path: Path) -> Decoded | None:
    """The first audio track, for the caller to close. None if there is no ffmpeg, or it finds no sound."""
    if not is_installed():
        return None
    # Only local files, so that a playlist in disguise cannot make it fetch anything.
    command = ["ffmpeg", "-nostdin", "-v", "level+warning", "-protocol_whitelist", "file"]
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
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
        return Decoded(pcm.samplerate, samples, bool(status or _DAMAGE.search(log.read(_MOST_LOG_BYTES))))
