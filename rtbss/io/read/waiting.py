"""Lines up a live input, by holding its other channels back for those that arrive late."""

from collections.abc import Sequence

import numpy as np

from rtbss.audio import Audio
from rtbss.io.blocks import Gap, Input


class DelayLines:
    def __init__(self, late: Sequence[int]) -> None:
        """`late` has the frames by which each channel trails the earliest."""
        self.frames = max(late)
        self._late = late
        self._held = np.zeros((self.frames, len(late)), np.float32)

    def push(self, audio: Audio) -> Audio:
        """(frames, channels) to the same, with every channel as late as the latest."""
        if not (self.frames and len(audio)):
            return audio
        joined = np.concatenate([self._held, audio])
        self._held = joined[len(audio) :]
        return np.column_stack([joined[late : late + len(audio), k] for k, late in enumerate(self._late)])


class WaitingInput:
    """An `Input` that keeps the timeline of its earliest channels, as a whole file does."""

    def __init__(self, input: Input, late: Sequence[int]) -> None:
        self.name, self.samplerate, self.channels = input.name, input.samplerate, input.channels
        self.waits = input.waits
        self._input, self._lines = input, DelayLines(late)
        self._to_skip, self._has_ended = self._lines.frames, False
        self._update()

    def _update(self) -> None:
        self.latency = self._input.latency + self._lines.frames / self.samplerate
        self.is_lost = self._input.is_lost

    def open(self) -> None:
        self._input.open()
        self._update()

    def read(self) -> Audio | Gap | None:
        arrived = None if self._has_ended else self._input.read()
        self._update()
        if arrived is None and not self._has_ended:
            self._has_ended, arrived = True, np.zeros((self._lines.frames, self.channels), np.float32)
        if arrived is None or isinstance(arrived, Gap):
            return arrived
        skipped = min(self._to_skip, len(arrived))
        self._to_skip -= skipped
        return self._lines.push(arrived)[skipped:]

    def close(self) -> None:
        self._input.close()
