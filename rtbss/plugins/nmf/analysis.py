"""The views of the sound that get factorised. Each also turns masks on its bands into masks on STFT bins."""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtbss.dsp.gammatone import Gammatones
from rtbss.dsp.stft import hann
from rtbss.plugins.nmf.arrays import Array, shares

_TOP_HZ = 8000.0
_LONGEST_FRAME_SECONDS = 0.096


class Analysis(Protocol):
    size: int
    hop: int
    """Of the STFT that the masks apply to."""
    hz: Array
    """(bands,): their centres."""

    def push(self, samples: Array) -> Array:
        """The magnitudes, (frames, bands), of the frames that the next `samples`, (n,), complete."""
        ...

    def spread(self, masks: Array) -> Array:
        """(sources, bands) to (sources, bins). Masks that added up to one still do."""
        ...


class _Framer:
    def __init__(self, size: int, hop: int) -> None:
        self._size, self._hop = size, hop
        self._tail = np.zeros(size - hop, np.float32)

    def push(self, samples: Array) -> Array:
        joined = np.concatenate([self._tail, samples])
        count = (len(joined) - self._size) // self._hop + 1
        self._tail = joined[count * self._hop :].copy()
        if not count:
            return np.zeros((0, self._size), np.float32)
        return sliding_window_view(joined, self._size)[:: self._hop]


class Spectrogram:
    def __init__(self, samplerate: int, window: Array, hop: int, top_hz: float) -> None:
        self.size, self.hop = len(window), hop
        hz = fft.rfftfreq(self.size, 1 / samplerate)
        self.hz = hz[hz <= top_hz].astype(np.float32)
        self._window = window
        self._framer = _Framer(self.size, hop)

    def push(self, samples: Array) -> Array:
        return np.abs(fft.rfft(self._framer.push(samples) * self._window)[:, : len(self.hz)])

    def spread(self, masks: Array) -> Array:
        """What lies above the last band follows the top quarter."""
        bands = masks.shape[1]
        wide = np.empty((len(masks), self.size // 2 + 1), np.float32)
        wide[:, :bands], wide[:, bands:] = masks, masks[:, -bands // 4 :].mean(axis=1, keepdims=True)
        return wide


def thesis_spectrogram(samplerate: int) -> Spectrogram:
    """Sections 5.4.1 and 6.4.2: 1024-point Hamming frames at half overlap, whatever the rate."""
    return Spectrogram(samplerate, np.hamming(1024).astype(np.float32), 512, np.inf)


def fine_spectrogram(samplerate: int) -> Spectrogram:
    """The longest frames that keep the delay under 100 ms, to resolve the partials of low pitches."""
    size = 2 ** int(np.log2(_LONGEST_FRAME_SECONDS * samplerate))
    return Spectrogram(samplerate, hann(size), size // 4, _TOP_HZ)


class Cochleagram:
    """Section 5.3.1: 128 gammatone bands from 50 to 8000 Hz, in 20 ms frames at half overlap.

    Resynthesis, equation 5.15, runs each band through its filter again backwards, which cancels its
    phase, and adds the bands up under the mask. That is one zero-phase filter per frame, the masks'
    weighted sum of the bands' power responses, and it is applied as such.
    """

    def __init__(self, samplerate: int) -> None:
        self.hop = samplerate // 100
        self.size = 4 * self.hop
        self._bank = Gammatones(samplerate, 128, 50, min(_TOP_HZ, samplerate / 2))
        self.hz = self._bank.centres.astype(np.float32)
        responses = self._bank.power_responses(fft.rfftfreq(self.size, 1 / samplerate))
        self._responses = shares(responses.astype(np.float32), axis=0)
        self._framer = _Framer(self.hop, self.hop)
        self._recent = np.zeros((2, len(self.hz)))

    def push(self, samples: Array) -> Array:
        hops = np.concatenate([self._recent, self._bank.energies(self._framer.push(samples))])
        self._recent = hops[-2:].copy()
        # A slow band takes a later 20 ms, so that all describe the middle of the STFT frame.
        late = (self._bank.delays / self.hop).clip(max=1)
        return np.sqrt((1 - late) * hops[:-2] + hops[1:-1] + late * hops[2:]).astype(np.float32)

    def spread(self, masks: Array) -> Array:
        return masks @ self._responses
