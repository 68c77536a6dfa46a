"""Views of a recording with some or all of its channels moved in time."""

from collections.abc import Mapping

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
    """The channels in `frames`, each earlier by its value. The length stays, so they end in silence."""

    def __init__(self, recording: Sliceable, frames: Mapping[int, int]) -> None:
        self._recording, self._frames = recording, frames

    def __len__(self) -> int:
        return len(self._recording)

    def __getitem__(self, frames: slice) -> Audio:
        start, stop, _ = frames.indices(len(self))
        count = max(stop - start, 0)
        audio = self._recording[start : start + count + max(self._frames.values())]
        moved = np.zeros((count, len(self._frames)), np.float32)
        for column, (channel, late) in enumerate(self._frames.items()):
            samples = audio[late : late + count, channel]
            moved[: len(samples), column] = samples
        return moved
