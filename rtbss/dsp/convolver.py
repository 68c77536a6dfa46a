"""Long multichannel filters with no delay beyond one hop: uniformly partitioned overlap-save.

Hops are so short that calling an FFT would cost more than it saves, so a hop is one kernel with its
transforms as matrices. Their frequencies lie halfway between the usual ones, which gives exactly `hop` bins.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import WIDTH, Lanes, conj, load, multiply_add, pack, splat, store, zero

Partitions = Lanes
"""Filter spectra, (groups, outputs, parts * channels, 16)."""


@lru_cache(maxsize=4)
def _transform(hop: int) -> NDArray[np.complex64]:
    """(2 * hop samples, hop bins)"""
    return np.exp(-1j * np.pi / hop * np.outer(np.arange(2 * hop), np.arange(hop) + 0.5)).astype(np.complex64)


def partitioned(filters: NDArray[np.float32], hop: int) -> Partitions:
    """`filters`, (outputs, channels, taps), as a `Convolver` takes them.

    The taps must fill whole hops, and `hop` must be a multiple of 8.
    """
    parts = filters.reshape(*filters.shape[:2], -1, hop).swapaxes(1, 2).reshape(-1, hop)
    spectra = (parts @ _transform(hop)[:hop].view(np.float32) / np.float32(hop)).view(np.complex64)
    return pack(spectra.reshape(len(filters), -1, hop))


@kernel("void(f4[:, :], f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1], i8)")
def _remember(block: NDArray, frame: NDArray, transform: Lanes, history: Lanes, newest: int) -> None:
    """History is held twice over, so that the latest parts always lie in one run."""
    hop, channels = block.shape
    for m in range(channels):
        for t in range(hop):
            frame[m, t], frame[m, hop + t] = frame[m, hop + t], block[t, m]
        for g in range(len(history)):
            early, late = zero(), zero()
            for t in range(hop):
                early = early + load(transform, (g, t)) * splat(frame[m, t])
                late = late + load(transform, (g, hop + t)) * splat(frame[m, hop + t])
            store(history, (g, newest + m), early + late)
            store(history, (g, newest + m + history.shape[1] // 2), early + late)


@kernel("f4[:, ::1](f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, ::1], i8)")
def _filter(filters: Partitions, transform: Lanes, history: Lanes, newest: int) -> NDArray[np.float32]:
    groups, outputs, terms, _ = filters.shape
    hop = groups * WIDTH
    spectrum, sums = np.empty((groups, 2 * WIDTH), np.float32), np.empty((1, 2 * WIDTH), np.float32)
    out = np.zeros((hop, outputs), np.float32)
    for k in range(outputs):
        for g in range(groups):
            even, odd = zero(), zero()
            for i in range(0, terms - 1, 2):
                even = multiply_add(even, load(filters, (g, k, i)), load(history, (g, newest + i)))
                odd = multiply_add(odd, load(filters, (g, k, i + 1)), load(history, (g, newest + i + 1)))
            if terms % 2:
                even = multiply_add(
                    even, load(filters, (g, k, terms - 1)), load(history, (g, newest + terms - 1))
                )
            store(spectrum, (g,), even + odd)
        for t in range(hop):
            total = zero()
            for g in range(groups):
                total = multiply_add(total, load(spectrum, (g,)), conj(load(transform, (g, hop + t))))
            store(sums, (0,), total)
            for lane in range(WIDTH):
                out[t, k] += sums[0, lane]
    return out


class Convolver:
    """Filters hop by hop, and crossfades to new filters of the same size over `fade` hops."""

    def __init__(self, filters: Partitions, channels: int, fade: int) -> None:
        groups, _, self._terms, _ = filters.shape
        hop = groups * WIDTH
        self._filters = self._previous = filters
        self._next: Partitions | None = None
        self._transform = pack(_transform(hop))
        self._history = np.zeros((groups, 2 * self._terms, 2 * WIDTH), np.float32)
        self._frame = np.zeros((channels, 2 * hop), np.float32)
        self._newest = 0
        falling = np.cos(np.linspace(0, np.pi / 2, fade * hop, dtype=np.float32)) ** 2
        self._remaining, self._faded = falling.reshape(fade, hop, 1), fade

    def change(self, filters: Partitions) -> None:
        """A fade that is under way ends first."""
        self._next = filters

    def process(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        """(hop, channels) to (hop, outputs)."""
        self._newest = newest = (self._newest - len(self._frame)) % self._terms
        _remember(block, self._frame, self._transform, self._history, newest)
        if self._next is not None and self._faded == len(self._remaining):
            self._previous, self._filters, self._next, self._faded = self._filters, self._next, None, 0
        out = _filter(self._filters, self._transform, self._history, newest)
        if self._faded < len(self._remaining):
            before = _filter(self._previous, self._transform, self._history, newest)
            out += self._remaining[self._faded] * (before - out)
            self._faded += 1
        return out
