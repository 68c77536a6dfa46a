"""What happens during a run, as data. Callers decide by an event's kind, and only show its text."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "info",  # something was decided for the user
    "input",  # a damaged file, or a channel that is dead, clipping or a copy
    "gap",  # sound was lost
    "device-lost",
    "plugin-failed",
    "learner-stuck",
    "monitor-failed",
    "sink-failed",
]
_FAULTS: tuple[Kind, ...] = ("monitor-failed", "sink-failed")
_MAX_UNREAD = 100


@dataclass(frozen=True)
class Event:
    kind: Kind
    text: str
    frame: int = 0
    """Of the input, counted from the start of the run."""

    @property
    def is_warning(self) -> bool:
        return self.kind != "info"

    @property
    def is_fault(self) -> bool:
        """Whether a part of the run has stopped working."""
        return self.kind in _FAULTS

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.is_warning else self.text


class EventQueue:
    """Any thread may post, and one takes. Nobody waits."""

    def __init__(self) -> None:
        self.frame = 0
        """How far the run is. New events get this frame."""
        self._unread: deque[Event] = deque(maxlen=_MAX_UNREAD)

    def post(self, kind: Kind, text: str) -> None:
        self._unread.append(Event(kind, text, self.frame))

    def take(self) -> list[Event]:
        """Those since the last call."""
        return [self._unread.popleft() for _ in range(len(self._unread))]
