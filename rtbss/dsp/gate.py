"""A noise gate with no delay."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_LEVEL_SECONDS = 0.005
_ATTACK_SECONDS = 0.002
_HYSTERESIS = 0.5  # an open gate stays open 3 dB further down, so that it does not chatter


@kernel("void(f4[:, ::1], f8[:, ::1], f8, f8, f8, f8, f8)")
def _gate(
    block: NDArray, states: NDArray, rate: float, threshold: float, floor: float, hold: float, release: float
) -> None:
    for channel in range(block.shape[1]):
        power, held, opening = states[channel]
        for frame in range(block.shape[0]):
            sample = float(block[frame, channel])
            power += (sample * sample + 1e-30 - power) / (_LEVEL_SECONDS * rate)
            if power > threshold * (_HYSTERESIS if held > 0 else 1.0):
                held = hold * rate + 1
            else:
                held = max(held - 1, 0.0)
            if held > 0:
                opening = min(opening + 1 / (_ATTACK_SECONDS * rate), 1.0)
            else:
                opening = max(opening - 1 / (release * rate), 0.0)
            block[frame, channel] = sample * (floor + (1 - floor) * opening * opening)
        states[channel, 0], states[channel, 1], states[channel, 2] = power, held, opening


class NoiseGate:
    """Each channel on its own. It starts closed."""

    def __init__(self, channels: int, samplerate: int) -> None:
        self._samplerate = samplerate
        self._states = np.zeros((channels, 3))

    def process(
        self, block: NDArray[np.float32], *, threshold: float, depth: float, hold: float, release: float
    ) -> NDArray[np.float32]:
        """(frames, channels) in and out. Levels are in dB and times in seconds."""
        out = np.array(block, np.float32, order="C")
        _gate(out, self._states, self._samplerate, 10 ** (threshold / 10), 10 ** (-depth / 20), hold, release)
        return out

    def openings(self) -> NDArray[np.float64]:
        """From 0, closed, to 1."""
        return self._states[:, 2].copy()
