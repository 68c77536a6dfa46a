"""The time-frequency grid that every step shares. It is the same in seconds and hertz at any rate."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from rtbss.dsp.spatial_mixture import BAND

Floats = NDArray[np.float32]

BLOCK = 4
"""Frames that are processed together. A block is 64 ms."""
_HOP_SECONDS = 0.016
_OVERLAP = 4
_MAX_BINS = 32 * BAND  # 8 kHz


class Grid:
    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate
        wanted = round(_HOP_SECONDS * samplerate)
        self.hop = next(hop for hop in range(wanted, 0, -1) if next_fast_len(hop) == hop)
        self.size = _OVERLAP * self.hop
        self.bins = min(self.size // 2 // BAND * BAND, _MAX_BINS)
        """The bins that are modelled. Those above follow them."""
        self.block_seconds = BLOCK * self.hop / samplerate

    @cached_property
    def hertz(self) -> Floats:
        return (np.arange(self.bins) * self.samplerate / self.size).astype(np.float32)

    @cached_property
    def radians_per_ms(self) -> Floats:
        return self.hertz * np.float32(2 * np.pi / 1000)

    @cached_property
    def tilt(self) -> Floats:
        """How far to trust each bin for a direction. Reverberation biases the low ones most."""
        return self.hertz / (self.hertz + 800)

    def between(self, low: float, high: float) -> slice:
        """The bins from `low` to `high` hertz."""
        return slice(*np.searchsorted(self.hertz, (low, high)).tolist())

    def steering(self, delays: NDArray[np.floating], bins: slice = slice(None)) -> NDArray[np.complex64]:
        """The phases of a sound that reaches the microphones after `delays` ms, as (microphones, bins)."""
        phases = -delays.astype(np.float32)[:, None] * self.radians_per_ms[bins]
        vectors = np.empty(phases.shape, np.complex64)
        vectors.real, vectors.imag = np.cos(phases), np.sin(phases)
        return vectors


def mean_power(spectra: NDArray[np.complex64]) -> Floats:
    """Over the first axis."""
    return (spectra.real**2 + spectra.imag**2).sum(axis=0) / np.float32(len(spectra))
