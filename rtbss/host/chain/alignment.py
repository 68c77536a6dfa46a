"""Lines the outputs up with the input that they came from, and keeps the gaps in their places."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from itertools import chain
from typing import Any, Protocol

import numpy as np

from rtbss.io.blocks import Block
from rtbss.plugin import Audio, Recording

BLOCK_FRAMES = 1 << 15


class Processor(Protocol):
    latency: int
    activity: Audio | None
    """For the frames that `process` last returned."""

    def process(self, block: Audio, /) -> Audio: ...


def widen(outputs: Audio, width: int) -> Audio:
    return np.pad(outputs, ((0, 0), (0, width - outputs.shape[1]))) if width > outputs.shape[1] else outputs


def concatenate(parts: list[Audio]) -> Audio:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widen(part, width) for part in parts])


def join_activity(parts: list[tuple[Audio, Audio | None]]) -> Audio | None:
    """Of (outputs, activity) in a row, the activity end to end."""
    if all(activity is None for _, activity in parts):
        return None
    return concatenate(
        [np.full_like(out, np.nan) if activity is None else activity for out, activity in parts]
    )


def process_aligned(processor: Processor, recording: Recording) -> Generator[Block, None, None]:
    """What `processor` makes of a whole signal, with its latency taken out."""
    blocks = (recording[start : start + BLOCK_FRAMES] for start in range(0, len(recording), BLOCK_FRAMES))
    tail = np.zeros((processor.latency, recording[:0].shape[1]), np.float32)
    aligner = LatencyAligner(processor.latency)
    for block in filter(len, chain(blocks, [tail])):
        if block is not tail:
            aligner.add_input(block)
        aligner.add_outputs(processor.process(block), processor.activity)
        yield from aligner.take()


class LatencyAligner:
    def __init__(self, latency: int) -> None:
        self._early = latency
        self._waiting: deque[Block] = deque()
        self._outputs: list[tuple[Audio, Audio | None]] = []

    def add_input(self, audio: Audio) -> None:
        self._waiting.append(Block(len(audio), audio, None))

    def add_gap(self, frames: int, cause: str, audio: Audio | None = None) -> None:
        """Frames that the chain does not get. `audio` is their input, if that was not lost."""
        last = self._waiting[-1] if self._waiting else None
        if last is not None and last.cause == cause and last.input is None and audio is None:
            frames += self._waiting.pop().frames
        self._waiting.append(Block(frames, audio, None, cause))

    def turn_into_gap(self, cause: str) -> int:
        """The latest input will have no outputs after all. Returns its length."""
        self._waiting[-1] = replace(self._waiting[-1], cause=cause)
        return self._waiting[-1].frames

    def add_outputs(self, outputs: Audio, activity: Audio | None = None) -> None:
        """The chain's next frames, of which the very first precede the input."""
        self._outputs.append(_cut(outputs, activity, slice(self._early, None)))
        self._early = max(self._early - len(outputs), 0)

    def skip_outputs(self, frames: int) -> None:
        """The chain's latency has grown by that much."""
        self._early += frames

    def take(self) -> list[Block]:
        """Remove and return all that is complete."""
        outputs = concatenate([out for out, _ in self._outputs] or [np.zeros((0, 1), np.float32)])
        activity = join_activity(self._outputs)
        blocks: list[Block] = []
        while self._waiting and (self._waiting[0].cause or len(outputs)):
            if self._waiting[0].cause:
                blocks.append(self._waiting.popleft())
                continue
            inputs: list[Any] = []
            while self._waiting and not self._waiting[0].cause:
                inputs.append(self._waiting.popleft().input)
            audio = np.concatenate(inputs)
            count = min(len(audio), len(outputs))
            made, judged = _cut(outputs, activity, slice(count))
            blocks.append(Block(count, audio[:count], made, activity=judged))
            outputs, activity = _cut(outputs, activity, slice(count, None))
            if count < len(audio):
                self._waiting.appendleft(Block(len(audio) - count, audio[count:], None))
        self._outputs = [(outputs, activity)] if len(outputs) else []
        return blocks


def _cut(outputs: Audio, activity: Audio | None, frames: slice) -> tuple[Audio, Audio | None]:
    return outputs[frames], None if activity is None else activity[frames]
