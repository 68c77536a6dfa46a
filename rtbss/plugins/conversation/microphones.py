"""Decides which channels are used, and which of them is the reference."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.stft import Signal
from rtbss.dsp.stray_channels import StrayChannels

MAX_MICROPHONES = 8
"""The cost grows with the cube of their number, and more than this gain little."""
_DEAD, _ALIVE = 1e-4, 1e-3  # of the loudest channel's power
_SILENT_BLOCKS = 4
_SURVEY_BLOCKS = 16
_STRAY_SURVEYS = 12


class Microphones:
    def __init__(self, channels: int, samplerate: int) -> None:
        self.picked = np.unique(
            np.linspace(0, channels, min(channels, MAX_MICROPHONES), endpoint=False).astype(int)
        )
        """The channels that are listened to, evenly spread."""
        self.used: NDArray[np.bool_] = np.ones(len(self.picked), bool)
        self.is_stray = ~self.used
        self._quiet_for = np.full(len(self.picked), _SILENT_BLOCKS - 1)
        self._strays = StrayChannels(len(self.picked), samplerate)
        self._blocks = 0

    @property
    def reference(self) -> int:
        return int(self.used.argmax())

    def hear(self, audio: Signal) -> bool:
        """Take a block of the picked channels. Returns whether `used` has changed."""
        changes = audio[1:] - audio[:-1]
        powers = np.diagonal(changes.T @ changes).astype(float)
        if not powers.any():
            return False
        is_quiet = (
            powers
            < np.where(self._quiet_for < _SILENT_BLOCKS, _DEAD, _ALIVE) * np.sort(powers)[-2:].prod() ** 0.5
        )
        self._quiet_for = np.where(is_quiet | (powers == 0), self._quiet_for + 1, 0)
        alive = self._quiet_for < _SILENT_BLOCKS
        self._blocks += 1
        if self._blocks <= _SURVEY_BLOCKS * _STRAY_SURVEYS:  # what a channel is wired to does not change
            self._strays.push(audio)
            if self._blocks % _SURVEY_BLOCKS == 0:
                self.is_stray = self._strays.find(alive)
        before, self.used = self.used, alive & ~self.is_stray
        return bool((before != self.used).any())
