"""Reads PCM from a stream that cannot seek: raw, or behind a WAV header whose lengths may be made up."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rtbss.errors import UsageError
from rtbss.io.pieces import Audio

Read = Callable[[int], bytes]
"""Gives up to that many bytes, and none only at the end."""

SAMPLE_TYPES = (
    "u8",
    *(kind + order for kind in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")),
)
MOST_CHANNELS = 64
RATES = range(4_000, 384_001)
RAW_ADVICE = "If it is raw PCM, give its format, as in --raw s16le,4,16000 (sample type, channels, rate)."

_MOST_HEADER_BYTES = 1 << 24
_MADE_UP_LENGTH = 0x7F000000  # sox, arecord and ffmpeg each have their own, all above this
_READ_BYTES = 1 << 16


@dataclass(frozen=True)
class PcmFormat:
    sample_type: str
    channels: int
    samplerate: int

    def __post_init__(self) -> None:
        if self.sample_type not in SAMPLE_TYPES:
            raise UsageError(
                f"Unknown sample type {self.sample_type!r}. Use one of {', '.join(SAMPLE_TYPES)}."
            )
        if not 1 <= self.channels <= MOST_CHANNELS or self.samplerate not in RATES:
            raise UsageError(
                f"{self.channels} channel(s) at {self.samplerate} Hz is beyond rtbss, which takes 1 to "
                f"{MOST_CHANNELS} channels at {RATES[0]} to {RATES[-1]} Hz. Check the format, or convert it."
            )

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

    def decoded(self, data: bytes) -> Audio:
        """Whole frames, as (frames, channels) from -1 to 1."""
        order, size = ">" if self.sample_type.endswith("be") else "<", self.sample_bytes
        if self.sample_type == "u8":
            samples = np.frombuffer(data, np.uint8) / 128 - 1
        elif self.sample_type.startswith("f"):
            samples = np.frombuffer(data, f"{order}f{size}")
        else:
            narrow = np.frombuffer(data, np.uint8).reshape(-1, size)
            wide = np.pad(narrow, ((0, 0), (4 - size, 0) if order == "<" else (0, 4 - size)))
            samples = wide.view(f"{order}i4") / 2**31
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(np.float32).reshape(-1, self.channels)


def read_header(read: Read) -> tuple[PcmFormat, int | None]:
    """Read up to the samples. Returns their format, and their length in bytes if the header knows it."""
    start = _exactly(read, 12)
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise UsageError(f"It has no WAV header. {RAW_ADVICE}")
    order, found, passed = ">" if start[:4] == b"RIFX" else "<", None, 0
    while True:
        name, size = struct.unpack(f"{order}4sI", _exactly(read, 8))
        if name == b"data":
            if found is None:
                raise UsageError("Its WAV header has samples before their format. Write it again with sox.")
            return found, size if 0 < size < _MADE_UP_LENGTH else None
        passed += 256 + size
        if passed > _MOST_HEADER_BYTES:
            raise UsageError("Its WAV header claims over 16 MB before any sample. Write it again with sox.")
        body = _exactly(read, size + size % 2)
        if name == b"fmt ":
            found = _format(body, order)


def _format(body: bytes, order: str) -> PcmFormat:
    tag, channels, rate, _, stride = struct.unpack(f"{order}HHIIH", body.ljust(14, b"\0")[:14])
    if tag == 0xFFFE and len(body) >= 28:
        (tag,) = struct.unpack(f"{order}I", body[24:28])
    if tag not in (1, 3) or not channels or stride % channels:
        raise UsageError("Its WAV header is damaged, or is not for PCM. Convert it with sox or ffmpeg.")
    bits = 8 * stride // channels
    sample_type = f"{'s' if tag == 1 else 'f'}{bits}{'le' if order == '<' else 'be'}"
    return PcmFormat("u8" if (tag, bits) == (1, 8) else sample_type, channels, rate)


def _exactly(read: Read, count: int) -> bytes:
    data = bytearray()
    while len(data) < count:
        if not (more := read(min(count - len(data), _READ_BYTES))):
            raise UsageError("It is empty, or ends within its WAV header. Check the program that wrote it.")
        data += more
    return bytes(data)


def read_samples(read: Read, pcm: PcmFormat, length: int | None = None) -> Iterator[Audio]:
    """The samples as they arrive, to the end of the stream or of `length` bytes."""
    stride, rest = pcm.channels * pcm.sample_bytes, b""
    while length != 0 and (data := read(_READ_BYTES if length is None else min(length, _READ_BYTES))):
        length = None if length is None else length - len(data)
        data = rest + data
        whole = len(data) - len(data) % stride
        rest = data[whole:]
        if whole:
            yield pcm.decoded(data[:whole])
