"""Reads PCM from a stream that cannot seek: raw, or behind a WAV header whose lengths may be made up."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rtbss.audio import MAX_CHANNELS, MAX_RATE, MIN_RATE, Audio
from rtbss.errors import UsageError

Read = Callable[[int], bytes]
"""Gives up to that many bytes, and none only at the end."""

_KINDS = ("s16", "s24", "s32", "s40", "s48", "s56", "s64", "f32", "f64")
SAMPLE_TYPES = ("u8", *(kind + order for kind in _KINDS for order in ("le", "be")))
MADE_UP_LENGTHS = range(0x7F000000, 1 << 32)  # sox, arecord and ffmpeg each write their own into a pipe
RAW_ADVICE = "If it is raw PCM, give its format, as in --raw s16le,4,16000 (sample type, channels, rate)."

_MAX_HEADER_BYTES = 1 << 24
_READ_BYTES = 1 << 16
_CHUNK_COST = 256  # counted for each chunk on top of its size, so that endless empty ones end too


class BeyondLimits(UsageError):
    """The format was understood, so no other decoder need be tried."""


def check_limits(channels: int, samplerate: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS or not MIN_RATE <= samplerate <= MAX_RATE:
        raise BeyondLimits(
            f"{channels} channel(s) at {samplerate} Hz is beyond rtbss, which takes 1 to {MAX_CHANNELS} "
            f"channels at {MIN_RATE} to {MAX_RATE} Hz. Check the format, or convert it."
        )


@dataclass(frozen=True)
class PcmFormat:
    sample_type: str
    channels: int
    samplerate: int
    spare_byte: Literal["", "top", "unknown"] = ""
    """Of 24 bits in four bytes. The standard leaves the bottom one spare, and arecord the top one."""

    def __post_init__(self) -> None:
        if self.sample_type not in SAMPLE_TYPES:
            raise UsageError(
                f"Unknown sample type {self.sample_type!r}. Use one of {', '.join(SAMPLE_TYPES)}."
            )
        check_limits(self.channels, self.samplerate)

    @classmethod
    def parse(cls, text: str) -> "PcmFormat":
        try:
            sample_type, channels, rate = text.split(",")
            return cls(sample_type.strip().lower().replace("_", ""), int(channels), int(rate))
        except ValueError as error:
            raise UsageError(f"--raw {text!r} must be TYPE,CHANNELS,RATE, as in s16le,4,16000.") from error

    @property
    def sample_bytes(self) -> int:
        return int(self.sample_type[1:3]) // 8

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.sample_bytes

    def settled(self, data: bytes) -> "PcmFormat":
        """With its spare byte known, if these whole frames show it."""
        if self.spare_byte != "unknown" or not (words := np.frombuffer(data, "<u4")).any():
            return self
        is_top = (words & 0xFF).any() and np.isin(words >> 24, (0, 0xFF)).all()
        return replace(self, spare_byte="top" if is_top else "")

    def decoded(self, data: bytes) -> Audio:
        """Whole frames, as (frames, channels) from -1 to 1."""
        order, size = ">" if self.sample_type.endswith("be") else "<", self.sample_bytes
        if self.sample_type == "u8":
            samples = np.frombuffer(data, np.uint8) / 128 - 1
        elif self.sample_type.startswith("f"):
            samples = np.frombuffer(data, f"{order}f{size}")
        elif size in (2, 4, 8):
            integers = np.frombuffer(data, f"{order}i{size}")
            samples = (integers << 8 if self.spare_byte == "top" else integers) / 2.0 ** (8 * size - 1)
        else:
            narrow = np.frombuffer(data, np.uint8).reshape(-1, size)
            wide = np.pad(narrow, ((0, 0), (8 - size, 0) if order == "<" else (0, 8 - size)))
            samples = wide.view(f"{order}i8") / 2.0**63
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(np.float32).reshape(-1, self.channels)


@dataclass(frozen=True)
class WavHeader:
    pcm: PcmFormat
    data_bytes: int | None
    """As claimed. None where the writer did not know."""
    file_bytes: int
    """As claimed."""


def is_wav(start: bytes) -> bool:
    """Judged by the first 12 bytes."""
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(read: Read) -> tuple[PcmFormat, int | None]:
    """Read a stream up to the samples. Returns their format, and their length in bytes if it is known."""
    header = read_wav_header(read)
    length = header.data_bytes
    return header.pcm, None if length is None or length in MADE_UP_LENGTHS else length


def read_wav_header(read: Read) -> WavHeader:
    start = _exactly(read, 12)
    if not is_wav(start):
        raise UsageError(f"It has no WAV header. {RAW_ADVICE}")
    order = ">" if start[:4] == b"RIFX" else "<"
    file_bytes = 8 + struct.unpack(f"{order}I", start[4:8])[0]
    pcm, long_size, position, cost = None, None, 12, 0
    while True:
        name, size = struct.unpack(f"{order}4sI", _exactly(read, 8))
        position += 8
        if name == b"data":
            break
        cost += _CHUNK_COST + size
        if cost > _MAX_HEADER_BYTES:
            raise UsageError("Its WAV header claims over 16 MB before any sample. Write it again with sox.")
        body = _exactly(read, size + size % 2)
        position += len(body)
        if name == b"fmt ":
            pcm = _format(body, order)
        elif name == b"ds64" and size >= 16:
            riff_bytes, long_size = struct.unpack("<QQ", body[:16])
            file_bytes = 8 + riff_bytes
    if pcm is None:
        raise UsageError("Its WAV header has samples before their format. Write it again with sox.")
    if size == 0xFFFFFFFF:
        size = long_size or None
    elif size == 0 and not position + 8 <= file_bytes < MADE_UP_LENGTHS.start:
        size = None  # unless the header counts a chunk after them, no samples means "not known yet"
    return WavHeader(pcm, size, file_bytes)


def _format(body: bytes, order: str) -> PcmFormat:
    tag, channels, rate, _, stride, bits = struct.unpack(f"{order}HHIIHH", body.ljust(16, b"\0")[:16])
    used_bits = bits
    if tag == 0xFFFE and len(body) >= 28:
        used_bits, _, tag = struct.unpack(f"{order}HII", body[18:28])
        tag = tag & 0xFFFF or tag >> 16  # big-endian writers disagree on which half of the GUID has it
    if tag not in (1, 3):
        raise UsageError("It is a WAV that holds no plain PCM. Convert it with sox or ffmpeg.")
    size = stride // channels if channels and not stride % channels else 0
    sample_type = f"{'s' if tag == 1 else 'f'}{8 * size}{'le' if order == '<' else 'be'}"
    sample_type = "u8" if (tag, size) == (1, 1) else sample_type
    is_24_in_32 = sample_type == "s32le" and used_bits == 24
    if sample_type not in SAMPLE_TYPES or ((bits + 7) // 8 != size and not is_24_in_32):
        raise UsageError(
            f"Its WAV header is damaged: {channels} channel(s) of {bits} bits in {stride} bytes. {RAW_ADVICE}"
        )
    return PcmFormat(sample_type, channels, rate, "unknown" if is_24_in_32 else "")


def _exactly(read: Read, count: int) -> bytes:
    data = bytearray()
    while len(data) < count:
        if not (more := read(min(count - len(data), _READ_BYTES))):
            raise UsageError("It is empty, or ends within its WAV header. Check the program that wrote it.")
        data += more
    return bytes(data)


def read_samples(read: Read, pcm: PcmFormat, length: int | None = None) -> Iterator[Audio]:
    """The samples as they arrive, to the end of the stream or of `length` bytes."""
    stride, rest = pcm.frame_bytes, b""
    while length != 0 and (data := read(_READ_BYTES if length is None else min(length, _READ_BYTES))):
        length = None if length is None else length - len(data)
        data = rest + data
        whole = len(data) - len(data) % stride
        rest = data[whole:]
        if whole:
            pcm = pcm.settled(data[:whole])
            yield pcm.decoded(data[:whole])
