"""Keeps the bearings of a file's first pass for its second, in 4 MB an hour at most."""

from array import array
from collections.abc import Iterator

import numpy as np

from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.bearings import Bearing, Locator
from rtbss.plugins.conversation.cells import Delays
from rtbss.plugins.conversation.grid import Floats
from rtbss.plugins.conversation.scout import Locate


class BearingLog:
    def __init__(self, locator: Locator, channels: int) -> None:
        self._locator, self._width = locator, 2 + 2 * channels
        self._rows = array("f")

    def record(self, spectra: Spectra, onsets: Floats, excess: Floats, known: list[Delays]) -> Bearing | None:
        found = self._locator.locate(spectra, onsets, excess, known)
        self._rows.extend(
            [found.variance, found.support, *found.delays, *found.heard] if found else [0] * self._width
        )
        return found

    def replay(self) -> Locate:
        bearings = self._bearings()
        return lambda *_: next(bearings, None)

    def _bearings(self) -> Iterator[Bearing | None]:
        for row in np.frombuffer(self._rows, np.float32).reshape(-1, self._width):
            delays, heard = row[2:].reshape(2, -1)
            yield Bearing(delays.astype(float), heard > 0, float(row[0]), float(row[1])) if row[0] else None
