"""The mix that a listener hears."""

from collections.abc import Sequence

import numpy as np

from rtbss.host.chain.supervisor import FADE_SECONDS
from rtbss.plugin import Audio

_WIDTH = 0.8  # of the stereo image; a source wholly in one ear is tiring


class MonitorMix:
    """Spreads the sources from left to right, or gives the raw microphone. Changes are faded."""

    def __init__(self, samplerate: int) -> None:
        self._gains: tuple[float, ...] = ()
        self._raw = False
        self._step = np.float32(1 / (FADE_SECONDS * samplerate))
        self._setting: object = None
        self._now = self._wanted = np.zeros((1, 2), np.float32)

    def set(self, gains: Sequence[float], raw: bool) -> None:
        """`gains` are by output, and 1 where missing."""
        self._gains, self._raw = tuple(gains), raw

    def stereo(self, microphone: Audio, outputs: Audio) -> Audio:
        """(frames, 1) and (frames, outputs) to (frames, 2)."""
        count = outputs.shape[1]
        if self._setting != (setting := (self._gains, self._raw, count)):
            self._setting, self._wanted = setting, self._matrix(*setting)
            self._now = np.pad(self._now, ((0, count), (0, 0)))[: count + 1]
        signals = np.concatenate([microphone, outputs], axis=1)
        before = signals @ self._now
        if self._now is self._wanted:
            return before
        most = self._step * len(outputs)
        missing = self._wanted - self._now
        self._now = self._wanted if np.abs(missing).max() <= most else self._now + missing.clip(-most, most)
        shares = np.linspace(0, 1, len(outputs) + 1, dtype=np.float32)[1:, None]
        return before + shares * (signals @ self._now - before)

    @staticmethod
    def _matrix(gains: Sequence[float], raw: bool, count: int) -> Audio:
        matrix = np.zeros((count + 1, 2), np.float32)
        levels = np.r_[gains, np.ones(count)][:count]
        heard = np.flatnonzero(levels)
        if raw:
            matrix[0] = np.sqrt(0.5)
        else:
            angles = (
                np.pi / 4 * (1 + (np.linspace(-_WIDTH, _WIDTH, len(heard)) if len(heard) > 1 else 0 * heard))
            )
            matrix[1 + heard] = np.column_stack([np.cos(angles), np.sin(angles)]) * levels[heard, None]
        return matrix
