"""Keeps a playback buffer at a steady depth although its writer and its reader have different clocks."""

import numpy as np
from numpy.typing import NDArray

_WINDOW_SECONDS = 0.5
_MAX_CORRECTION = 0.002  # the most frames added or dropped per frame: ten times what two crystals differ by
_SETTLING_WINDOWS = 4  # after a break, a backlog follows that would take many seconds to slip away
_FADE_SECONDS = 0.002


class JitterBuffer:
    """Holds the least depth that the buffer reaches at `margin` frames."""

    def __init__(self, margin: int, samplerate: int) -> None:
        self.margin = margin
        self._window, self._fade = round(_WINDOW_SECONDS * samplerate), round(_FADE_SECONDS * samplerate)
        self.reset()

    def reset(self) -> None:
        """For when the sound starts, or has broken off."""
        self._least, self._elapsed, self._excess, self._allowance = np.inf, 0, 0, 0.0
        self._windows = 0
        self._left_off: NDArray[np.float32] | None = None  # during a jump: the sound to fade out

    def fitted(self, block: NDArray[np.float32], depth: int) -> NDArray[np.float32]:
        """`block`, (frames, channels), made longer or shorter for a buffer that now holds `depth` frames."""
        if not len(block):
            return block
        self._least, self._elapsed = min(self._least, depth - self._excess), self._elapsed + len(block)
        if self._elapsed >= self._window:
            self._excess += int(self._least) - self.margin
            self._least, self._elapsed, self._windows = np.inf, 0, self._windows + 1
            max_drift = self.margin / 4 if self._windows <= _SETTLING_WINDOWS else 2 * self.margin
            if self._left_off is None and self._excess > max_drift:
                self._left_off = block[: self._fade].copy()
        return self._correct_drift(block) if self._left_off is None else self._jump(block, self._left_off)

    def _jump(self, block: NDArray[np.float32], left_off: NDArray[np.float32]) -> NDArray[np.float32]:
        """Drops the whole excess, over as many blocks as that takes, and cross-fades the cut."""
        dropped = min(len(block), max(self._excess, 0))
        self._excess -= dropped
        kept = block[dropped:].copy()
        if len(kept) < min(len(left_off), len(block)):  # too short to fade into
            self._excess -= len(kept)
            return kept[:0]
        frames = min(len(kept), len(left_off))
        kept[:frames] += np.linspace(1, 0, frames)[:, None] * (left_off[:frames] - kept[:frames])
        self._left_off = None
        return kept

    def _correct_drift(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        frames = len(block)
        self._allowance = min(self._allowance + _MAX_CORRECTION * frames, 1 + _MAX_CORRECTION * frames)
        if abs(self._excess) < self.margin / 8 or self._allowance < 1 or frames < 16:
            return block
        correction = int(np.sign(self._excess)) * int(self._allowance)
        self._allowance -= abs(correction)
        self._excess -= correction
        positions = np.linspace(0, frames - 1, frames - correction)
        return np.stack(
            [np.interp(positions, np.arange(frames), x) for x in block.T], axis=1, dtype=np.float32
        )
