"""`rtbss.listen`: the live engine as an iterator."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rtbss.errors import UsageError
from rtbss.events import LOGGER
from rtbss.host.builder import build_engine
from rtbss.host.config.arrays import load_array
from rtbss.host.config.channels import parse_channels
from rtbss.host.config.checks import check_examples, check_path
from rtbss.host.config.options import InputSpec, RunOptions
from rtbss.host.engine.engine import Engine
from rtbss.io.blocks import Block
from rtbss.plugin import Audio

_MAX_UNREAD_SECONDS = 60
_PATIENCE_SECONDS = 30
_WARNED_KINDS = (
    "input",
    "gap",
    "device-lost",
    "plugin-failed",
    "update-failed",
    "learner-stuck",
    "monitor-failed",
    "sink-failed",
)


def listen(
    device: str | None = None,
    preset: str | os.PathLike[str] | None = None,
    sources: int | Literal["auto"] | None = None,
    params: Mapping[str, object] | None = None,
    *,
    channels: str | None = None,
    samplerate: int | None = None,
    array: str | os.PathLike[str] | None = None,
    duration: float | None = None,
    model: str | os.PathLike[str] | None = None,
    examples: Mapping[int, ArrayLike] | None = None,
    late: Mapping[int, float] | None = None,
    record: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    monitor: str | None = None,
    output_device: str | None = None,
    virtual_mics: bool = False,
) -> "Listener":
    """Start separating an input device. The arguments are those of `rtbss live`, as in channels="2-5".

    with rtbss.listen() as live:
        for block in live:  # (frames, sources) at live.samplerate
            ...
    """
    if not isinstance(channels, str | None):
        raise UsageError(f'channels must be text that counts from 1, as in "2-5" or "1,3", not {channels!r}.')
    options = RunOptions(
        InputSpec("device", "" if device is None else str(device)),
        None if channels is None else tuple(parse_channels(channels)),
        preset,
        sources,
        params,
        model,
        check_examples(examples),
        None if array is None else load_array(array),
        samplerate=samplerate,
        duration=duration,
        reconnect=_PATIENCE_SECONDS,
        caller="python",
        late=late,
        record=None if record is None else check_path(record, "record"),
        overwrite=bool(overwrite),
        monitor=None if monitor is None else str(monitor),
        output_device=None if output_device is None else str(output_device),
        virtual_mics=bool(virtual_mics),
    )
    return Listener(build_engine(options))


class Listener:
    """Iterates over (frames, sources) blocks. Separation runs on while the caller is busy.

    Lost sound comes out as silence, with a `RuntimeWarning`, so counting frames always tells the time.
    Every event of the run goes to the logger "rtbss".
    """

    def __init__(self, engine: Engine) -> None:
        self.samplerate = engine.input.samplerate
        self.outputs = engine.chain.outputs
        self._engine, self._closed = engine, False
        self._inbox = _Inbox(_MAX_UNREAD_SECONDS * self.samplerate)
        engine.add_sink(self._inbox)
        engine.start()

    @property
    def directions(self) -> list[float | None]:
        """Each output's azimuth in degrees, or None while it is unknown. Empty without an array profile."""
        return list(self._engine.details.get("directions", ()))

    def save_model(self, path: str | os.PathLike[str]) -> None:
        """Write what has been learned so far, and replace any file at that path."""
        if self._closed:
            raise UsageError("The listener is closed. Save the model before you leave the loop.")
        self._engine.save_model(path)

    def __iter__(self) -> Iterator[Audio]:
        """Leaving the loop, in whatever way, releases the device."""
        with self:
            while not self._closed and not self._engine.wait(0):
                yield from self._next_blocks(0.1)
            if not self._closed:
                self._engine.stop()
            while not self._closed and not self._inbox.is_empty():
                yield from self._next_blocks(0)
            yield from () if self._closed else self._next_blocks(0)  # for the last events
            if self._engine.error is not None:
                raise self._engine.error

    def _next_blocks(self, timeout: float) -> Iterator[Audio]:
        lost, block = self._inbox.take(timeout)
        for event in self._engine.events.take():
            if event.kind not in _WARNED_KINDS or LOGGER.hasHandlers():  # or it would be printed twice
                event.log()
            if event.kind in _WARNED_KINDS:
                warnings.warn(event.text, RuntimeWarning, stacklevel=3)
        if lost:
            message = f"The loop is over {_MAX_UNREAD_SECONDS} s behind, so old sound is lost. Do less in it."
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
            for event in self._engine.events.take():  # the verdict comes last
                event.log()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Inbox:
    """A sink that holds the latest outputs for another thread. A gap is held as its number of frames."""

    def __init__(self, most_frames: int) -> None:
        self._blocks: deque[tuple[int, Audio | None]] = deque()
        self._changed = threading.Condition()
        self._most, self._frames, self._lost = most_frames, 0, 0

    def write(self, block: Block) -> None:
        with self._changed:
            # A copy, because other sinks share the block and the caller may change its block.
            self._blocks.append((block.frames, None if block.outputs is None else block.outputs.copy()))
            self._frames += block.frames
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
