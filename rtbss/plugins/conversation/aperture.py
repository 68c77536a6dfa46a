"""Measures the array's size from how its reverberation loses coherence as the frequency rises."""

import numpy as np

from rtbss.dsp.spatial_mixture import BAND
from rtbss.plugins.conversation.cells import Cells
from rtbss.plugins.conversation.grid import Grid

_MEMORY = 0.998  # per block with sound
_SURVEY_BLOCKS = 8
_MIN_SPREAD, _SATURATED = 0.003, 0.7


class Aperture:
    def __init__(self, grid: Grid, channels: int) -> None:
        self._grid = grid
        self.coherence = np.zeros((grid.bins // BAND, channels, channels), np.complex64)
        """Sums of phase differences, (bands, microphones, microphones)."""
        self._blocks = 0
        self.survey()

    def hear(self, reverberation: Cells) -> None:
        coherence = self.coherence * np.float32(_MEMORY)
        reverberation.add_products(coherence)
        self.coherence = coherence
        self._blocks += 1
        if self._blocks < 4 * _SURVEY_BLOCKS or self._blocks % _SURVEY_BLOCKS == 0:
            self.survey()

    def survey(self) -> None:
        """Renew what follows from `coherence`."""
        counts = np.einsum("bmm->bm", self.coherence).real
        most, channels = counts.max(axis=1), counts.shape[1]
        live = np.sqrt(counts).sum(axis=1) ** 2 / (counts.sum(axis=1) + 1e-9)
        agreement = np.square(np.abs(self.coherence)).sum(axis=(1, 2)) / ((most * live) ** 2 + 1e-9)
        spread = (1 - agreement * most / (most + 4)).clip(0) + np.float32(_MIN_SPREAD)
        self.spread = np.repeat(spread, BAND)
        """How far the phases of reverberation scatter in each bin: 0 is not at all, and 1 is at random."""
        scatter = (spread[1:] * channels / (channels - 1)).clip(0, 0.95)
        radii = np.sqrt(-np.log1p(-scatter) / 2) / self._grid.radians_per_ms[BAND + BAND // 2 :: BAND]
        telling = np.sort(radii[np.cumsum(scatter > _SATURATED) <= 1])
        self.radius = float(telling[len(telling) // 4])
        """The root mean square delay of a sound from one side, in ms. It errs low."""
