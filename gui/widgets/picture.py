"""Turns sound into the pixels of a waveform above a spectrogram, one column at a time."""

import numpy as np
from numpy.typing import NDArray

SPAN_SECONDS = 8
_WINDOW_SECONDS = 0.032
_TOP_HZ = 16_000
_KNEE_HZ = 700  # the mel scale's: linear below, logarithmic above
_QUIETEST_DB, _LOUDEST_DB = -70.0, -16.0
_ABSURD = 1e6
_AHEAD_SECONDS = 0.25
_MAX_COLUMNS = 128  # at once, to bound the memory of a full redraw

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
        if start > self.end:
            self._ring[np.arange(max(self.end, start - size), start) % size] = 0
        kept = samples[-size:]
        first = (end - len(kept)) % size
        self._ring[first : first + len(kept)] = kept[: size - first]
        if first + len(kept) > size:
            self._ring[: first + len(kept) - size] = kept[size - first :]
        self.end = end

    def read(self, start: int, stop: int) -> Samples:
        frames = np.arange(start, stop)
        is_held = (frames >= self.end - len(self._ring)) & (frames < self.end)
        samples = self._ring[frames % len(self._ring)]
        return np.where(is_held & (np.abs(samples) < _ABSURD), samples, np.float32(0))


def top_frequency(samplerate: int) -> float:
    return min(samplerate / 2, _TOP_HZ)


def height_of(frequency: float, samplerate: int) -> float:
    """From 0 at the bottom of the spectrogram to 1 at its top."""
    return float(np.log1p(frequency / _KNEE_HZ) / np.log1p(top_frequency(samplerate) / _KNEE_HZ))


class Picture:
    """`pixels` is a ring of columns, so that scrolling costs only the new ones."""

    def __init__(
        self, tape: Tape, width: int, heights: tuple[int, int], shades: NDArray[np.uint32], reach: float
    ) -> None:
        """`shades` are 256 colours, from silent to loud. `reach` is the amplitude at the waveform's edge."""
        self.width, self._ahead = width, round(width * _AHEAD_SECONDS / SPAN_SECONDS)
        self.pixels = np.full((sum(heights), width + self._ahead), shades[0], np.uint32)
        self._tape, self._shades, self._reach, self._wave_rows = tape, shades, reach, heights[0]
        self._extremes = np.full((2, self.pixels.shape[1]), np.nan, np.float32)
        self._levels = np.zeros((heights[1], self.pixels.shape[1]), np.uint8)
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
        self._taps = np.arange(length)
        self._rows = np.arange(heights[0], dtype=np.float32)[:, None]

    def advance(self, frame: float) -> int:
        """Draw the `width` columns that end at that frame, and give the place of the first in the ring."""
        last = int(frame / self._hop)
        if last > self._next:
            # A call costs more than its columns, so take along what the next few will need.
            stop = min(max(last, int(self._tape.end / self._hop)), last + self._ahead)
            for first in range(max(self._next, last - self.width), stop, _MAX_COLUMNS):
                self._draw(np.arange(first, min(first + _MAX_COLUMNS, stop) + 1))
            self._next = stop
        return (last - self.width) % self.pixels.shape[1]

    def restyle(self, shades: NDArray[np.uint32], reach: float) -> None:
        """From what is kept of each column, since analysing them all again would cost several frames."""
        is_recoloured, self._shades, self._reach = shades is not self._shades, shades, reach
        self._paint_wave(slice(None))
        if is_recoloured:
            self.pixels[self._wave_rows :] = shades.take(self._levels)

    def _paint_wave(self, columns: NDArray[np.integer] | slice) -> None:
        scale = self._wave_rows / 2 / self._reach
        tops, bottoms = np.rint(self._wave_rows // 2 - scale * self._extremes[:, columns])
        inside = (self._rows >= tops) & (self._rows <= bottoms)
        self.pixels[: self._wave_rows, columns] = np.where(inside, self._shades[170], self._shades[0])

    def _draw(self, borders: NDArray[np.integer]) -> None:
        length, edges = len(self._window), (borders * self._hop).astype(int)
        audio = self._tape.read(edges[0] - length, edges[-1])
        edges -= edges[0]
        columns = borders[:-1] % self.pixels.shape[1]

        late = audio[length // 2 : length // 2 + edges[-1]]
        self._extremes[:, columns] = [each.reduceat(late, edges[:-1]) for each in (np.maximum, np.minimum)]
        self._paint_wave(columns)

        spectra = np.abs(np.fft.rfft(audio[edges[1:, None] + self._taps] * self._window, self._size))
        bands = np.maximum.reduceat(spectra, self._bins, axis=1)[:, :-1]
        levels = (20 * np.log10(bands + 1e-9) + self._offsets) * (255 / (_LOUDEST_DB - _QUIETEST_DB))
        self._levels[:, columns] = codes = levels.clip(0, 255).astype(np.uint8).T[::-1]
        self.pixels[self._wave_rows :, columns] = self._shades[codes]
