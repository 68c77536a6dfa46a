"""A blind indicator of how well each output is separated from the others.

Independent sources rise and fall at their own moments. Outputs that share a source do so together,
whether a filter left it in both or a mask cut it in two. So the indicator falls with the correlation
of the outputs' changes in amplitude, in bands narrow enough to resolve a voice's harmonics. Changes over
0.1 s are compared, since the amplitudes themselves would mostly show who has the turn. They are also
compared 64 ms apart, which finds a voice in one output and its reverberation in another.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.spectrometer import Spectrometer

FAIR, GOOD = 0.5, 0.75
_CHANGE_FRAMES, _ECHO_FRAMES = 3, 2
_EDGES_HZ = np.r_[125:4000:62.5, 4000:8001:1000]
_SAME = 0.8  # the correlation of two microphones of an array, which counts as no separation
_MEMORY_SECONDS, _MIN_SECONDS, LEARNING_SECONDS = 4.0, 2.5, 3.0
_SOUNDING = 0.01  # of the output's own loudest chunk of late
_PEAK_SECONDS = 60.0
_FAINT = 0.1  # of the loudest output's amplitude
_HARMLESS = 0.5  # another output counts for less when its amplitude is below this share of one's own


def grade(separation: float | None) -> str:
    """The indicator in a word, or "" if it is unknown."""
    if separation is None or np.isnan(separation):
        return ""
    return "good" if separation >= GOOD else "fair" if separation >= FAIR else "poor"


class CrosstalkMeter:
    def __init__(self, samplerate: int, outputs: int) -> None:
        spectrometer = Spectrometer(samplerate)
        self._bands, self._hop_seconds = spectrometer.bands(_EDGES_HZ), spectrometer.hop / samplerate
        bands = self._bands.shape[1]
        self._tail = np.zeros((bands, outputs, 0))
        self._whole, self._later, self._recent = np.zeros((3, 2, bands, outputs, outputs))
        self._peaks, self._seconds, self._later_seconds = np.zeros((3, outputs))
        self.recent = np.full(outputs, np.nan)
        """By output, over the last seconds in which it sounded. Replaced whole, so any thread may read it."""

    def push(self, magnitudes: NDArray[np.float32]) -> None:
        """Take about half a second from a `Spectrometer`: (outputs, spectra, bins)."""
        powers = np.square(magnitudes, dtype=float) @ self._bands
        amplitudes = np.concatenate([self._tail, np.sqrt(powers).transpose(2, 0, 1)], axis=2)
        self._tail = amplitudes[..., -_CHANGE_FRAMES - _ECHO_FRAMES :]
        changes = amplitudes[..., _CHANGE_FRAMES:] - amplitudes[..., :-_CHANGE_FRAMES]
        now, before = changes[..., _ECHO_FRAMES:], changes[..., :-_ECHO_FRAMES]
        products, seconds = now @ np.stack([now, before]).swapaxes(2, 3), powers.shape[1] * self._hop_seconds
        self._whole += products
        self._recent = self._recent * np.exp(-seconds / _MEMORY_SECONDS) + products
        energies = powers.sum(axis=(1, 2))
        self._peaks = np.maximum(self._peaks * np.exp(-seconds / _PEAK_SECONDS), energies)
        is_sounding = energies > _SOUNDING * self._peaks
        if self._seconds.max() >= LEARNING_SECONDS:
            self._later += products
            self._later_seconds += seconds * is_sounding
        self._seconds += seconds * is_sounding
        self.recent = np.where(is_sounding, self._separation(self._recent, self._seconds), self.recent)

    def separation(self) -> NDArray[np.float64]:
        """By output, over all the sound: from 0 to 1, or NaN with too little sound or no other output.

        The first seconds, in which a live separator is still learning, are not held against it.
        """
        return np.fmax(
            self._separation(self._whole, self._seconds), self._separation(self._later, self._later_seconds)
        )

    def leftovers(self) -> NDArray[np.bool_]:
        """The outputs that have held only a faint leak of another since the separator learned."""
        sizes = np.sqrt(np.einsum("bii->bi", self._later[0])).sum(axis=0)
        is_leak = self._separation(self._later, np.full(len(sizes), np.inf)) < GOOD
        return is_leak & (sizes < _FAINT * sizes.max(initial=0))

    def nearest(self) -> NDArray[np.intp]:
        """For each output, the other that shares most with it."""
        return _shared(self._whole).argmax(axis=1)

    def _separation(self, products: NDArray, seconds: NDArray) -> NDArray[np.float64]:
        is_known = seconds >= _MIN_SECONDS
        has_company = np.count_nonzero(self._seconds) > 1
        return np.where(
            is_known & has_company, 1 - (_shared(products).max(axis=1, initial=0) / _SAME).clip(0, 1), np.nan
        )


def _shared(products: NDArray) -> NDArray[np.float64]:
    """From (lags, bands, outputs, outputs), what the row's output has in common with the column's."""
    sizes = np.sqrt(np.einsum("bii->bi", products[0]).clip(0))
    scales = sizes[:, :, None] * sizes[:, None, :] + 1e-100
    # Weighted by amplitude: by power, the lowest band would decide alone.
    weights = np.sqrt(scales)
    correlations = (products / weights).sum(axis=1).max(axis=0) / weights.sum(axis=0)
    correlations = np.maximum(correlations, correlations.T)
    totals = sizes.sum(axis=0) + 1e-50
    np.fill_diagonal(correlations, -1)
    return correlations * np.minimum(totals[None, :] / totals[:, None] / _HARMLESS, 1)
