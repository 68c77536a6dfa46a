"""Measures whether an input gives a separator anything to work with."""

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio, finite
from rtbss.dsp.chunks import Chunker
from rtbss.dsp.spectrometer import Spectrometer
from rtbss.dsp.stft import whole_frames

_GROUP_FRAMES, _CHUNK_GROUPS = 4, 4
_EDGES_HZ = np.array([100, 700, 1400, 2800, 7000])
_LOWEST_DB, _LEVELS = -200, 450
_FLOOR_QUANTILE, _ABOVE_FLOOR_DB = 0.1, 5
_TONAL = 0.95  # a bin's squared mean magnitude over its mean power, which for Gaussian noise is pi / 4
_SAMPLE_CHUNKS = 6
_ONE_SIGNAL = np.array([0.99, 0.98, 0.95, 0.9])  # by band. Lossy coding leaves more noise in the higher ones
_DEAD = 1e-4  # of the loudest channel's energy
_STEADY_PHASES = 0.25  # the correlation of two halves of the sample. For a desk mix it is about 0


class InputMeter:
    def __init__(self, samplerate: int, channels: int) -> None:
        self._spectrometer = Spectrometer(samplerate)
        self._size = self._spectrometer.hop
        self._group_seconds = _GROUP_FRAMES * self._size / samplerate
        self._edges = self._spectrometer.edges(_EDGES_HZ)
        bands = self._spectrometer.bands(_EDGES_HZ)
        # Tilted upward, or the few lowest bins of a rumble would make its level seem to vary.
        self._bands = bands * np.arange(len(bands))[:, None] ** 2
        self._chunker = Chunker(_CHUNK_GROUPS * _GROUP_FRAMES * self._size, channels)
        self._histograms = np.zeros((len(self._edges) - 1, _LEVELS), int)
        self._magnitudes, self._powers = np.zeros((2, len(bands)))
        self._spectra = 0
        self._loudest: list[tuple[float, Audio]] = []
        self.energies = np.zeros(channels)
        """By channel."""

    def push(self, audio: Audio) -> None:
        """Take (frames, channels)."""
        for chunk in self._chunker.push(audio):
            self._measure(chunk)

    def close(self) -> None:
        self._measure(self._chunker.flush())

    def _measure(self, chunk: Audio) -> None:
        magnitudes, energies = self._spectrometer.measure(chunk)
        self.energies += energies
        if not (energy := float(energies.sum())):
            return
        if len(self._loudest) < _SAMPLE_CHUNKS or energy > self._loudest[-1][0]:
            self._loudest = sorted([*self._loudest, (energy, finite(chunk).copy())], key=lambda one: -one[0])
            del self._loudest[_SAMPLE_CHUNKS:]
        groups = magnitudes.shape[1] // _GROUP_FRAMES
        bands = np.square(magnitudes[energies > 0, : groups * _GROUP_FRAMES], dtype=float) @ self._bands
        powers = bands.reshape(len(bands), groups, _GROUP_FRAMES, bands.shape[2]).sum(axis=2)
        # The mean in decibels, so that one channel of loud static does not hide the others.
        levels = (10 * np.log10(powers + 1e-100)).mean(axis=0) - _LOWEST_DB
        for places in levels[levels.max(axis=1) > 0].clip(0, _LEVELS - 1).astype(int):
            self._histograms[np.arange(len(places)), places] += 1
        loudest = magnitudes[self.energies.argmax()].astype(float)
        self._magnitudes += loudest.sum(axis=0)
        self._powers += (loudest**2).sum(axis=0)
        self._spectra += len(loudest)

    @property
    def seconds(self) -> float:
        """Of anything but digital silence."""
        return float(self._histograms[0].sum() * self._group_seconds)

    def seconds_above_noise(self) -> float:
        """For how long the level stood out from its floor, in the band where it did so longest."""
        counts = self._histograms.cumsum(axis=1)
        floors = (counts > _FLOOR_QUANTILE * counts[:, -1:]).argmax(axis=1)
        below = counts[np.arange(len(counts)), np.minimum(floors + _ABOVE_FLOOR_DB, _LEVELS - 1)]
        return float((counts[:, -1] - below).max() * self._group_seconds)

    def is_dead(self, channel: int) -> bool:
        return bool(self.energies[channel] <= _DEAD * self.energies.max())

    def is_tonal(self) -> bool:
        """Whether most of the power above mains hum is in steady tones."""
        first = 2 * self._edges[0] + 2
        is_steady = self._magnitudes**2 > _TONAL * self._spectra * self._powers
        return bool((self._powers * is_steady)[first:].sum() > 0.5 * self._powers[first:].sum())

    def sample(self) -> Audio:
        """The loudest three seconds, (frames, channels)."""
        return np.concatenate([np.zeros((0, len(self.energies)), np.float32), *(c for _, c in self._loudest)])

    def is_one_signal(self) -> bool:
        """Whether the channels are copies of one signal, at any gain or sign, but for coding noise."""
        spectra = whole_frames(self.sample(), self._size, self._size)[self.energies > 0].astype(complex)
        bands = [spectra[:, :, low:high] for low, high in zip(self._edges, self._edges[1:], strict=False)]
        shares = [_principal_share(band.reshape(len(band), -1)) for band in bands]
        return len(spectra) > 1 and bool((shares > _ONE_SIGNAL[: len(shares)]).all())

    def has_delays(self) -> bool:
        """Whether the channels are out of phase in a steady way, as no mixing desk leaves them."""
        spectra = whole_frames(self.sample(), self._size, self._size // 2)[
            :, :, self._edges[0] : self._edges[-1]
        ]
        points = (spectra / np.linalg.norm(spectra, axis=0).clip(1e-20)).transpose(2, 0, 1)
        one, other = ((half @ half.conj().swapaxes(1, 2)).imag for half in np.array_split(points, 2, axis=2))
        return bool((one * other).sum() > _STEADY_PHASES * np.linalg.norm(one) * np.linalg.norm(other))


def _principal_share(points: NDArray) -> float:
    """Of the power in (channels, points), with the channels made equally loud. A delay lowers it."""
    points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-100)
    return float(np.linalg.eigvalsh((points @ points.conj().T).real)[-1] / len(points))
