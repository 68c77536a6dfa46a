"""Evens out microphone gains so unequal that a leak is louder than its source, and finds twin channels."""

from dataclasses import dataclass

import numpy as np

from rtbss.dsp.proximity import ONSETS_TO_BE_SURE, OnsetLevels
from rtbss.dsp.stft import Signal
from rtbss.plugins.bleed.framing import Flags, Floats

_WORTH_A_RESTART_DB = 5.0
_TWINS_SURE_SECONDS = 4  # someone's first words can make two channels look alike for a moment


@dataclass(frozen=True)
class Balance:
    trims: Floats
    """Gains, (channels,). The same array comes again for as long as it will do."""
    twins: Flags
    is_sure: bool


class BalanceLearner:
    def __init__(self, samplerate: int, channels: int) -> None:
        self._onsets = OnsetLevels(samplerate, channels)
        self._trims = np.ones(channels, np.float32)
        self._samplerate, self._seconds_with_twins = samplerate, 0.0

    def push(self, audio: Signal, *, follows: bool = True) -> None:
        self._onsets.push(audio, follows=follows)
        self._seconds_with_twins += len(audio) / self._samplerate

    def balance(self) -> Balance:
        decibels = 20 * np.log10(self._trims)
        proximity = self._onsets.proximity(decibels)
        changes = proximity.trims()
        if np.ptp(changes) > _WORTH_A_RESTART_DB:
            decibels += changes
            self._trims = 10 ** ((decibels - decibels.mean()) / 20)
        if not proximity.twins.any():
            self._seconds_with_twins = 0.0
        is_sure = self._onsets.count >= ONSETS_TO_BE_SURE and self._seconds_with_twins >= _TWINS_SURE_SECONDS
        return Balance(self._trims, proximity.twins, is_sure)
