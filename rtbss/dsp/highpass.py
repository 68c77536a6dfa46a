"""A second-order Butterworth high-pass, as a state-variable filter, whose cutoff can move without a click."""

import math

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_DAMPING = math.sqrt(2)


@kernel("void(f4[:, ::1], f8[:, ::1], f8)")
def _filter(block: NDArray, states: NDArray, slope: float) -> None:
    scale = 1 / (1 + slope * (slope + _DAMPING))
    for channel in range(block.shape[1]):
        band, low = states[channel]
        for frame in range(block.shape[0]):
            high = (block[frame, channel] - (slope + _DAMPING) * band - low) * scale
            low += 2 * slope * (band + slope * high)
            band += 2 * slope * high
            if abs(band) + abs(low) < 1e-30:  # a tail that dies away would reach slow denormal numbers
                band = low = 0.0
            block[frame, channel] = high
        states[channel, 0], states[channel, 1] = band, low


class HighpassFilter:
    def __init__(self, channels: int, samplerate: int) -> None:
        self._samplerate = samplerate
        self._states = np.zeros((channels, 2))

    def process(self, block: NDArray[np.float32], cutoff: float) -> NDArray[np.float32]:
        """(frames, channels) in and out. `cutoff` is in Hz, and below half the rate."""
        out = np.array(block, np.float32, order="C")
        _filter(out, self._states, math.tan(math.pi * cutoff / self._samplerate))
        return out
