"""Regroups blocks of any length into chunks of one length."""

from collections.abc import Iterator

import numpy as np

from rtbss.audio import Audio


class Chunker:
    """A measurement made on its chunks costs little per block, and does not depend on the blocks."""

    def __init__(self, frames: int, channels: int) -> None:
        self._chunk, self._filled = np.zeros((frames, channels), np.float32), 0

    def push(self, audio: Audio) -> Iterator[Audio]:
        """The chunks that (frames, channels) completes. Each is valid until the next is asked for."""
        while len(audio):
            taken = min(len(audio), len(self._chunk) - self._filled)
            self._chunk[self._filled : self._filled + taken] = audio[:taken]
            self._filled, audio = (self._filled + taken) % len(self._chunk), audio[taken:]
            if not self._filled:
                yield self._chunk

    def flush(self) -> Audio:
        """What is left over, which may be nothing."""
        rest, self._filled = self._chunk[: self._filled], 0
        return rest
