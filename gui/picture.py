"""Turns sound into the pixels of a waveform above a spectrogram, one column at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

SPAN_SECONDS = 8
_WINDOW_SECONDS = 0.032
_TOP_HZ = 16_000
_KNEE_HZ = 700  # the mel scale's: linear below, logarithmic above
_QUIETEST_DB, _LOUDEST_DB = -70.0, -16.0
_MOST_COLUMNS = 128  # at once, to bound the memory of a full redraw

Samples = NDArray[np.float32]


class Tape:
    """The last few seconds of one signal."""

    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate
        self.end = 0
        self._ring = np.zeros((SPAN_SECONDS + 1) * samplerate, np.float32)

    def write(self, start: int, samples: Samples) -> None:
        """Frames that were skipped are silent."""
        size, end = len(self._ring), start + len(samples)
        self._ring[np.arange(max(self.end, start - size), start) % size] = 0
        kept = samples[-size:]
        self._ring[np.arange(end - len(kept), end) % size] = np.where(np.abs(kept) < 1e6, kept, 0)
        self.end = end

    def read(self, start: int, stop: int) -> Samples:
        frames = np.arange(start, stop)
        is_held = (frames >= self.end - len(self._ring)) & (frames < self.end)
        return self._ring[frames % len(self._ring)] * is_held


def top_frequency(samplerate: int) -> float:
    return min(samplerate / 2, _TOP_HZ)


def height_of(frequency: float, samplerate: int) -> float:
    """From 0 at the bottom of the spectrogram to 1 at its top."""
    return float(np.log1p(frequency / _KNEE_HZ) / np.log1p(top_frequency(samplerate) / _KNEE_HZ))


class Picture:
    """`pixels` is a ring of columns, so that scrolling costs only the new ones. `seam` is the oldest."""

    def __init__(
        self, tape: Tape, width: int, heights: tuple[int, int], shades: NDArray[np.uint32], reach: float
    ) -> None:
        """`shades` are 256 colours, from silent to loud. `reach` is the amplitude at the waveform's edge."""
        self.pixels = np.full((sum(heights), width), shades[0], np.uint32)
        self._tape, self._shades, self._wave_rows = tape, shades, heights[0]
        self._scale = heights[0] / 2 / reach
        self._hop = SPAN_SECONDS * tape.samplerate / width
        self._next = -width
        length = round(_WINDOW_SECONDS * tape.samplerate)
        self._window = (np.hanning(length) * 4 / length).astype(np.float32)  # a full-scale sine is 0 dB
        self._size = 1 << (2 * length - 1).bit_length()
        top = np.log1p(top_frequency(tape.samplerate) / _KNEE_HZ)
        edges = _KNEE_HZ * np.expm1(np.linspace(0, top, heights[1] + 1))
        self._bins = np.round(edges * self._size / tape.samplerate).astype(int)
        # Most sound falls off towards the treble; 3 dB an octave keeps that in view.
        self._offsets = 10 * np.log10(np.maximum(edges[1:], 500) / 1000) - _QUIETEST_DB
        self._rows = np.arange(heights[0])[:, None]

    @property
    def seam(self) -> int:
        return self._next % self.pixels.shape[1]

    def advance(self, frame: float) -> bool:
        """Draw up to that frame. False if that adds nothing."""
        last = int(frame / self._hop)
        if last <= self._next:
            return False
        for first in range(max(self._next, last - self.pixels.shape[1]), last, _MOST_COLUMNS):
            self._draw(np.arange(first, min(first + _MOST_COLUMNS, last) + 1))
        self._next = last
        return True

    def _draw(self, borders: NDArray[np.integer]) -> None:
        length, edges = len(self._window), (borders * self._hop).astype(int)
        audio = self._tape.read(edges[0] - length, edges[-1])
        edges -= edges[0]
        columns = borders[:-1] % self.pixels.shape[1]

        late, middle = audio[length // 2 : length // 2 + edges[-1]], self._wave_rows // 2
        tops = np.rint(middle - self._scale * np.maximum.reduceat(late, edges[:-1]))
        bottoms = np.rint(middle - self._scale * np.minimum.reduceat(late, edges[:-1]))
        inside = (self._rows >= tops) & (self._rows <= bottoms)
        self.pixels[: self._wave_rows, columns] = np.where(inside, self._shades[170], self._shades[0])

        spectra = np.abs(
            np.fft.rfft(sliding_window_view(audio, length)[edges[1:]] * self._window, self._size)
        )
        bands = np.maximum.reduceat(spectra, self._bins, axis=1)[:, :-1]
        levels = (20 * np.log10(bands + 1e-9) + self._offsets) * (255 / (_LOUDEST_DB - _QUIETEST_DB))
        self.pixels[self._wave_rows :, columns] = self._shades[levels.clip(0, 255).astype(np.uint8).T[::-1]]
