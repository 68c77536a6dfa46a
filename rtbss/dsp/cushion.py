"""Keeps a playback buffer at a steady depth although its writer and its reader have different clocks."""

import numpy as np
from numpy.typing import NDArray

_WINDOW_SECONDS = 0.5
_SLIP = 0.002  # the most frames added or dropped per frame: ten times what two crystals differ by


class Cushion:
    """Holds the least depth that the buffer reaches at `margin` frames."""

    def __init__(self, margin: int, samplerate: int) -> None:
        self.margin = margin
        self._window = round(_WINDOW_SECONDS * samplerate)
        self.reset()

    def reset(self) -> None:
        self._least, self._elapsed, self._excess, self._allowance = np.inf, 0, 0, 0.0

    def fitted(self, block: NDArray[np.float32], depth: int) -> NDArray[np.float32]:
        """`block`, (frames, channels), made longer or shorter for a buffer that now holds `depth` frames."""
        frames = len(block)
        self._least, self._elapsed = min(self._least, depth - self._excess), self._elapsed + frames
        if self._elapsed >= self._window:
            self._excess += int(self._least) - self.margin
            self._least, self._elapsed = np.inf, 0
        if self._excess > 2 * self.margin:  # too much to slip away: one jump
            dropped = min(frames, self._excess - self.margin)
            self._excess -= dropped
            return block[dropped:]
        self._allowance = min(self._allowance + _SLIP * frames, 1 + _SLIP * frames)
        if abs(self._excess) < self.margin / 8 or self._allowance < 1 or frames < 16:
            return block
        slip = int(np.sign(self._excess)) * int(self._allowance)
        self._allowance -= abs(slip)
        self._excess -= slip
        positions = np.linspace(0, frames - 1, frames - slip)
        return np.stack(
            [np.interp(positions, np.arange(frames), x) for x in block.T], axis=1, dtype=np.float32
        )
