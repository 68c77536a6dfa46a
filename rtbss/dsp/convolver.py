"""Long multichannel filters with no delay beyond one hop: uniformly partitioned overlap-save."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.compiled import kernel

Partitions = NDArray[np.float32]
"""Filter spectra, (parts, outputs, channels, real and imaginary, bins)."""


def partitioned(filters: NDArray[np.float32], hop: int) -> Partitions:
    """`filters`, (outputs, channels, taps), as a `Convolver` takes them. The taps must fill whole hops."""
    spectra = fft.rfft(filters.reshape(*filters.shape[:2], -1, hop).transpose(2, 0, 1, 3), 2 * hop)
    return np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=3), np.float32)


@kernel("c8[:, ::1](f4[:, :, :, :, ::1], f4[:, :, :, ::1], i8)")
def _convolve(filters: Partitions, history: NDArray[np.float32], newest: int) -> NDArray[np.complex64]:
    parts, outputs, channels, _, bins = filters.shape
    real, imaginary = np.zeros((outputs, bins), np.float32), np.zeros((outputs, bins), np.float32)
    for part in range(parts):
        slot = (newest + part) % parts
        for k in range(outputs):
            for m in range(channels):
                for index in range(bins):
                    a, b = filters[part, k, m, 0, index], filters[part, k, m, 1, index]
                    c, d = history[slot, m, 0, index], history[slot, m, 1, index]
                    real[k, index] += a * c - b * d
                    imaginary[k, index] += a * d + b * c
    out = np.empty((outputs, bins), np.complex64)
    for k in range(outputs):
        for index in range(bins):
            out[k, index] = complex(real[k, index], imaginary[k, index])
    return out


class Convolver:
    """Filters hop by hop, and glides to new filters of the same size over `fade` hops."""

    def __init__(self, filters: Partitions, fade: int) -> None:
        parts, _, channels, _, bins = filters.shape
        self._hop = hop = bins - 1
        self._filters = self._previous = filters
        self._next: Partitions | None = None
        self._history = np.zeros((parts, channels, 2, bins), np.float32)
        self._frame = np.zeros((channels, 2 * hop), np.float32)
        self._newest = 0
        self._remaining = (
            (np.cos(np.linspace(0, np.pi / 2, fade * hop)) ** 2).astype(np.float32).reshape(fade, hop)
        )
        self._faded = fade

    def change(self, filters: Partitions) -> None:
        """A fade that is under way ends first."""
        self._next = filters

    def process(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        """(hop, channels) to (hop, outputs)."""
        hop, frame = self._hop, self._frame
        frame[:, :hop] = frame[:, hop:]
        frame[:, hop:] = block.T
        spectrum = fft.rfft(frame)
        self._newest = (self._newest - 1) % len(self._history)
        slot = self._history[self._newest]
        slot[:, 0], slot[:, 1] = spectrum.real, spectrum.imag
        if self._next is not None and self._faded == len(self._remaining):
            self._previous, self._filters, self._next, self._faded = self._filters, self._next, None, 0
        out = self._filtered(self._filters)
        if self._faded < len(self._remaining):
            out += self._remaining[self._faded] * (self._filtered(self._previous) - out)
            self._faded += 1
        return out.T

    def _filtered(self, filters: Partitions) -> NDArray[np.float32]:
        return fft.irfft(_convolve(filters, self._history, self._newest))[:, self._hop :]
