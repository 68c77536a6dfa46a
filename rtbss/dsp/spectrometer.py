"""Cheap power spectra up to 8 kHz, for meters that run all the time."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.audio import Audio, finite
from rtbss.dsp.compiled import kernel
from rtbss.dsp.stft import hann

_FRAME_SECONDS, _LOWEST_RATE = 0.032, 14_000
_ABSURD = 1e19


@kernel("void(f4[:, ::1], i8, f4[::1], f4[:, ::1], f8[::1])")
def _decimate(audio: NDArray, factor: int, window: NDArray, windowed: NDArray, energies: NDArray) -> None:
    """A plain sum of neighbours is the only filter, as aliasing does a level meter no harm."""
    for channel in range(audio.shape[1]):
        energy, place = 0.0, 0
        for sample in range(windowed.shape[1]):
            total = np.float32(0)
            for frame in range(factor * sample, factor * sample + factor):
                total += audio[frame, channel]
                energy += np.float64(audio[frame, channel]) ** 2
            windowed[channel, sample] = total * window[place]
            place = place + 1 if place + 1 < len(window) else 0
        for frame in range(factor * windowed.shape[1], len(audio)):
            energy += np.float64(audio[frame, channel]) ** 2
        energies[channel] = energy


class Spectrometer:
    def __init__(self, samplerate: int) -> None:
        self._samplerate, self._factor = samplerate, max(samplerate // _LOWEST_RATE, 1)
        self._size = fft.next_fast_len(round(_FRAME_SECONDS * samplerate / self._factor), real=True)
        self.hop = self._size * self._factor
        """Frames of audio in a spectrum. They do not overlap."""

    def edges(self, hertz: NDArray) -> NDArray[np.intp]:
        """The bins at which bands begin and end. Bands that the rate cannot hold are left out."""
        return np.unique(
            np.minimum(np.round(hertz * self.hop / self._samplerate).astype(int), self._size // 2)
        )

    def bands(self, hertz: NDArray) -> NDArray[np.float64]:
        """The matrix that sums bins into the bands between those edges: (bins, bands)."""
        edges, bins = self.edges(hertz), np.arange(self._size // 2 + 1)[:, None]
        return ((edges[:-1] <= bins) & (bins < edges[1:])).astype(float)

    def measure(self, audio: Audio) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """From contiguous (frames, channels): magnitudes, (channels, spectra, bins), and the energies."""
        count, channels = len(audio) // self.hop, audio.shape[1]
        windowed, energies = np.empty((channels, count * self._size), np.float32), np.empty(channels)
        _decimate(audio, self._factor, hann(self._size), windowed, energies)
        if not energies.sum() < _ABSURD and (usable := finite(audio)) is not audio:
            return self.measure(usable)
        return np.abs(fft.rfft(windowed.reshape(channels, count, self._size))), energies
