"""Turns down what is left of the other sources in each output, with no added delay."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.causal import minimum_phase
from rtbss.dsp.stft import hann

_FRAME_HOPS = 16
_LEAK = 0.03  # the share of another output's recent power that is taken to be in this one
_ECHO_SECONDS = 0.06
_MIN_GAIN = 0.1


class PostFilter:
    """Wiener gains from the latest sound, applied as a short minimum-phase filter, renewed each hop."""

    def __init__(self, outputs: int, hop: int, samplerate: int) -> None:
        self._hop = hop
        self._size = size = _FRAME_HOPS * hop
        self._recent = np.zeros((outputs, size), np.float32)
        # The window peaks near its end, so that the gains open with an onset and not after it.
        self._window = np.r_[hann(2 * (size - 2 * hop))[: size - 2 * hop], hann(4 * hop)[2 * hop :]]
        self._echoes = np.zeros((outputs, size // 2 + 1), np.float32)
        self._decay = np.float32(np.exp(-hop / samplerate / _ECHO_SECONDS))
        self._ramp = (np.arange(1, hop + 1) / hop).astype(np.float32)
        self._hops_on = 0
        self._response: NDArray[np.complex64] | None = None

    def process(self, block: NDArray[np.float32], on: bool) -> NDArray[np.float32]:
        """(hop, outputs) in and out. Off, it changes nothing, and it switches without a click."""
        hop, recent = self._hop, self._recent
        if self._response is None:
            if not on:
                return block
            recent[:], self._echoes[:], self._hops_on = 0, 0, 0
        recent[:, :-hop] = recent[:, hop:]
        recent[:, -hop:] = block.T
        self._hops_on += 1
        before, self._response = self._response, self._next_response() if on else None
        spectra = fft.rfft(recent)
        old, new = (
            block.T if r is None else fft.irfft(spectra * r)[:, -hop:] for r in (before, self._response)
        )
        return (old + self._ramp * (new - old)).T

    def through(self, pieces: Iterable[NDArray[np.float32]]) -> Iterator[NDArray[np.float32]]:
        """A whole signal that comes in pieces of any length."""
        hop, waiting = self._hop, np.zeros((0, len(self._recent)), np.float32)
        for piece in pieces:
            waiting = np.concatenate([waiting, piece])
            if whole := len(waiting) // hop:
                yield np.concatenate(
                    [self.process(block, True) for block in np.split(waiting[: whole * hop], whole)]
                )
                waiting = waiting[whole * hop :]
        yield self.process(np.pad(waiting, ((0, hop - len(waiting)), (0, 0))), True)[: len(waiting)]

    def _next_response(self) -> NDArray[np.complex64]:
        powers = np.abs(fft.rfft(self._recent * self._window)) ** 2 + np.float32(1e-24)
        self._echoes = np.maximum(powers, self._decay * self._echoes)
        others = (self._echoes.sum(axis=0) - self._echoes).clip(0)
        gains = self._echoes / (self._echoes + _LEAK * others)
        depth = min(self._hops_on / _FRAME_HOPS, 1)  # the frame is still filling
        return minimum_phase(np.float32(depth) * np.log(gains.clip(_MIN_GAIN)))
