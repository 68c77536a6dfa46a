"""Lines the outputs up with the input that they came from, and keeps the gaps in their places."""

from collections import deque
from typing import Any

import numpy as np

from rtbss.io.blocks import Piece
from rtbss.plugin import Audio


def widened(outputs: Audio, width: int) -> Audio:
    return np.pad(outputs, ((0, 0), (0, width - outputs.shape[1]))) if width > outputs.shape[1] else outputs


def joined(parts: list[Audio]) -> Audio:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widened(part, width) for part in parts])


def crossfaded(old: Audio, new: Audio, shares: Audio) -> Audio:
    width = max(old.shape[1], new.shape[1])
    return widened(old, width) * (1 - shares[:, None]) + widened(new, width) * shares[:, None]


class Timeline:
    def __init__(self, latency: int) -> None:
        self._early = latency
        self._waiting: deque[Piece] = deque()
        self._outputs: list[Audio] = []

    def add_input(self, audio: Audio) -> None:
        self._waiting.append(Piece(len(audio), audio, None))

    def add_gap(self, frames: int, cause: str, audio: Audio | None = None) -> None:
        """Frames that the chain does not get. `audio` is their input, if that was not lost."""
        last = self._waiting[-1] if self._waiting else None
        if last is not None and last.cause == cause and last.input is None and audio is None:
            frames += self._waiting.pop().frames
        self._waiting.append(Piece(frames, audio, None, cause))

    def add_outputs(self, outputs: Audio) -> None:
        """The chain's next frames, of which the very first precede the input."""
        self._outputs.append(outputs[self._early :])
        self._early = max(self._early - len(outputs), 0)

    def skip_outputs(self, frames: int) -> None:
        """The chain's latency has grown by that much."""
        self._early += frames

    def finished(self) -> list[Piece]:
        """Remove and return all that is complete."""
        outputs = joined(self._outputs) if self._outputs else np.zeros((0, 1), np.float32)
        pieces: list[Piece] = []
        while self._waiting and (self._waiting[0].cause or len(outputs)):
            if self._waiting[0].cause:
                pieces.append(self._waiting.popleft())
                continue
            inputs: list[Any] = []
            while self._waiting and not self._waiting[0].cause:
                inputs.append(self._waiting.popleft().input)
            audio = np.concatenate(inputs)
            count = min(len(audio), len(outputs))
            pieces.append(Piece(count, audio[:count], outputs[:count]))
            outputs = outputs[count:]
            if count < len(audio):
                self._waiting.appendleft(Piece(len(audio) - count, audio[count:], None))
        self._outputs = [outputs] if len(outputs) else []
        return pieces
