"""Gets the samples out of one file, with the first that can: our reader of PCM, libsndfile, ffmpeg."""

import os
import stat
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO, Literal

import soundfile

from rtbss.audio import Audio
from rtbss.errors import UsageError
from rtbss.io.read import ffmpeg
from rtbss.io.read.pcm import (
    MADE_UP_LENGTHS,
    RAW_ADVICE,
    BeyondLimits,
    PcmFormat,
    WavHeader,
    check_limits,
    is_wav,
    read_header,
    read_samples,
    read_wav_header,
)
from rtbss.io.read.slices import Sliceable, unreadable
from rtbss.io.read.sndfile import Sound
from rtbss.io.read.spool import Spool

_HEADERLESS_SUFFIXES = (".raw", ".pcm")
_SCAN_FRAMES = 1 << 14
_WAV_LIMIT = 1 << 32
_PADDING_SECONDS = 0.05  # by which two decoders may differ at the end of a whole file


class Decoder:
    def __init__(self, path: Path, opened: ExitStack) -> None:
        """What has to stay open for the samples to be read is left on `opened`."""
        self.warnings: list[str] = []
        """Each follows the file's name."""
        self._path, self._opened = path, opened
        self._is_damaged = False
        self._file: BinaryIO = opened.enter_context(path.open("rb"))
        self._status = os.fstat(self._file.fileno())

    def decode(self, raw: PcmFormat | None) -> tuple[int, Sliceable]:
        """The sample rate and the samples."""
        file = self._file
        if not stat.S_ISREG(self._status.st_mode):
            pcm, length = (raw, None) if raw else read_header(file.read)
            return pcm.samplerate, self._spooled(read_samples(file.read, pcm, length))
        if not self._status.st_size:
            raise UsageError("The file is empty. Check the recording.")
        try:
            header = read_wav_header(file.read)
        except UsageError as error:
            if raw is not None:
                return raw.samplerate, _Pcm(self._path, file, raw, 0, self._status.st_size)
            return self._by_other_means(error)
        if raw is not None:
            self.warnings.append("has a WAV header, which is used in place of --raw.")
        start = file.tell()
        return header.pcm.samplerate, _Pcm(self._path, file, header.pcm, start, self._length(header, start))

    def _length(self, header: WavHeader, start: int) -> int:
        """The bytes of samples that are really there, whatever the header claims."""
        claimed, present = header.data_bytes, self._status.st_size - start
        per_second = header.pcm.frame_bytes * header.pcm.samplerate
        if claimed is None:
            return present
        if header.file_bytes == self._status.st_size and claimed <= present:
            return claimed
        if present - claimed >= _WAV_LIMIT and not (self._status.st_size - header.file_bytes) % _WAV_LIMIT:
            return claimed + (present - claimed) // _WAV_LIMIT * _WAV_LIMIT  # its writer's count wrapped
        if claimed in MADE_UP_LENGTHS:
            return present
        if claimed > present:
            held, whole = present / per_second, claimed / per_second
            self.warnings.append(f"is cut short: it holds {held:.4g} s of the {whole:.4g} s that it claims.")
            return present
        spare, ends_there = present - claimed, header.file_bytes <= start + claimed + 1
        if ends_there and spare > header.pcm.frame_bytes and not self._has_tag_at(start + claimed):
            self._warn_of_more(spare / per_second)
            return present  # its recorder died before it updated the header
        return claimed

    def _read_at(self, position: int, count: int) -> bytes:
        self._file.seek(position)
        return self._file.read(count)

    def _has_tag_at(self, position: int, order: Literal["little", "big"] = "little") -> bool:
        """Whether a chunk or an ID3 tag starts there, or after a byte of padding."""
        start = self._read_at(position, 9)
        for data in (start, start[1:]):
            fits = int.from_bytes(data[4:8], order) <= self._status.st_size - position
            if data.startswith((b"ID3", b"TAG")) or (data[:4].rstrip().isalnum() and fits):
                return True
        return False

    def _by_other_means(self, wav_error: UsageError) -> tuple[int, Sliceable]:
        if isinstance(wav_error, BeyondLimits):
            raise wav_error
        claims_wav = is_wav(self._read_at(0, 12))
        # Decoders that guess can take raw samples for MP3, and would give noise without a word.
        if self._path.suffix.lower() in _HEADERLESS_SUFFIXES and not claims_wav:
            raise UsageError(f"It has no header. {RAW_ADVICE}")
        if decoded := self._by_libsndfile() or self._by_ffmpeg():
            if self._is_damaged:
                seconds = len(decoded[1]) / decoded[0]
                self.warnings.append(f"seems cut short or damaged: {seconds:.4g} s could be read.")
            return decoded
        if claims_wav:
            raise wav_error
        if not ffmpeg.is_installed():
            raise UsageError(f"Its format is unknown. For M4A and the like, install ffmpeg. {RAW_ADVICE}")
        if ffmpeg.has_only_pictures(self._path):
            raise UsageError("It has pictures, but no audio track.")
        raise UsageError(f"It is damaged, or holds no audio in any known format. {RAW_ADVICE}")

    def _by_libsndfile(self) -> tuple[int, Sliceable] | None:
        try:
            sound = self._opened.enter_context(Sound(self._path))
        except soundfile.SoundFileError:
            return None
        check_limits(sound.channels, sound.samplerate)
        if sound.is_uncompressed and not len(sound):
            return sound.samplerate, self._uncounted(sound)
        if sound.format == "W64" and (pcm := sound.as_pcm()):
            start, end = self._between_headers(first := sound.position)
            if start != first:
                return sound.samplerate, _Pcm(self._path, self._file, pcm, start, end - start)
        samples = sound if sound.is_uncompressed else self._spooled(sound.read_blocks())
        if not len(samples):
            return None
        seconds = len(samples) / sound.samplerate
        self._is_damaged = sound.is_damaged(len(samples))
        if sound.stopped_early():
            if longer := self._by_ffmpeg(longer_than=seconds + _PADDING_SECONDS):
                return longer
            if not ffmpeg.is_installed():
                self.warnings.append(
                    f"may hold more than the {seconds:.4g} s that were read. Install ffmpeg."
                )
        return sound.samplerate, samples

    def _uncounted(self, sound: Sound) -> Sliceable:
        """What follows a header that claims no samples, as a recorder leaves it when it dies."""
        start, end = self._between_headers(sound.position)
        spare = end - start
        if spare <= 0 or self._has_tag_at(start, "big"):
            return sound
        if (pcm := sound.as_pcm()) is None:
            raise UsageError(f"Its header is unfinished: it counts no samples, but {spare} bytes follow.")
        self._warn_of_more(spare / pcm.frame_bytes / pcm.samplerate)
        return _Pcm(self._path, self._file, pcm, start, spare)

    def _between_headers(self, size: int) -> tuple[int, int]:
        """The span of the samples. In a pipe, libsndfile appends each header that it means to update."""
        opening = self._read_at(0, 8)
        start, end = size, self._status.st_size
        if self._read_at(start, 8) == opening:
            start += size
        if end - size >= start and self._read_at(end - size, 8) == opening:
            end -= size
        return start, end

    def _warn_of_more(self, seconds: float) -> None:
        self.warnings.append(f"holds {seconds:.3g} s more than its header says.")

    def _by_ffmpeg(self, longer_than: float = 0) -> tuple[int, Sliceable] | None:
        if (decoded := ffmpeg.decode(self._path)) is None:
            return None
        self._opened.callback(decoded.samples.close)
        if len(decoded.samples) / decoded.samplerate <= longer_than:
            return None
        self._is_damaged |= decoded.is_damaged
        return decoded.samplerate, decoded.samples

    def _spooled(self, blocks: Iterable[Audio]) -> Spool:
        return self._opened.enter_context(closing(Spool(blocks)))


class _Pcm:
    """`length` bytes of samples from `start` on, read in place."""

    def __init__(self, path: Path, file: BinaryIO, pcm: PcmFormat, start: int, length: int) -> None:
        self._path, self._file, self._pcm, self._start = path, file, pcm, start
        self._frames = length // pcm.frame_bytes
        for first in range(0, self._frames, _SCAN_FRAMES):
            if self._pcm.spare_byte != "unknown":
                break
            self._pcm = pcm.settled(self._bytes(slice(first, first + _SCAN_FRAMES)))

    def __len__(self) -> int:
        return self._frames

    def __getitem__(self, frames: slice) -> Audio:
        return self._pcm.decoded(self._bytes(frames))

    def _bytes(self, frames: slice) -> bytes:
        start, stop, _ = frames.indices(self._frames)
        count = max(stop - start, 0) * self._pcm.frame_bytes
        try:
            self._file.seek(self._start + start * self._pcm.frame_bytes)
            data = self._file.read(count)
        except OSError as error:
            raise unreadable(self._path, error.strerror) from error
        if len(data) < count:
            raise unreadable(self._path, "it has become shorter")
        return data
