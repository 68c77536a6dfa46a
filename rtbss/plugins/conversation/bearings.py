"""Finds where the strongest sound of a block comes from, with no knowledge of the array.

The delays are found by GCC-PHAT (Knapp and Carter, 1976) against a beam that grows one microphone at a time.
They are then moved to the nearest mode of the cells' phases, so that no second talker pulls them aside.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.aperture import Aperture
from rtbss.plugins.conversation.cells import Cells, Delays, affinities, chance
from rtbss.plugins.conversation.grid import Floats, Grid

_LOWEST, _HIGHEST = 250, 7500  # Hz
_LONGEST_DELAY = 3.0  # ms: a metre
_LAGS = 4096
_MIN_CELLS = 15
_STEPS = 4
_HARMONICS, _LEAD = (200, 1200), 1.15


@dataclass(frozen=True)
class Bearing:
    delays: Delays
    """(microphones,), in ms."""
    heard: NDArray[np.bool_]
    """The microphones that agree with the rest. The delays of the others mean nothing."""
    variance: float
    """Of each delay, in ms squared."""
    support: float
    """How far the cells that come from there outnumber chance: 1 is babble, and 10 a clear voice."""


class Locator:
    def __init__(self, grid: Grid, channels: int) -> None:
        self._grid = grid
        self.aperture = Aperture(grid, channels)
        self._band, self._harmonics = np.zeros((2, grid.bins), np.float32)
        self._band[grid.between(_LOWEST, _HIGHEST)] = self._harmonics[grid.between(*_HARMONICS)] = 1
        self._lag_ms = 1000 * grid.size / grid.samplerate / _LAGS
        reach = round(_LONGEST_DELAY / self._lag_ms)
        self._lags = np.arange(-reach, reach + 1)

    def locate(self, spectra: Spectra, onsets: Floats, excess: Floats, known: list[Delays]) -> Bearing | None:
        """`spectra` is (microphones, frames, bins). `onsets` and `excess`, the power over the noise floor,
        are (frames, bins). Directions that are `known` are tried beside the one that a search finds."""
        if not excess.any():
            return None
        self.aperture.hear(Cells(self._grid, spectra, (onsets == 0) & (excess > 0)))
        cells, spread = Cells(self._grid, spectra, onsets * self._band), self.aperture.spread
        total = float(cells.weights.sum())
        heard = np.asarray(cells.phasors.any(axis=0))
        channels = np.flatnonzero(heard).tolist()
        if total < _MIN_CELLS or len(channels) < 2:
            return None
        starts = np.array([self._search(cells, channels), *known])
        delays = starts[(affinities(cells.misfits(starts, spread, len(channels))) @ cells.weights).argmax()]
        for step in range(_STEPS):
            change, information, agreeing, fits = cells.pull(delays, heard, spread)
            delays += change
            if step == 0 and len(channels) > 2:
                fits = fits / total - 1 / len(channels)
                ranked = np.sort(fits[heard])
                heard &= fits >= min(0.3 * ranked[len(ranked) // 2], ranked[-2])
        support = (agreeing - total * chance(int(heard.sum()))) / total**0.5
        return Bearing(delays - delays[heard].mean(), heard, 1 / information, support)

    def leads(self, spectra: Spectra, excess: Floats, bearing: Bearing, known: list[Delays]) -> bool:
        """Whether a voice in this block would be from the bearing, and not from a known direction."""
        cells = Cells(self._grid, spectra, excess * self._harmonics)
        channels = max(int(cells.phasors.any(axis=0).sum()), 1)
        misfits = cells.misfits(np.array([bearing.delays, *known]), self.aperture.spread, channels)
        totals = misfits @ np.sqrt(cells.weights)
        return bool(totals[0] <= _LEAD * totals.min())

    def _search(self, cells: Cells, channels: list[int]) -> Delays:
        delays, beam = np.zeros(cells.phasors.shape[1]), cells.phasors[:, channels[0]].copy()
        weights = cells.weights * self._grid.tilt[cells.bins]
        for channel in channels[1:]:
            correlation = fft.irfft(cells.cross_spectrum(channel, beam, weights), _LAGS)
            delays[channel] = self._lags[correlation[self._lags].argmax()] * self._lag_ms
            if channel != channels[-1]:
                beam += cells.phasors[:, channel] * self._grid.steering(-delays[channel, None])[0, cells.bins]
        return delays
