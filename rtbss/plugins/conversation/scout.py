"""Listens a little ahead of the filters, and says whose each block is."""

from dataclasses import dataclass

import numpy as np

from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.bearings import Locator
from rtbss.plugins.conversation.grid import Floats, Grid, mean_power
from rtbss.plugins.conversation.onsets import OVER_FLOOR, NoiseFloor, Onsets
from rtbss.plugins.conversation.seats import Seating
from rtbss.plugins.conversation.voicing import Voicing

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


class Scout:
    def __init__(self, grid: Grid, channels: int, most: int) -> None:
        self._grid = grid
        self.locator = Locator(grid, channels)
        self.seating = Seating(most)
        self._voicing = Voicing(grid)
        self._forget_sound()

    def _forget_sound(self) -> None:
        self._floor, self._onsets = NoiseFloor(self._grid.bins), Onsets(self._grid.bins)

    def rewind(self) -> None:
        self._forget_sound()
        self.seating.rewind()

    def hear(self, spectra: Spectra, reference: int) -> Report:
        """Take a block, (microphones, frames, bins)."""
        powers, seating = mean_power(spectra), self.seating
        self._floor.hear(powers)
        floor = self._floor.level
        onsets, excess = self._onsets.weigh(powers, floor), np.maximum(powers - OVER_FLOOR * floor, 0)
        bearing = self.locator.locate(spectra, onsets, excess, reference, seating.known())
        voicing = self._voicing.judge(powers, floor)
        seat = seating.hear(bearing, voicing, self._grid.block_seconds, self.locator.radius)
        support, stranger, nearest = bearing.support if bearing else 0, seating.stranger, None
        if stranger and support > _CLEAR_STRANGER:
            nearest = seating.nearest(stranger) if seating.seats else 0
        is_noise = bool(stranger and stranger.is_noise)
        return Report(
            floor, onsets, seat if support > _CLEAR_SUPPORT else None, nearest, is_noise, voicing > 0.5
        )
