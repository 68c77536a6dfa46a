"""Measures a plugin's delay from what it did to a signal, without assuming that it is linear or steady."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rtbss.plugin import Audio

_CLEAR = 12  # times the noise in the response; chance reaches about 5
_ONSET_SHARE = 0.01
_SYMMETRY_TAPS = 64


@dataclass(frozen=True)
class Delay:
    peak: int
    """Where the input shows most strongly in the output, in frames."""
    onset: int
    """Where it begins to show. A recursive filter starts early and peaks late, and that is no latency."""


def measure_delay(sent: NDArray[np.float32], received: Audio) -> Delay | None:
    """From (frames,) to the clearest of (frames, outputs). None if no output resembles the input."""
    size = fft.next_fast_len(2 * len(sent), real=True)
    spectrum = fft.rfft(sent.astype(float), size)
    power = np.abs(spectrum) ** 2
    # Dividing by the power whitens the signal, so that a voice's pitch makes no false peaks.
    inverse = spectrum.conj() / (power + 0.01 * uniform_filter1d(power, 255) + 1e-30)
    responses = fft.irfft(fft.rfft(received.astype(float), size, axis=0) * inverse[:, None], size, axis=0)
    response = responses[:, np.abs(responses[: len(sent)]).max(axis=0).argmax()]
    strength = np.abs(response[: len(sent)])
    peak = int(strength.argmax())
    floor = _CLEAR * 1.5 * np.median(strength[: max(2 * peak, len(sent) // 8)])
    if strength[peak] <= floor:
        return None
    taps = np.arange(1, _SYMMETRY_TAPS)
    before, after = response[peak - taps], response[peak + taps]
    if np.sum((before - after) ** 2) < 0.01 * strength[peak] ** 2:  # linear phase: all of it is latency
        return Delay(peak, peak)
    first_clear = np.argmax(strength > max(floor, _ONSET_SHARE * strength[peak]))
    foot_of_peak = np.flatnonzero(response[:peak] * response[peak] <= 0).max(initial=-1) + 1
    return Delay(peak, int(min(first_clear, foot_of_peak)))
