"""What happens during a run, as data. Callers decide by an event's kind, and only show its text."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

Kind = Literal[
    "info",  # something was decided for the user
    "change",  # of the chain or the channels' timing, or a bypass that the user asked for
    "recovered",  # a plugin or a device works again
    "input",  # a damaged file, or a channel that is dead, clipping or a copy
    "diagnosis",  # a doubt about the result
    "burst",  # the output guard acted
    "gap",  # sound was lost
    "device-lost",
    "plugin-failed",
    "update-failed",
    "learner-stuck",
    "monitor-failed",
    "sink-failed",
    "run-failed",  # only in session.json: everywhere else it is the error that ends the run
]
LOGGER = logging.getLogger("rtbss")

_NEWS: tuple[Kind, ...] = ("info", "change", "recovered")
_FAULTS: tuple[Kind, ...] = ("plugin-failed", "monitor-failed", "sink-failed")
_LASTING: tuple[Kind, ...] = ("input", "diagnosis")
_OF_ONE_RECORDING = ("empty-output", "only-noise", "too-little-sound")
_MAX_KEPT = 1000


@dataclass(frozen=True)
class Event:
    kind: Kind
    text: str
    frame: int = 0
    """Of the input, counted from the start of the run."""
    name: str = ""
    """Of a diagnosis: short and fixed, such as "too-many-sources"."""
    remedy: Mapping[str, object] = field(default_factory=dict, hash=False)
    """Options of the run that would probably do better, such as {"preset": "conversation"}."""

    @property
    def is_warning(self) -> bool:
        return self.kind not in _NEWS

    @property
    def is_fault(self) -> bool:
        """Whether a part of the run has stopped working."""
        return self.kind in _FAULTS

    @property
    def is_lasting(self) -> bool:
        """Whether it still holds for a recording that begins later."""
        return self.kind in _LASTING and self.name not in _OF_ONE_RECORDING

    def log(self) -> None:
        """For Python callers. The record has the event as its attribute `event`."""
        LOGGER.log(
            logging.WARNING if self.is_warning else logging.INFO, "%s", self.text, extra={"event": self}
        )

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.is_warning else self.text


class EventQueue:
    """Any thread may post. Each reader gets every event, unless it is a thousand behind."""

    def __init__(self, on_post: Callable[[Event], None] | None = None) -> None:
        """`on_post` is called in the thread that posts, so a live run has none."""
        self.frame = 0
        """How far the run is. New events get this frame."""
        self._on_post, self._lock = on_post, threading.Lock()
        self._kept: deque[Event] = deque(maxlen=_MAX_KEPT)
        self._posted = 0
        self.take = self.reader()
        """The front end's reader."""

    def post(self, kind: Kind, text: str, frame: int | None = None) -> None:
        self._add(Event(kind, text, self.frame if frame is None else frame))

    def advise(self, name: str, text: str, remedy: Mapping[str, object], kind: Kind = "diagnosis") -> None:
        """Post a doubt about the result."""
        self._add(Event(kind, text, self.frame, name, remedy))

    def _add(self, event: Event) -> None:
        with self._lock:
            self._kept.append(event)
            self._posted += 1
        if self._on_post is not None:
            self._on_post(event)

    def reader(self, start: int = 0) -> Callable[[], list[Event]]:
        """A function that gives the events since it was last called, with frames counted from `start`.

        Of those that are already over at `start`, it leaves out all but warnings that still hold.
        """
        taken, earlier = 0, self._posted

        def take() -> list[Event]:
            nonlocal taken
            with self._lock:
                newest_first = list(islice(reversed(self._kept), self._posted - taken))
                taken = self._posted
            return [
                replace(event, frame=max(event.frame - start, 0))
                for number, event in enumerate(reversed(newest_first), taken - len(newest_first))
                if number >= earlier or event.frame >= start or event.is_lasting
            ]

        return take
