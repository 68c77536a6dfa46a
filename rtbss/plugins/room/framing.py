"""The learner's time-frequency grid, which has the same spacing in seconds and hertz at every rate."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.lanes import WIDTH
from rtbss.dsp.stft import hann

DELAY = 2
"""Frames between a sound and the first that may predict its reverberation."""
MAX_TAPS = 17
LAGS = DELAY + MAX_TAPS
TREBLE_STEP = 3
"""In the treble one frame in so many is kept."""

_HOP_SECONDS = 0.016
_HIGHEST_HZ = 24_000
_SPEECH_HZ = (80, 4000)
_TREBLE_BAND = 5  # from about 10 kHz
_BAND_GROUPS = 16  # bins are solved a band at a time, which bounds the working memory

Filters = NDArray[np.complex64]
"""(sources, LAGS, channels, bins): an output is the sum of these times the input, that many frames ago."""


class Framing:
    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate
        self.hop = 4 * fft.next_fast_len(round(_HOP_SECONDS * samplerate / 4), real=True)
        self.size = 4 * self.hop
        self.fine_size = 2 * fft.next_fast_len(16 * self.hop, real=True)
        """An FFT of half a second, which holds the longest filter with room to spare."""
        self.per_second = samplerate / self.hop
        hertz = samplerate / self.size
        self.groups = min(self.size // 2, round(_HIGHEST_HZ / hertz)) // WIDTH
        self.bins = self.groups * WIDTH
        self.frequencies = np.arange(self.bins) * hertz
        self.speech = slice(*np.searchsorted(self.frequencies, _SPEECH_HZ))
        self.bands = [slice(first, first + _BAND_GROUPS) for first in range(0, self.groups, _BAND_GROUPS)]
        self.treble = min(_TREBLE_BAND * _BAND_GROUPS, self.groups)
        """The group from which rooms hardly ring. There no predictor is needed, and few frames will do."""

    def impulse_responses(self, filters: Filters) -> NDArray[np.float32]:
        """The time-invariant part of `filters`, as (sources, channels, taps). Tap `size` is the present.

        Analysis and synthesis taper each frame's circular response by the window's autocorrelation
        (Allen and Rabiner, "A unified approach to short-time Fourier analysis and synthesis", 1977).
        """
        size, hop = self.size, self.hop
        taper = fft.fftshift(fft.irfft(np.abs(fft.rfft(hann(size), 2 * size)) ** 2))
        pieces = np.tile(fft.irfft(filters, size), 2) * (taper / taper.max())
        responses = np.zeros((len(filters), filters.shape[2], 2 * size + (LAGS - 1) * hop), np.float32)
        for lag in range(LAGS):
            responses[..., lag * hop : lag * hop + 2 * size] += pieces[:, lag]
        return responses
