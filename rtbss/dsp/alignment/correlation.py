"""The lags at which two channels hold the same sound, in one short segment.

Knapp and Carter, "The generalized correlation method for estimation of time delay" (1976), with the phase
transform. A positive lag means that the sound is later in the second channel.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.stft import Signal

SEGMENT_SECONDS = 1.5
MAX_LAG_SECONDS = 0.36
_BAND_HERTZ = (100, 4000)
_CORRELATION_RATE = 12_000
# A peak must stand out from its own surroundings. Unrelated drum hits or notes make a broad hill instead.
_MIN_PROMINENCE = 5.5
_PEAK_SECONDS, _SURROUNDING_SECONDS = 0.001, 0.012
_MIN_SECOND_PEAK = 0.5  # of the first


class Sliceable(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> Signal: ...


class Peak(NamedTuple):
    lag: float
    """Seconds."""
    lead_db: float
    """By how much the first channel is the louder in this segment."""


class Segment:
    """`SEGMENT_SECONDS` of (frames, channels), reduced to phases and levels."""

    def __init__(self, audio: Signal, samplerate: int) -> None:
        audio = np.nan_to_num(audio, posinf=0, neginf=0).clip(-1e6, 1e6)
        low, high = (round(hertz * SEGMENT_SECONDS) for hertz in _BAND_HERTZ)
        spectra = fft.rfft((audio - audio.mean(axis=0)).T * _taper(len(audio)))[:, :high]
        spectra[:, :low] = 0
        magnitudes = np.abs(spectra)
        self.levels = 10 * np.log10(np.square(magnitudes, dtype=float).mean(axis=1) + 1e-20)
        # Under this floor there is only the taper's leakage and rounding, which channels may share.
        self._phases = spectra / (magnitudes + 1e-5 * magnitudes.max(axis=1, keepdims=True) + 1e-20)
        self._size = round(_CORRELATION_RATE * SEGMENT_SECONDS)
        self._step = len(audio) / samplerate / self._size

    def peaks(self, first: int, second: int) -> list[Peak]:
        """The clearest lag, and a second one if two sources sound at once. Polarity does not count."""
        cross = self._phases[second] * self._phases[first].conj()
        reach = round(MAX_LAG_SECONDS / self._step)
        heights = np.abs(np.roll(fft.irfft(cross, self._size), reach)[: 2 * reach + 1])
        lead = float(self.levels[first] - self.levels[second])
        return [Peak((at - reach) * self._step, lead) for at in _prominent_peaks(heights, self._step)]


def _prominent_peaks(heights: NDArray, step: float) -> list[float]:
    """The places, between samples, of up to two peaks in the magnitudes of a correlation."""
    width, reach = round(_PEAK_SECONDS / step), round(_SURROUNDING_SECONDS / step)
    overall, rest = np.sqrt(heights @ heights / len(heights)), heights.copy()
    found, tallest = [], heights.max()
    for _ in range(2):
        at = int(rest.argmax())
        if rest[at] <= _MIN_SECOND_PEAK * tallest or not 0 < at < len(rest) - 1:
            break
        rest[max(at - width, 0) : at + width + 1] = 0
        around = rest[max(at - reach, 0) : at + reach + 1]
        before, top, after = heights[at - 1 : at + 2]
        local = np.sqrt(around @ around / max(np.count_nonzero(around), 1))
        if top > _MIN_PROMINENCE * max(overall, local) and top > max(before, after):
            found.append(at + float((after - before) / (2 * top - before - after)) / 2)
    return found


def segment_frames(samplerate: int) -> int:
    return round(SEGMENT_SECONDS * samplerate)


def spread(first: float, last: float, length: float, count: int) -> NDArray[np.float64]:
    """Starts of up to `count` stretches of that `length`, evenly from `first` to `last`, half overlapping."""
    room = last - first - length
    return first + np.linspace(0, max(room, 0), int(np.clip(2 * room // length + 1, 0, count)))


@lru_cache(maxsize=4)
def _taper(frames: int) -> Signal:
    edge = np.minimum(np.arange(frames), np.arange(frames)[::-1]) / (0.15 * frames)
    return (np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2).astype(np.float32)
