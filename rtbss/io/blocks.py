"""What travels from an input, through the engine, to whatever keeps the sound."""

from dataclasses import dataclass
from typing import Protocol

from rtbss.audio import Audio


@dataclass(frozen=True)
class Gap:
    """Time that passed with no sound to show for it."""

    frames: int
    cause: str


@dataclass(frozen=True)
class Block:
    """Input and outputs for the same frames. In a gap, what is missing is None and `cause` says why."""

    frames: int
    input: Audio | None
    outputs: Audio | None
    cause: str = ""
    activity: Audio | None = None
    """(frames, outputs) from 0 to 1, where the separator judges who speaks. NaN where it has not."""

    @property
    def nbytes(self) -> int:
        return sum(audio.nbytes for audio in (self.input, self.outputs, self.activity) if audio is not None)


class Input(Protocol):
    """A live source of sound. One thread at a time uses it."""

    name: str
    samplerate: int
    channels: int
    latency: float
    """Seconds from a sound to its being readable."""
    waits: bool
    """Whether it holds its sound until that is read, as a pipe does."""
    is_lost: bool
    """Whether it has stopped delivering sound, and is being waited for."""

    def open(self) -> None: ...

    def read(self) -> Audio | Gap | None:
        """All that has arrived, (frames, channels), which may be nothing. None at the end. Never waits."""

    def close(self) -> None: ...
