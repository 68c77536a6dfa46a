"""Listens a little ahead of the filters, and says whose each block is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.bearings import Bearing, Locator
from rtbss.plugins.conversation.cells import Delays
from rtbss.plugins.conversation.grid import Floats, Grid, mean_power
from rtbss.plugins.conversation.onsets import OVER_FLOOR, NoiseFloor, Onsets
from rtbss.plugins.conversation.seating import Seating
from rtbss.plugins.conversation.voicing import Voicing

Locate = Callable[[Spectra, Floats, Floats, list[Delays]], Bearing | None]

_CLEAR_SUPPORT = 1.5
_CLEAR_STRANGER = 3.0


@dataclass(frozen=True)
class Report:
    floor: Floats
    """The power of the noise, (bins,)."""
    onsets: Floats
    """The share of each cell that is new sound, (frames, bins)."""
    seat: int | None
    """Whose the strongest sound is, if that is clear."""
    nearest: int | None
    """The seat nearest to a clear sound that has none of its own. 0 while there is no seat at all."""
    is_noise: bool
    """Whether that sound comes from where there has long been no voice."""
    is_voiced: bool
    """Whether there is a voice that is at no seat."""


class Scout:
    def __init__(self, grid: Grid, channels: int, most: int) -> None:
        self._grid = grid
        self.locator = Locator(grid, channels)
        self.locate: Locate = self.locator.locate
        """A file's passes put a `BearingLog` here, so as to search only once."""
        self.seating = Seating(most)
        self._voicing = Voicing(grid)
        self._forget_sound()

    def _forget_sound(self) -> None:
        self._floor, self._onsets = NoiseFloor(self._grid.bins), Onsets(self._grid.bins)

    def rewind(self) -> None:
        self._forget_sound()
        self.seating.rewind()

    def hear(self, spectra: Spectra) -> Report:
        """Take a block, (microphones, frames, bins)."""
        powers, seating = mean_power(spectra), self.seating
        self._floor.hear(powers)
        floor, known = self._floor.level, seating.known()
        onsets, excess = self._onsets.weigh(powers, floor), np.maximum(powers - OVER_FLOOR * floor, 0)
        bearing = self.locate(spectra, onsets, excess, known)
        voicing = cache(lambda: self._voicing.judge(powers, floor))

        def voicing_there() -> float:
            assert bearing
            return voicing() and voicing() * self.locator.leads(spectra, excess, bearing, known)

        seat = seating.hear(bearing, voicing_there, self._grid.block_seconds, self.locator.aperture.radius)
        support, stranger, nearest = bearing.support if bearing else 0, seating.stranger, None
        if support <= _CLEAR_SUPPORT:
            seat = None
        if stranger and support > _CLEAR_STRANGER:
            nearest = seating.nearest(stranger) if seating.seats else 0
        is_voiced = seat is None and not seating.is_anyone_speaking() and voicing() > 0.5
        return Report(floor, onsets, seat, nearest, bool(stranger and stranger.is_noise), is_voiced)
