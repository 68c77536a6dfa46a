"""Each source's direction, as a sink: it needs only the aligned sound, so it serves any separator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtbss.audio import finite
from rtbss.dsp.directions import DirectionFinder, has_width
from rtbss.errors import UsageError
from rtbss.io.blocks import Block
from rtbss.plugin import Reading

_LIVE_MEMORY = 10.0  # onsets per bin: a few seconds of speech
_LIVE_SECONDS, _WHOLE_SECONDS = 0.5, 30.0


def directions_line(degrees: Sequence[float | None]) -> str:
    places = ("unknown" if angle is None else f"at {angle:.0f} degrees" for angle in degrees)
    return (
        f"Directions: {', '.join(f'source {k} {place}' for k, place in enumerate(places, 1)) or 'unknown'}."
    )


def direction_reading(degrees: Sequence[float | None], outputs: int) -> Reading:
    """NaN where it is unknown."""
    values = np.array([*degrees, *[None] * outputs][:outputs], float)
    return Reading("direction", "per-output", values, unit="degrees")


class DoaTracker:
    def __init__(self, positions: ArrayLike, channels: int, samplerate: int, *, follows: bool = True) -> None:
        """If it `follows`, directions are those of late. Otherwise they are those of the whole sound."""
        self._positions = np.asarray(positions, float)
        if self._positions.shape != (channels, 3) or not has_width(self._positions):
            raise UsageError(f"Directions need {channels} positions (x, y, z) that differ in x or y.")
        self.degrees: list[float | None] = []
        """By output, None while unknown. It changes in place, so session.json's details can hold it."""
        self._samplerate = samplerate
        self._memory = _LIVE_MEMORY if follows else np.inf
        self._period = (_LIVE_SECONDS if follows else _WHOLE_SECONDS) * samplerate
        self._finder: DirectionFinder | None = None
        self._unjudged = 0

    def write(self, block: Block) -> None:
        if block.input is None or block.outputs is None:
            return
        outputs = block.outputs.shape[1]
        if self._finder is None or self._finder.outputs != outputs:
            self._finder = DirectionFinder(self._positions, self._samplerate, outputs, memory=self._memory)
            self.degrees[:] = [None] * outputs
        self._finder.push(finite(block.input), finite(block.outputs))
        self._unjudged += block.frames
        if self._unjudged >= self._period:
            self._judge()

    def close(self, *, complete: bool = True) -> None:
        self._judge()

    def _judge(self) -> None:
        if self._finder is not None:
            self.degrees[:] = [None if np.isnan(angle) else float(angle) for angle in self._finder.azimuths()]
        self._unjudged = 0
