"""What the engine shows of itself. Front ends read snapshots, and never touch the audio path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio, finite
from rtbss.dsp.health import ChannelHealth, ChannelState
from rtbss.host.analysis.doa import direction_reading
from rtbss.plugin import Reading

_HEALTH_SECONDS = 3


def describe_outage(name: str) -> str:
    return f"{name!r} has stopped delivering sound. Plug it in again, and rtbss will go on."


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
    channel_states: tuple[ChannelState, ...]
    """For every channel of the input."""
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
    lost_input: str | None = None
    """The input's name, while it delivers no sound."""
    spare_outputs: int = 0
    """How many of the last outputs have had no source yet."""

    @property
    def outage(self) -> str:
        """`lost_input` in words, for showing."""
        return "" if self.lost_input is None else describe_outage(self.lost_input)

    @property
    def sources(self) -> int:
        """How many outputs are worth showing."""
        return max(len(self.outputs.peak) - self.spare_outputs, 1)

    def with_directions(self, degrees: Sequence[float | None]) -> "Snapshot":
        reading = direction_reading(degrees, len(self.outputs.peak))
        return replace(self, readings={**self.readings, "array.direction": reading})


class HealthWatch:
    """Judges the channels every few seconds, and words each warning once."""

    def __init__(self, channels: int, picked: list[int], samplerate: int) -> None:
        self.states = (ChannelState(),) * channels
        self._picked, self._period = picked, _HEALTH_SECONDS * samplerate
        self._said: set[str] = set()
        self._begin_period()

    def _begin_period(self) -> None:
        self._all = ChannelHealth(len(self.states))
        is_all = self._picked == list(range(len(self.states)))
        self._chosen = self._all if is_all else ChannelHealth(len(self._picked))

    def push(self, audio: Audio) -> list[str]:
        """Take every channel of the input. Returns the new warnings about those that are picked."""
        self._all.push(audio)
        if self._chosen is not self._all:
            self._chosen.push(audio[:, self._picked])
        if self._all.frames < self._period:
            return []
        self.states = tuple(self._all.states())
        new = [
            w for w in self._chosen.warnings([channel + 1 for channel in self._picked]) if w not in self._said
        ]
        self._said.update(new)
        self._begin_period()
        return new
