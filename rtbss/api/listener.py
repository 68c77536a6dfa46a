"""`rtbss.listen`: the live engine as an iterator."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Literal, Self

import numpy as np

from rtbss.errors import UsageError
from rtbss.host.config.arrays import load_array
from rtbss.host.config.channels import parse_channels
from rtbss.host.config.checks import checked_setup
from rtbss.host.config.selection import choose_preset
from rtbss.host.engine.engine import Engine
from rtbss.host.builder.inputs import from_device
from rtbss.io.blocks import Piece
from rtbss.plugin import Audio

_MOST_UNREAD_SECONDS = 60
_PATIENCE_SECONDS = 30


def listen(
    device: str | None = None,
    preset: str | os.PathLike[str] | None = None,
    sources: int | Literal["auto"] = 2,
    params: Mapping[str, object] | None = None,
    *,
    channels: str | None = None,
    samplerate: int | None = None,
    array: str | os.PathLike[str] | None = None,
    duration: float | None = None,
) -> "Listener":
    """Start separating an input device. The arguments are those of `rtbss live`, as in channels="2-5".

    with rtbss.listen() as live:
        for block in live:  # (frames, sources) at live.samplerate
            ...
    """
    if not isinstance(channels, str | None):
        raise UsageError(f'channels must be text that counts from 1, as in "2-5" or "1,3", not {channels!r}.')
    if duration is not None and not 0 < duration < 1e9:
        raise UsageError(f"duration must be a number of seconds above 0, not {duration!r}.")
    choice = from_device(
        None if device is None else str(device),
        None if channels is None else parse_channels(channels),
        samplerate,
        patience=_PATIENCE_SECONDS,
        array=None if array is None else load_array(array),
    )
    setup = checked_setup(choice.source.samplerate, len(choice.channels), sources)
    chosen = choose_preset(preset, setup, params)
    return Listener(Engine(choice.source, chosen, sources, channels=choice.channels, duration=duration))


class Listener:
    """Iterates over (frames, sources) blocks. Separation runs on while the caller is busy.

    Lost sound comes out as silence, with a `RuntimeWarning`, so counting frames always tells the time.
    """

    def __init__(self, engine: Engine) -> None:
        self.samplerate = engine.source.samplerate
        self.outputs = engine.chain.outputs
        self._engine, self._closed = engine, False
        self._inbox = _Inbox(_MOST_UNREAD_SECONDS * self.samplerate)
        engine.add_writer(self._inbox)
        engine.start()

    def __iter__(self) -> Iterator[Audio]:
        """Leaving the loop, in whatever way, releases the device."""
        with self:
            while not self._closed and not self._engine.wait(0):
                yield from self._next_blocks(0.1)
            if not self._closed:
                self._engine.stop()
            while not self._closed and not self._inbox.is_empty():
                yield from self._next_blocks(0)
            if self._engine.error is not None:
                raise self._engine.error

    def _next_blocks(self, timeout: float) -> Iterator[Audio]:
        lost, block = self._inbox.take(timeout)
        for notice in self._engine.notices():
            warnings.warn(notice, RuntimeWarning, stacklevel=3)
        if lost:
            message = (
                f"The loop is over {_MOST_UNREAD_SECONDS} s behind, so old sound is lost. Do less in it."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        silent = lost + (block if isinstance(block, int) else 0)
        for start in range(0, silent, self.samplerate):
            yield np.zeros((min(self.samplerate, silent - start), self.outputs), np.float32)
        if not isinstance(block, int):
            yield block

    def close(self) -> None:
        """Release the device. A loop over the blocks ends."""
        if not self._closed:
            self._closed = True
            self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Inbox:
    """A writer that holds the latest outputs for another thread. A gap is held as its number of frames."""

    def __init__(self, most_frames: int) -> None:
        self._blocks: deque[tuple[int, Audio | None]] = deque()
        self._changed = threading.Condition()
        self._most, self._frames, self._lost = most_frames, 0, 0

    def write(self, piece: Piece) -> None:
        with self._changed:
            # A copy, because other writers share the piece and the caller may change its block.
            self._blocks.append((piece.frames, None if piece.outputs is None else piece.outputs.copy()))
            self._frames += piece.frames
            while self._frames > self._most and len(self._blocks) > 1:
                frames, _ = self._blocks.popleft()
                self._frames, self._lost = self._frames - frames, self._lost + frames
            self._changed.notify()

    def close(self, *, complete: bool = True) -> None:
        with self._changed:
            self._changed.notify()

    def is_empty(self) -> bool:
        return not self._blocks

    def take(self, timeout: float) -> tuple[int, Audio | int]:
        """The frames that were dropped unread, and what follows them."""
        with self._changed:
            if not self._blocks and not (self._changed.wait(timeout) and self._blocks):
                return 0, 0
            frames, block = self._blocks.popleft()
            lost, self._lost, self._frames = self._lost, 0, self._frames - frames
            return lost, frames if block is None else block
