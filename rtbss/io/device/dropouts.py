"""Tells a loss that nobody reported from a backlog. Sound servers drop what they cannot hold, in silence."""

from math import inf
from typing import Literal

_LATE_SECONDS = 0.08
_GAINING_SECONDS, _STALLED_SECONDS = 0.01, 0.05
_STEADY_SECONDS = 0.3


class DropoutDetector:
    """A backlog rushes in, and so grows less late. After a loss, sound flows evenly and stays as late."""

    def __init__(self) -> None:
        self.seconds = inf
        """By how much the sound has been late, if it has."""
        self._steady_since = self._stalled_since = inf

    def judge(self, late: float, now: float) -> Literal["prompt", "backlog", "unsure", "lost"]:
        """`late` is how many seconds the newest sound is behind the clock. While unsure, hold it back."""
        if late < _LATE_SECONDS:
            self.seconds = inf
            return "prompt"
        is_stalled = late - self.seconds >= _STALLED_SECONDS
        self._stalled_since = min(self._stalled_since, now) if is_stalled else inf
        if is_stalled and now - self._stalled_since < _STEADY_SECONDS:  # a busy machine's hiccup
            return "unsure"
        if not -_GAINING_SECONDS < late - self.seconds < _STALLED_SECONDS:
            self.seconds, self._steady_since, self._stalled_since = late, inf, inf
            return "backlog"
        self._steady_since = min(self._steady_since, now)
        return "lost" if now - self._steady_since > _STEADY_SECONDS else "unsure"
