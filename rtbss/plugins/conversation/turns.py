"""Keeps track of who speaks: generously for the filters, and closely for the labels."""

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.conversation.grid import Floats

_HOLD = 8  # blocks for which a track stays open after the last sign of its talker
_SUPPORT = 1.8
_LEADING, _EXTRA_HOLD = 0.4, 3
_FADE = 0.6  # of a seat's prior, for each block with no such sign
_FRESH = 2
_LABEL_HOLD = 4
_QUIET, _LEVEL_MEMORY = 10**-2.5, 0.999
_NEVER = -1000


class Turns:
    def __init__(self, seats: int) -> None:
        self._now = 0
        self._heard, self._proven, self._sounded = np.full((3, seats), _NEVER)
        self._loudest = np.zeros(seats)

    def advance(self) -> None:
        self._now += 1

    def expect(self, seat: int, ahead: int) -> None:
        """The seat has the strongest sound of the block that is `ahead` of this one."""
        self._heard[seat] = self._proven[seat] = self._now + ahead

    def weigh(self, supports: Floats, shares: Floats) -> None:
        """Take the evidence of this block for the first seats."""
        heard, proven, now = self._heard[: len(supports)], self._proven[: len(supports)], self._now
        goes_on = (now - heard < _HOLD) & (shares > _LEADING) & (now - proven < _HOLD + _EXTRA_HOLD)
        np.maximum(heard, now - _HOLD + 2, out=heard, where=goes_on)
        for times in (heard, proven):
            np.maximum(times, now, out=times, where=supports > _SUPPORT)

    @property
    def is_open(self) -> NDArray[np.bool_]:
        return self._now - self._heard < _HOLD

    @property
    def is_proven(self) -> NDArray[np.bool_]:
        """Whether the sound is surely that seat's, so that its model may learn."""
        return self._now - self._proven <= _FRESH

    @property
    def latest(self) -> int:
        return int(self._heard.argmax())

    def fades(self) -> Floats:
        return (_FADE ** (self._now - 1 - self._heard).clip(0, _HOLD)).astype(np.float32)

    def label(self, powers: Floats) -> NDArray[np.float64]:
        """From the power of each track in this block, 1 for those who speak and else 0."""
        self._loudest = np.maximum(_LEVEL_MEMORY ** (powers > 0) * self._loudest, powers)
        self._sounded[(powers > _QUIET * self._loudest) & (self._now - self._proven <= _LABEL_HOLD)] = (
            self._now
        )
        return (self._now - self._sounded < _LABEL_HOLD).astype(float)
