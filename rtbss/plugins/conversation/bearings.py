"""Finds where the strongest sound of a block comes from, with no knowledge of the array.

A direction is a vector of delays in ms, one for each microphone. It is found by GCC-PHAT (Knapp and
Carter, 1976) against a beam that grows one microphone at a time, and then moved to the nearest mode of
the cells' phases, so that a second talker does not pull it aside.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.spatial_mixture import BAND
from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.grid import Floats, Grid

_LOWEST, _HIGHEST = 250, 7500  # Hz
_LONGEST_DELAY = 3.0  # ms: a metre
_LAGS = 4096
_FEWEST_CELLS = 15
_KERNEL_WIDTH = 0.3  # of the spread of reverberant cells
CHANCE = 0.45  # the mean affinity of random phases, times the number of microphones
_STEPS = 4
_SPREAD_MEMORY = 0.998  # per block with sound
_SURVEY_BLOCKS = 8
_LEAD = 1.15


@dataclass(frozen=True)
class Bearing:
    delays: NDArray[np.float64]
    """(microphones,), in ms."""
    heard: NDArray[np.bool_]
    """The microphones that agree with the rest. The delays of the others mean nothing."""
    variance: float
    """Of each delay, in ms squared."""
    support: float
    """How far the cells that come from there outnumber chance: 1 is babble, and 10 a clear voice."""
    leads_low_band: bool
    """Whether a voice in this block would be from there, and not from a direction that is known."""


def to_phasors(spectra: Spectra) -> Spectra:
    return spectra * (1 / (np.abs(spectra) + np.float32(1e-20)))


def affinities(misfits: Floats) -> Floats:
    """From how far cells are from a direction, in units of `Locator.spread`, to 1 for near and 0 for far."""
    return np.exp(misfits * np.float32(-1 / _KERNEL_WIDTH))


def _beam_powers(grid: Grid, phasors: Spectra, directions: NDArray[np.float64], bins: slice) -> Floats:
    """Of a delay-and-sum beam to each direction, from 0 to 1, as (bins, directions, frames)."""
    turns = grid.steering(-directions.ravel(), bins).reshape(*directions.shape, -1)
    beams = turns.transpose(2, 0, 1) @ phasors[..., bins].transpose(2, 0, 1)
    return np.square(np.abs(beams) / phasors.any(axis=(1, 2)).sum(dtype=np.float32))


class Locator:
    def __init__(self, grid: Grid, channels: int) -> None:
        self._grid = grid
        self._used = np.zeros(grid.bins, np.float32)
        self._used[grid.between(_LOWEST, _HIGHEST)] = 1
        self._lag_ms = 1000 * grid.size / grid.samplerate / _LAGS
        reach = round(_LONGEST_DELAY / self._lag_ms)
        self._lags = np.arange(-reach, reach + 1)
        self._low = grid.between(200, 1200)
        self.coherence = np.zeros((grid.bins // BAND, channels, channels), np.complex64)
        """Sums of phase differences over the cells of reverberation, (bands, microphones, microphones)."""
        self._blocks = 0
        self.survey()

    def survey(self) -> None:
        """Renew what follows from `coherence`."""
        self.spread = np.repeat(self._band_spread(), BAND)
        self.radius = self._radius()

    def _band_spread(self) -> Floats:
        """How far the phases of reverberation scatter in each band: 0 is not at all, and 1 is at random."""
        counts = np.einsum("bmm->bm", self.coherence).real
        live = np.square(np.sqrt(counts).sum(axis=1) ** 2 / (counts.sum(axis=1) + 1e-9)) + 1e-9
        agreement = np.square(np.abs(self.coherence)).sum(axis=(1, 2)) / (counts.max(axis=1) ** 2 + 1e-9)
        doubt = 4 / (4 + counts.max(axis=1))
        return (1 - (1 - doubt) * agreement / live).clip(0) + np.float32(0.003)

    def _radius(self) -> float:
        """The array's size as the root mean square delay of a sound from one side, in ms. It errs low."""
        spread = self._band_spread()[1:]
        channels = self.coherence.shape[1]
        scatter = (spread * channels / (channels - 1)).clip(0, 0.95)
        radii = np.sqrt(-np.log1p(-scatter) / 2) / self._grid.radians_per_ms[BAND + BAND // 2 :: BAND]
        unsaturated = np.cumsum(scatter > 0.7) <= 1
        return float(np.sort(radii[unsaturated])[unsaturated.sum() // 4])

    def locate(
        self, spectra: Spectra, onsets: Floats, excess: Floats, first: int, known: NDArray[np.float64]
    ) -> Bearing | None:
        """`spectra` is (microphones, frames, bins). `onsets` and `excess`, the power over the noise floor,
        are (frames, bins). The search starts from microphone `first`, and is also tried from the
        directions that are `known`, (directions, microphones)."""
        weights = onsets * self._used
        if weights.sum() < _FEWEST_CELLS and not excess.any():
            return None
        phasors = to_phasors(spectra)
        self._hear_reverberation(phasors * ((onsets == 0) & (excess > 0)))
        heard = phasors.any(axis=(1, 2))
        if weights.sum() < _FEWEST_CELLS or heard.sum() < 2:
            return None
        spread = self.spread
        delays = self._search(phasors, weights * self._grid.tilt, first)
        if len(known):
            delays = self._best(phasors, weights, spread, np.vstack([delays, known]))
        speeds = self._grid.radians_per_ms
        for step in range(_STEPS):
            aligned = phasors * self._grid.steering(-delays)[:, None]
            beam = aligned[heard].mean(axis=0)
            affinity = affinities((1 - np.square(np.abs(beam))) / spread)
            trust = weights * affinity * (self._grid.tilt / spread)
            information = float(trust.sum(axis=0) @ speeds**2) + 1e-9
            errors = aligned * beam.conj()
            delays -= (errors.imag * trust).sum(axis=1) @ speeds / information
            if step == 0 and heard.sum() > 2:
                fits = (errors.real * weights).sum(axis=(1, 2)) / weights.sum() - 1 / heard.sum()
                heard &= fits >= min(0.3 * np.median(fits[heard]), np.sort(fits)[-2])
        if heard.sum() < 2:
            return None
        support = float((weights * (affinity - CHANCE / heard.sum())).sum() / np.sqrt(weights.sum()))
        leads = not len(known) or self._leads_low_band(phasors, excess, spread, np.vstack([delays, known]))
        return Bearing(delays - delays[heard].mean(), heard, 1 / information, support, leads)

    def _hear_reverberation(self, phasors: Spectra) -> None:
        channels, frames, _ = phasors.shape
        bands = (
            phasors.reshape(channels, frames, -1, BAND)
            .transpose(2, 0, 1, 3)
            .reshape(-1, channels, frames * BAND)
        )
        self.coherence = _SPREAD_MEMORY * self.coherence + bands @ bands.conj().swapaxes(1, 2)
        self._blocks += 1
        if self._blocks < 4 * _SURVEY_BLOCKS or self._blocks % _SURVEY_BLOCKS == 0:
            self.survey()

    def _search(self, phasors: Spectra, weights: Floats, first: int) -> NDArray[np.float64]:
        delays, beam, trust = np.zeros(len(phasors)), phasors[first].copy(), weights
        others = [channel for channel in range(len(phasors)) if channel != first]
        for count, channel in enumerate(others, 2):
            correlation = fft.irfft((phasors[channel] * beam.conj() * trust).sum(axis=0), _LAGS)
            delays[channel] = self._lags[correlation[self._lags].argmax()] * self._lag_ms
            beam += phasors[channel] * self._grid.steering(-delays[channel : channel + 1])
            trust = weights * np.square(np.abs(beam) / count)
        return delays

    def _best(
        self, phasors: Spectra, weights: Floats, spread: Floats, starts: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The start that most cells agree with. Every third bin is enough to tell."""
        some = slice(1, None, 3)
        affinity = affinities(
            (1 - _beam_powers(self._grid, phasors, starts, some)) / spread[some, None, None]
        )
        return starts[np.einsum("fkt,tf->k", affinity, weights[:, some]).argmax()].copy()

    def _leads_low_band(
        self, phasors: Spectra, excess: Floats, spread: Floats, directions: NDArray[np.float64]
    ) -> bool:
        """Whether the first direction fits the band of the harmonics about as well as any other."""
        low = self._low
        misfits = (1 - _beam_powers(self._grid, phasors, directions, low)) / spread[low, None, None]
        totals = np.einsum("fkt,tf->k", misfits, np.sqrt(excess[:, low]))
        return bool(totals[0] <= _LEAD * totals.min())
