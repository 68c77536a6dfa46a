"""The phases of some time-frequency cells, and how well they fit a direction.

A direction is a vector of delays in ms, one for each microphone. Few cells of a block hold direct sound, so
they are kept as a list.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.spatial_mixture import BAND
from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.grid import Floats, Grid

Delays = NDArray[np.float64]

_WIDTH = 0.3  # of the affinity's kernel, in units of the spread of reverberant cells
_CHANCE = 0.45  # the mean affinity of random phases, times the number of microphones


@kernel("void(c8[:, :, :], i8[:], i8[:], c8[:, ::1])")
def _gather(spectra: Spectra, frames: NDArray, bins: NDArray, phasors: Spectra) -> None:
    for n in range(len(bins)):
        for m in range(len(spectra)):
            x = spectra[m, frames[n], bins[n]]
            scale = np.float32(1) / np.sqrt(x.real * x.real + x.imag * x.imag + np.float32(1e-30))
            phasors[n, m] = complex(x.real * scale, x.imag * scale)


@kernel("void(f8[:], f8, c8[:, ::1])")
def _fill_turns(delays: Delays, step: float, turns: Spectra) -> None:
    """What undoes the delays in each bin, as (bins, microphones). `step` is radians per ms and bin."""
    for m in range(len(delays)):
        turn, factor = 1 + 0j, np.exp(1j * step * delays[m])
        for f in range(len(turns)):
            turns[f, m] = turn
            turn *= factor


@kernel("void(c8[:, ::1], i8[:], f8[:, :], f8, f4[::1], f4, f4[:, ::1])")
def _misfits(
    phasors: Spectra,
    bins: NDArray,
    directions: Delays,
    step: float,
    spread: Floats,
    scale: float,
    out: Floats,
) -> None:
    turns = np.empty((len(spread), phasors.shape[1]), np.complex64)
    for k in range(len(directions)):
        _fill_turns(directions[k], step, turns)
        for n in range(len(bins)):
            beam = np.complex64(0)
            for m in range(phasors.shape[1]):
                beam += phasors[n, m] * turns[bins[n], m]
            out[k, n] = (1 - scale * (beam.real * beam.real + beam.imag * beam.imag)) / spread[bins[n]]


@kernel("UniTuple(f8, 2)(c8[:, ::1], i8[:], f4[:], f8[:], f4[::1], f8, f4[::1], f4[::1], f8[:, ::1])")
def _pull(
    phasors: Spectra,
    bins: NDArray,
    weights: Floats,
    delays: Delays,
    shares: Floats,
    step: float,
    spread: Floats,
    tilt: Floats,
    out: NDArray,
) -> tuple[float, float]:
    channels = phasors.shape[1]
    turns, aligned = np.empty((len(spread), channels), np.complex64), np.empty(channels, np.complex64)
    _fill_turns(delays, step, turns)
    information = agreeing = 0.0
    for n in range(len(bins)):
        f, beam = bins[n], np.complex64(0)
        for m in range(channels):
            aligned[m] = phasors[n, m] * turns[f, m]
            beam += aligned[m] * shares[m]
        affinity = np.exp((beam.real * beam.real + beam.imag * beam.imag - 1) / (_WIDTH * spread[f]))
        trust = weights[n] * affinity * tilt[f] / spread[f] * f * step
        information += trust * f * step
        agreeing += weights[n] * affinity
        for m in range(channels):
            error = aligned[m] * beam.conjugate()
            out[0, m] += trust * error.imag
            out[1, m] += weights[n] * error.real
    return information, agreeing


@kernel("void(c8[:, ::1], i8[:], f4[:], i8, c8[::1], c8[::1])")
def _cross(
    phasors: Spectra, bins: NDArray, weights: Floats, channel: int, beam: Spectra, out: Spectra
) -> None:
    for n in range(len(bins)):
        trust = weights[n] * (beam[n].real * beam[n].real + beam[n].imag * beam[n].imag)
        out[bins[n]] += phasors[n, channel] * beam[n].conjugate() * trust


@kernel("void(c8[:, ::1], i8[:], c8[:, :, ::1])")
def _add_products(phasors: Spectra, bins: NDArray, sums: Spectra) -> None:
    for n in range(len(bins)):
        for i in range(phasors.shape[1]):
            for j in range(phasors.shape[1]):
                sums[bins[n] // BAND, i, j] += phasors[n, i] * phasors[n, j].conjugate()


def affinities(misfits: Floats) -> Floats:
    """1 for a cell that is from the direction, and 0 for one that is far from it."""
    return np.exp(misfits * np.float32(-1 / _WIDTH))


def chance(channels: int) -> float:
    return _CHANCE / max(channels, 1)


class Cells:
    def __init__(self, grid: Grid, spectra: Spectra, weights: NDArray) -> None:
        """Those of `spectra`, (microphones, frames, bins), that have any of `weights`, (frames, bins)."""
        self._grid, self._step = grid, float(grid.radians_per_ms[1])
        chosen = np.flatnonzero(weights > 0)
        self.frames, self.bins = np.divmod(chosen, grid.bins)
        self.weights = weights.ravel()[chosen]
        self.phasors = np.empty((len(chosen), len(spectra)), np.complex64)
        _gather(spectra, self.frames, self.bins, self.phasors)

    def misfits(self, directions: Delays, spread: Floats, channels: int) -> Floats:
        """How far each cell is from each direction, in units of `spread`, as (directions, cells)."""
        out = np.empty((len(directions), len(self.bins)), np.float32)
        _misfits(self.phasors, self.bins, directions, self._step, spread, 1 / channels**2, out)
        return out

    def pull(
        self, delays: Delays, heard: NDArray[np.bool_], spread: Floats
    ) -> tuple[Delays, float, float, NDArray]:
        """A Newton step towards the nearest mode. Returns the step, the information about each delay, the
        weight of the cells that agree, and the weight with which each microphone agrees."""
        out, shares = np.zeros((2, len(delays))), heard / np.float32(np.count_nonzero(heard))
        information, agreeing = _pull(
            self.phasors, self.bins, self.weights, delays, shares, self._step, spread, self._grid.tilt, out
        )
        return -out[0] / (information + 1e-9), information + 1e-9, agreeing, out[1]

    def cross_spectrum(self, channel: int, beam: Spectra, weights: Floats) -> Spectra:
        """Between a microphone and a `beam`, (cells,). Cells count by the beam's power too."""
        out = np.zeros(self._grid.bins, np.complex64)
        _cross(self.phasors, self.bins, weights, channel, beam, out)
        return out

    def add_products(self, sums: Spectra) -> None:
        """To `sums`, (bands, microphones, microphones)."""
        _add_products(self.phasors, self.bins, sums)
