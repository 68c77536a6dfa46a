"""Standard input and output as streams of sound."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from rtbss.errors import Fault, UsageError
from rtbss.io.blocks import Block
from rtbss.io.read.pcm import PcmFormat, read_header, read_samples
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.io.record import wav

_SILENCE_FRAMES = 1 << 14


class PipeClosed(Fault):
    """The reader has had enough, which is how a pipeline ends."""


def pipe_input(raw: PcmFormat | None, path: Path | None = None, *, paced: bool = False) -> PrefetchedInput:
    """Standard input, or the named pipe at `path`."""
    name = "standard input" if path is None else path.name
    if path is None and os.isatty(0):
        raise UsageError("--input - reads sound from a pipe, and this is a terminal. Pipe a WAV stream in.")
    with ExitStack() as opened:
        try:
            descriptor = 0 if path is None else opened.enter_context(path.open("rb", buffering=0)).fileno()
            read = partial(os.read, descriptor)  # unbuffered: a blocked buffered read would hold up the exit
            pcm, length = (raw, None) if raw else read_header(read)
        except (UsageError, OSError) as error:
            raise UsageError(f"Cannot read {path or name}. {error}") from error
        blocks, release = read_samples(read, pcm, length), opened.pop_all().close
    return PrefetchedInput(name, pcm.samplerate, pcm.channels, blocks, paced=paced, release=release)


@contextmanager
def reserved_stdout() -> Iterator[int]:
    """A descriptor for standard output. Whatever a plugin prints meanwhile goes to standard error."""
    try:
        descriptor = os.dup(1)
    except OSError as error:
        raise UsageError(
            "--output - writes to standard output, which is closed. Pipe it somewhere."
        ) from error
    os.dup2(2, 1)
    try:
        yield descriptor
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(descriptor, 1)
        os.close(descriptor)


class PipeOutput:
    """The outputs as the channels of one stream, aligned with the input. A gap is silence."""

    def __init__(
        self, descriptor: int, samplerate: int, channels: int, encoding: str, *, headerless: bool
    ) -> None:
        if os.isatty(descriptor):
            raise UsageError(
                "--output - writes sound, and this is a terminal. Pipe it into a program or a file."
            )
        if encoding not in wav.BITS:
            raise UsageError(f"--output - cannot carry {encoding}. Use --format {' or '.join(wav.BITS)}.")
        self._descriptor, self._channels, self._encoding = descriptor, channels, encoding
        self._unsent = b"" if headerless else wav.header(samplerate, channels, encoding, None)

    def write(self, block: Block) -> None:
        if block.outputs is not None:
            self._send(wav.encoded(block.outputs, self._encoding))
            return
        for start in range(0, block.frames, _SILENCE_FRAMES):
            silence = np.zeros((min(_SILENCE_FRAMES, block.frames - start), self._channels), np.float32)
            self._send(wav.encoded(silence, self._encoding))

    def close(self, *, complete: bool = True) -> None:
        self._send(b"")

    def _send(self, data: bytes) -> None:
        rest, self._unsent = memoryview(self._unsent + data), b""
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            if isinstance(error, BrokenPipeError) or (sys.platform, error.errno) == ("win32", errno.EINVAL):
                raise PipeClosed("The program that read the output has ended.") from error
            raise Fault(f"Cannot write to standard output: {error.strerror}. Check where it goes.") from error
