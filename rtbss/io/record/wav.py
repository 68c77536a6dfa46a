"""Writes WAV that is whole at every moment: libsndfile's is not until closed, nor beyond 4 GiB."""

import errno
import os
import struct
from pathlib import Path

import numpy as np

from rtbss.audio import Audio
from rtbss.io.atomic import replacing, sync

BITS = {"float": 32, "16": 16, "24": 24}
UNKNOWN = 0xFFFFFFFF


def encoded(audio: Audio, encoding: str) -> bytes:
    if encoding == "float":
        return audio.astype("<f4", copy=False).tobytes()
    bits = BITS[encoding]
    full = 2 ** (bits - 1)
    samples = np.round(np.nan_to_num(audio).clip(-1, 1) * full).clip(-full, full - 1).astype("<i4", order="C")
    return samples.view(np.uint8).reshape(-1, 4)[:, : bits // 8].tobytes()


def header(samplerate: int, channels: int, encoding: str, frames: int | None) -> bytes:
    """Of one length for any number of frames, so that it can turn into RF64 (EBU Tech 3306) in place.

    None is for a stream, whose length is not known.
    """
    stride = channels * BITS[encoding] // 8
    tag = 3 if encoding == "float" else 1
    fmt = struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, tag, channels, samplerate, samplerate * stride, stride, BITS[encoding], 0
    )
    if frames is None:
        return struct.pack("<4sI4s", b"RIFF", UNKNOWN, b"WAVE") + fmt + struct.pack("<4sI", b"data", UNKNOWN)
    data = frames * stride
    riff = 4 + 36 + len(fmt) + 8 + data + data % 2
    if riff < UNKNOWN:
        start = struct.pack("<4sI4s4sI28x", b"RIFF", riff, b"WAVE", b"JUNK", 28)
        return start + fmt + struct.pack("<4sI", b"data", data)
    start = struct.pack("<4sI4s4sIQQQI", b"RF64", UNKNOWN, b"WAVE", b"ds64", 28, riff, data, frames, 0)
    return start + fmt + struct.pack("<4sI", b"data", UNKNOWN)


class WavWriter:
    """Samples go out before the header that counts them, so a crash leaves a valid file."""

    def __init__(self, path: Path, samplerate: int, channels: int, encoding: str = "float") -> None:
        self.path = path
        self.frames = 0
        self._format = samplerate, channels, encoding
        self._stride = channels * BITS[encoding] // 8
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, f"{path.name} is in the way")
        with replacing(path) as file:  # or a kill could leave it with no header
            self._start = file.write(header(*self._format, 0))
        self._file = path.open("r+b", buffering=0)

    def write(self, audio: Audio) -> None:
        self._put(self._start + self.frames * self._stride, encoded(audio, self._format[2]))
        self._count(self.frames + len(audio))

    def resize(self, frames: int) -> None:
        """Cut it, or fill it with silence, to that length."""
        size = frames * self._stride
        self._file.truncate(self._start + size + size % 2)
        self._count(frames)

    def _count(self, frames: int) -> None:
        self._put(0, header(*self._format, frames))
        self.frames = frames

    def _put(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        sync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
