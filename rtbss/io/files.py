"""Audio files of any common kind, read by slices so that none has to fit in memory."""

import os
import shutil
import stat
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr

from rtbss.errors import Fault, UsageError
from rtbss.io.pcm import RAW_ADVICE, PcmFormat, read_header, read_samples
from rtbss.io.pieces import Audio
from rtbss.io.slices import Sliceable
from rtbss.io.spool import Spool

_PIECE = 1 << 14
_EXACTLY_SEEKABLE = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class AudioFile:
    """A slice of frames gives float32 of shape (frames, channels)."""

    def __init__(self, name: str, samplerate: int, parts: Sequence[Sliceable], opened: ExitStack) -> None:
        """`parts` hold its channels, side by side. A short one is padded with silence."""
        self.name, self.samplerate = name, samplerate
        self.warnings: list[str] = []
        self.picked: list[int] | slice = slice(None)
        """The channels to give, counted from 0."""
        self._parts, self._opened = parts, opened
        self.channels = self[:0].shape[1]

    def __len__(self) -> int:
        return max(len(part) for part in self._parts)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        slices = [part[start : max(start, stop)] for part in self._parts]
        padded = [np.pad(audio, ((0, max(stop - start, 0) - len(audio)), (0, 0))) for audio in slices]
        return np.ascontiguousarray(np.concatenate(padded, axis=1)[:, self.picked])

    def pieces(self) -> Iterator[Audio]:
        return (self[start : start + _PIECE] for start in range(0, len(self), _PIECE))

    def close(self) -> None:
        self._opened.close()


class _Seekable:
    def __init__(self, file: soundfile.SoundFile, path: Path) -> None:
        self._file, self._path = file, path

    def __len__(self) -> int:
        return int(self._file.frames)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        try:
            self._file.seek(start)
            return self._file.read(max(stop - start, 0), "float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise Fault(f"Cannot read {self._path} any further: {error}. Check its disk.") from error


def open_audio(path: Path, raw: PcmFormat | None = None) -> AudioFile:
    with ExitStack() as opened:
        try:
            file = opened.enter_context(path.open("rb", buffering=0))
            samplerate, samples = _decoded(path, file, raw, opened)
            if not len(samples):
                raise UsageError("It holds no samples. Check the recording.")
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except UsageError as error:
            raise UsageError(f"Cannot read {path}. {error}") from error
        return AudioFile(path.name, samplerate, [samples], opened.pop_all())


def open_microphones(paths: Sequence[Path], raw: PcmFormat | None = None) -> AudioFile:
    """Several files as the channels of one recording, at the highest of their rates."""
    with ExitStack() as opened:
        files = [opened.enter_context(closing(open_audio(path, raw))) for path in paths]
        rate = max(file.samplerate for file in files)
        parts = [
            file if file.samplerate == rate else _spooled(_resampled(file, rate), opened) for file in files
        ]
        joined = AudioFile(", ".join(file.name for file in files), rate, parts, opened.pop_all())
    for file, part in zip(files, parts, strict=True):
        if file.samplerate != rate:
            joined.warnings.append(f"{file.name} is resampled from {file.samplerate} to {rate} Hz.")
        if short := len(joined) - len(part):
            joined.warnings.append(f"{file.name} is {short / rate:.3g} s short, and is padded with silence.")
    return joined


def read_at(path: Path, samplerate: int, most_seconds: float) -> Audio:
    """The start of a file, at that rate."""
    with closing(open_audio(path)) as file:
        audio = file[: round(most_seconds * file.samplerate)]
        return audio if file.samplerate == samplerate else soxr.resample(audio, file.samplerate, samplerate)


def _resampled(file: AudioFile, samplerate: int) -> Iterator[Audio]:
    resampler = soxr.ResampleStream(file.samplerate, samplerate, file.channels)
    yield from (resampler.resample_chunk(piece) for piece in file.pieces())
    yield resampler.resample_chunk(file[:0], last=True)


def _spooled(pieces: Iterable[Audio], opened: ExitStack) -> Spool:
    return opened.enter_context(closing(Spool(pieces)))


def _decoded(path: Path, file: BinaryIO, raw: PcmFormat | None, opened: ExitStack) -> tuple[int, Sliceable]:
    """By the first of these that can: libsndfile, our reader of streamed WAV, ffmpeg."""
    status = os.fstat(file.fileno())
    if raw is not None or not stat.S_ISREG(status.st_mode):
        pcm, length = (raw, None) if raw else read_header(file.read)
        return pcm.samplerate, _spooled(read_samples(file.read, pcm, length), opened)
    if not status.st_size:
        raise UsageError("The file is empty. Check the recording.")
    with suppress(soundfile.SoundFileError):
        sound = opened.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
        PcmFormat("f32le", sound.channels, sound.samplerate)  # refuses what is beyond the limits
        if sound.subtype.startswith(_EXACTLY_SEEKABLE) and sound.format != "FLAC":
            samples: Sliceable = _Seekable(sound, path)
        else:  # these headers may lie about the length, and seeks may be inexact
            samples = _spooled(_as_far_as_readable(sound), opened)
        if len(samples):
            return sound.samplerate, samples
    file.seek(0)
    try:
        pcm, length = read_header(file.read)
    except UsageError as error:
        file.seek(0)
        return _through_ffmpeg(path, opened, str(error) if file.read(3) in (b"RIF", b"RF6") else "")
    return pcm.samplerate, _spooled(read_samples(file.read, pcm, length), opened)


def _as_far_as_readable(sound: soundfile.SoundFile) -> Iterator[Audio]:
    with suppress(soundfile.SoundFileError):  # a truncated file ends in an error
        while len(piece := sound.read(_PIECE // 16, "float32", always_2d=True)):
            yield piece


def _through_ffmpeg(path: Path, opened: ExitStack, reason: str) -> tuple[int, Sliceable]:
    if shutil.which("ffmpeg") is None:
        raise UsageError(
            reason or f"Its format is unknown. For M4A and the like, install ffmpeg. {RAW_ADVICE}"
        )
    # Only local files, so that a playlist in disguise cannot make it fetch anything.
    command = ["ffmpeg", "-nostdin", "-v", "quiet", "-protocol_whitelist", "file", "-i", f"file:{path}"]
    command += ["-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as ffmpeg:
        assert ffmpeg.stdout is not None
        try:
            pcm, _ = read_header(ffmpeg.stdout.read)
            return pcm.samplerate, _spooled(read_samples(ffmpeg.stdout.read, pcm), opened)
        except UsageError as error:
            raise UsageError(reason or f"It is not audio in any known format. {RAW_ADVICE}") from error
        finally:
            ffmpeg.kill()
