"""Short-time Fourier transforms with a Hann window, on whole signals and hop by hop.

Spectrograms are complex64 of shape (channels, frames, bins). The hop divides the size at least twice.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

Signal = NDArray[np.float32]
Spectra = NDArray[np.complex64]


@lru_cache(maxsize=32)
def hann(size: int) -> Signal:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


@lru_cache(maxsize=32)
def _synthesis_window(size: int, hop: int) -> Signal:
    window = hann(size)
    return window / np.tile((window**2).reshape(-1, hop).sum(axis=0), size // hop)


def whole_frames(audio: Signal, size: int, hop: int) -> Spectra:
    """The spectra of the frames that lie wholly inside `audio`, (samples, channels)."""
    if len(audio) < size:
        return np.zeros((audio.shape[1], 0, size // 2 + 1), np.complex64)
    frames = sliding_window_view(np.ascontiguousarray(audio.T), size, axis=1)[:, ::hop]
    return fft.rfft(frames * hann(size), overwrite_x=True)


def stft(audio: Signal, size: int, hop: int) -> Spectra:
    """The spectra of every frame that touches `audio`, (samples, channels). Frame t ends at (t + 1) hops."""
    return whole_frames(np.pad(audio, ((size - hop, size - hop + -len(audio) % hop), (0, 0))), size, hop)


def istft(spectra: Spectra, hop: int, length: int) -> Signal:
    """The inverse of `stft`, as (length, channels)."""
    channels, count, bins = spectra.shape
    size = 2 * (bins - 1)
    overlap = size // hop
    frames = (fft.irfft(spectra) * _synthesis_window(size, hop)).reshape(channels, count, overlap, hop)
    total = np.zeros((channels, count + overlap - 1, hop), np.float32)
    for part in range(overlap):
        total[:, part : part + count] += frames[:, :, part]
    return np.ascontiguousarray(total.reshape(channels, -1)[:, size - hop : size - hop + length].T)


class Analyser:
    """`stft` for a signal that arrives in pieces."""

    def __init__(self, size: int, hop: int, channels: int) -> None:
        self._size, self._hop = size, hop
        self._tail = np.zeros((size - hop, channels), np.float32)

    def push(self, audio: Signal) -> Spectra:
        """The spectra of the frames that `audio`, (samples, channels), completes."""
        joined = np.concatenate([self._tail, audio])
        spectra = whole_frames(joined, self._size, self._hop)
        self._tail = joined[spectra.shape[1] * self._hop :].copy()
        return spectra


class Synthesiser:
    """`istft` one frame at a time. After an `Analyser`, the signal comes out `size - hop` samples late."""

    def __init__(self, size: int, hop: int, channels: int) -> None:
        self._hop = hop
        self._window = _synthesis_window(size, hop)
        self._total = np.zeros((channels, size), np.float32)

    def push(self, spectrum: Spectra) -> Signal:
        """One frame, (channels, bins), to the (hop, channels) that it completes."""
        hop, total = self._hop, self._total
        total += fft.irfft(spectrum) * self._window
        done = total[:, :hop].T.copy()
        total[:, :-hop] = total[:, hop:]
        total[:, -hop:] = 0
        return done

    def push_frames(self, spectra: Spectra) -> Signal:
        """Several frames, (channels, frames, bins), to the (frames * hop, channels) that they complete."""
        hop, size, done = self._hop, len(self._window), spectra.shape[1] * self._hop
        total = np.zeros((len(spectra), done + size), np.float32)
        total[:, :size] = self._total
        for index, frame in enumerate((fft.irfft(spectra) * self._window).swapaxes(0, 1)):
            total[:, index * hop : index * hop + size] += frame
        self._total = total[:, done:]
        return total[:, :done].T
