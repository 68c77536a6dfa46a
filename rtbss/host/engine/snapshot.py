"""What the engine shows of itself. Front ends read snapshots, and never touch the audio path."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.health import ChannelHealth
from rtbss.host.config.checks import finite
from rtbss.plugin import Audio, Reading

_HEALTH_SECONDS = 3


@dataclass(frozen=True)
class Levels:
    """Per channel, since the snapshot before, where 1 is full scale."""

    peak: NDArray[np.float32]
    rms: NDArray[np.float32]

    @classmethod
    def of(cls, audio: Audio) -> "Levels":
        audio = np.ascontiguousarray(finite(audio).T)
        return cls(
            np.abs(audio).max(axis=1, initial=0), np.sqrt((audio**2).sum(axis=1) / max(audio.shape[1], 1))
        )


@dataclass(frozen=True)
class Snapshot:
    seconds: float
    channels: Levels
    """Every channel of the input, picked or not."""
    outputs: Levels
    channel_states: tuple[str, ...]
    """For every channel of the input: "dead", "clipping", "copy of N" with N from 0, or ""."""
    load: float = 0.0
    """Processor time of the whole program, in cores."""
    delay: float = 0.0
    """Seconds from a sound to the outputs, or to the monitor if there is one."""
    gaps: int = 0
    dropouts: int = 0
    """Of the monitor. They leave the recording whole."""
    readings: Mapping[str, Reading] = field(default_factory=dict)
    bypassed: Mapping[str, str] = field(default_factory=dict)
    """By plugin id: why it failed, or "" if the user bypassed it."""
    trouble: str = ""
    """What is wrong with the input just now."""


class HealthWatch:
    """Judges the channels every few seconds, and words each warning once."""

    def __init__(self, channels: int, picked: list[int], samplerate: int) -> None:
        self.states = ("",) * channels
        self._picked, self._period = picked, _HEALTH_SECONDS * samplerate
        self._all, self._chosen = ChannelHealth(channels), ChannelHealth(len(picked))
        self._said: set[str] = set()

    def hear(self, audio: Audio) -> list[str]:
        """Take every channel of the input. Returns the new warnings about those that are picked."""
        self._all.hear(audio)
        self._chosen.hear(audio[:, self._picked])
        if self._all.frames < self._period:
            return []
        self.states = tuple(self._all.states())
        new = [
            w for w in self._chosen.warnings([channel + 1 for channel in self._picked]) if w not in self._said
        ]
        self._said.update(new)
        self._all, self._chosen = ChannelHealth(len(self.states)), ChannelHealth(len(self._picked))
        return new
