"""Audio files of any common kind, read by slices so that none has to fit in memory."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import soxr

from rtbss.audio import Audio
from rtbss.errors import UsageError
from rtbss.io.read.decoders import Decoder
from rtbss.io.read.pcm import PcmFormat
from rtbss.io.read.slices import Sliceable

_BLOCK_FRAMES = 1 << 14


class AudioFile:
    """A slice of frames gives float32 of shape (frames, channels)."""

    def __init__(self, name: str, samplerate: int, parts: Sequence[Sliceable], opened: ExitStack) -> None:
        """`parts` hold its channels, side by side. A short one is padded with silence."""
        self.name, self.samplerate = name, samplerate
        self.warnings: list[str] = []
        self.notes: list[str] = []
        """What was done to it that is no cause for worry."""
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

    def blocks(self) -> Iterator[Audio]:
        return (self[start : start + _BLOCK_FRAMES] for start in range(0, len(self), _BLOCK_FRAMES))

    def close(self) -> None:
        self._opened.close()


def open_audio(path: Path, raw: PcmFormat | None = None) -> AudioFile:
    with ExitStack() as opened:
        try:
            decoder = Decoder(path, opened)
            samplerate, samples = decoder.decode(raw)
            if not len(samples):
                raise UsageError("It holds no samples. Check the recording.")
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except UsageError as error:
            raise UsageError(f"Cannot read {path}. {error}") from error
        file = AudioFile(path.name, samplerate, [samples], opened.pop_all())
    file.warnings = [f"{path.name} {warning}" for warning in decoder.warnings]
    return file


def read_at(path: Path, samplerate: int, most_seconds: float) -> Audio:
    """The start of a file, at that rate."""
    with closing(open_audio(path)) as file:
        audio = file[: round(most_seconds * file.samplerate)]
        return audio if file.samplerate == samplerate else soxr.resample(audio, file.samplerate, samplerate)


def resample_blocks(file: AudioFile, samplerate: float) -> Iterator[Audio]:
    resampler = soxr.ResampleStream(file.samplerate, samplerate, file.channels)
    yield from (resampler.resample_chunk(block) for block in file.blocks())
    yield resampler.resample_chunk(file[:0], last=True)
