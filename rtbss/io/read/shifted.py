"""Views of a recording with some or all of its channels moved in time."""

from collections.abc import Sequence

import numpy as np

from rtbss.audio import Audio
from rtbss.io.read.slices import Sliceable


class Delayed:
    """`frames` of silence, and then the recording."""

    def __init__(self, recording: Sliceable, frames: int) -> None:
        self._recording, self._frames = recording, frames

    def __len__(self) -> int:
        return self._frames + len(self._recording)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        audio = self._recording[max(start - self._frames, 0) : max(stop - self._frames, 0)]
        return np.pad(audio, ((max(stop - start, 0) - len(audio), 0), (0, 0)))


class Advanced:
    """Each channel comes earlier by its number of `frames`. The length stays, so it ends in silence."""

    def __init__(self, recording: Sliceable, frames: Sequence[int]) -> None:
        self._recording, self._frames = recording, frames

    def __len__(self) -> int:
        return len(self._recording)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        count = max(stop - start, 0)
        audio = self._recording[start : start + count + max(self._frames)]
        moved = np.zeros((count, len(self._frames)), np.float32)
        for channel, late in enumerate(self._frames):
            samples = audio[late : late + count, channel]
            moved[: len(samples), channel] = samples
        return moved
