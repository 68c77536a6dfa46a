"""Makes FLAC of a finished WAV."""

import errno
import shutil
from pathlib import Path

import soundfile

from rtbss.io.atomic import replacing

_MAX_CHANNELS = 8
_NEARLY_FULL_BYTES = 1 << 20


def write_flac(path: Path) -> Path | None:
    """The 24-bit FLAC written beside the WAV, or None where FLAC cannot hold it. Raises `OSError`."""
    with path.open("rb") as source, soundfile.SoundFile(source) as wav:
        if wav.channels > _MAX_CHANNELS or not wav.frames:
            return None
        target = path.with_suffix(".flac")
        with replacing(target) as file:
            try:
                with soundfile.SoundFile(
                    file.fileno(), "w", wav.samplerate, wav.channels, "PCM_24", format="FLAC", closefd=False
                ) as flac:
                    for block in wav.blocks(1 << 16, dtype="int32"):
                        flac.write(block)
                is_whole = _reads_to_the_end(Path(file.name), wav.frames)
            except soundfile.SoundFileError:
                is_whole = False
            if not is_whole:  # libsndfile gives no cause
                is_full = shutil.disk_usage(path.parent).free < _NEARLY_FULL_BYTES
                cause = "no space is left" if is_full else "the encoder failed"
                raise OSError(errno.EIO, f"{path.name} stays WAV, as {cause}")
    return target


def _reads_to_the_end(path: Path, frames: int) -> bool:
    """The encoder's last write comes on closing, and its failure is not reported."""
    with path.open("rb") as file, soundfile.SoundFile(file) as flac:
        flac.seek(frames - 1)
        return bool(flac.frames == frames and len(flac.read()) == 1)
