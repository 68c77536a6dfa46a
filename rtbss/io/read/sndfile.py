"""Decodes with libsndfile, and notices where it passes over damage or stops early without a word."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import soundfile

from rtbss.audio import Audio
from rtbss.io.read.pcm import MADE_UP_LENGTHS, PcmFormat
from rtbss.io.read.slices import unreadable

_EXACTLY_SEEKABLE = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_SAMPLE_KINDS = {"PCM_16": "s16", "PCM_24": "s24", "PCM_32": "s32", "FLOAT": "f32", "DOUBLE": "f64"}
_BIG_ENDIAN_FORMATS = ("AIFF", "CAF", "AU")
_BLOCK_FRAMES = 1 << 10  # at most this much is lost before the damage in a compressed file
_MAX_TAG_BYTES = 512
_UNKNOWN_FRAMES = 1 << 36
# libsndfile mends a wrong length, and says so only in its log.
_MENDED_LENGTH = re.compile(r"^ *(?:data|SSND|riff|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_UNFINISHED_OGG = "lacks an end-of-stream bit"
_FROM_VORBIS_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_OGG_HEADER_BYTES = 4096
# sox and libsndfile write the channels as they come, and Opus's mapping families beyond 1 have no order.
# libsndfile's Opus names no encoder at all.
_IN_WAV_ORDER = re.compile(
    rb"ENCODER=libsndfile|Processed by SoX|OpusHead.{10}[^\x01]|OpusTags.{4}libopus[^\x00]*\x00{4}", re.DOTALL
)


class Sound(soundfile.SoundFile):
    def __init__(self, path: Path) -> None:
        # It owns this descriptor, and closes it on failure too. A name could be one that it cannot open.
        self._descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        self._path = path
        super().__init__(self._descriptor)

    def seekable(self) -> bool:
        """Or soundfile would seek after every read, which restarts an MP3's decoder and alters samples."""
        return False

    @property
    def is_uncompressed(self) -> bool:
        """Then it can be sliced. Otherwise its length may be a lie, and its seeks inexact."""
        return self.subtype.startswith(_EXACTLY_SEEKABLE) and self.format != "FLAC"

    @property
    def position(self) -> int:
        """In bytes. An uncompressed file is opened at its first sample."""
        return os.lseek(self._descriptor, 0, os.SEEK_CUR)

    def as_pcm(self) -> PcmFormat | None:
        """For reading past the length in its header. None where its layout is not known to be plain."""
        if self.format not in (*_BIG_ENDIAN_FORMATS, "W64") or self.subtype not in _SAMPLE_KINDS:
            return None
        order = "le" if self.endian == "LITTLE" or self.format == "W64" else "be"
        return PcmFormat(_SAMPLE_KINDS[self.subtype] + order, self.channels, self.samplerate)

    def __len__(self) -> int:
        return int(self.frames)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        try:
            self.seek(start)
            return self.read(max(stop - start, 0), "float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise unreadable(self._path, error) from error

    def read_blocks(self) -> Iterator[Audio]:
        """From the start, as far as it can be read."""
        order = self._channel_order()
        with suppress(soundfile.SoundFileError):  # a truncated file ends in an error
            while len(block := self.read(_BLOCK_FRAMES, "float32", always_2d=True)):
                yield block[:, order]

    def _channel_order(self) -> list[int] | slice:
        """Encoders put Ogg's channels in the order of the Vorbis standard, and libsndfile leaves them so."""
        if self.format != "OGG" or self.channels not in _FROM_VORBIS_ORDER:
            return slice(None)
        with self._path.open("rb") as file:
            header = file.read(_OGG_HEADER_BYTES)
        return slice(None) if _IN_WAV_ORDER.search(header) else _FROM_VORBIS_ORDER[self.channels]

    def stopped_early(self) -> bool:
        """After `read_blocks`: as in joined files, an MP3 whose length it guessed, or after damage."""
        unread = os.fstat(self._descriptor).st_size - self.position
        return self.format in ("MP3", "OGG", "FLAC") and unread > _MAX_TAG_BYTES

    def is_damaged(self, frames_read: int) -> bool:
        if frames_read < len(self) < _UNKNOWN_FRAMES and (self.format != "MP3" or self._states_its_length()):
            return True
        lengths = [(int(claimed), int(real)) for claimed, real in _MENDED_LENGTH.findall(self.extra_info)]
        return _UNFINISHED_OGG in self.extra_info or any(
            real + 1 < claimed < MADE_UP_LENGTHS.start for claimed, real in lengths
        )

    def _states_its_length(self) -> bool:
        """Whether this MP3's first frame, after any ID3 tag, is a Xing or Info header."""
        with self._path.open("rb") as file:
            tag = file.read(10)
            size = sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
            file.seek(len(tag) + size if tag.startswith(b"ID3") else 0)
            return re.search(b"Xing|Info", file.read(64)) is not None
