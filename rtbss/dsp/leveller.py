"""Automatic gain for separated sources, which takes neither noise nor a neighbour's leak for a source."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_LEVEL_SECONDS = 0.03
_GLIDE_SECONDS = 0.05
_HOLD_SECONDS = 0.3
# Shares of the loudest channel's power. Leaks lie below the first, so they never set a level.
# A known quiet source keeps its gain down to the second, so that it can talk under a loud one.
_OWN_SOUND, _AUDIBLE = 0.1, 0.01
_POWER, _LOUDNESS, _HEARD, _HELD, _GAIN = range(5)


@kernel("void(f4[:, ::1], f8[:, ::1], f8, f8, f8, f8, f8)")
def _level(
    block: NDArray, states: NDArray, rate: float, target: float, most: float, threshold: float, memory: float
) -> None:
    for frame in range(block.shape[0]):
        loudest = 0.0
        for channel in range(block.shape[1]):
            power = float(block[frame, channel]) ** 2 + 1e-30
            states[_POWER, channel] += (power - states[_POWER, channel]) / (_LEVEL_SECONDS * rate)
            loudest = max(loudest, states[_POWER, channel])
        for channel in range(block.shape[1]):
            power = states[_POWER, channel]
            if power > max(threshold, _OWN_SOUND * loudest):
                # A plain mean at first, so that the first words are levelled too.
                states[_HEARD, channel] = min(states[_HEARD, channel] + 1, memory * rate)
                states[_LOUDNESS, channel] += (power - states[_LOUDNESS, channel]) / states[_HEARD, channel]
            states[_HELD, channel] = max(states[_HELD, channel] - 1, 0.0)
            if power > max(threshold, _AUDIBLE * loudest):
                states[_HELD, channel] = _HOLD_SECONDS * rate
            wanted = 1.0
            if states[_HEARD, channel] > _LEVEL_SECONDS * rate:
                ceiling = most if states[_HELD, channel] > 0 else 1.0
                # The second term catches a sudden shout long before the mean has moved.
                wanted = min(np.sqrt(target / max(states[_LOUDNESS, channel], power / 10)), ceiling)
            states[_GAIN, channel] += (wanted - states[_GAIN, channel]) / (_GLIDE_SECONDS * rate)
            block[frame, channel] *= states[_GAIN, channel]


class Leveller:
    def __init__(self, channels: int, samplerate: int) -> None:
        self._samplerate = samplerate
        self._states = np.zeros((5, channels))
        self._states[_GAIN] = 1

    def process(
        self, block: NDArray[np.float32], *, target: float, most: float, threshold: float, memory: float
    ) -> NDArray[np.float32]:
        """(frames, channels) in and out. Levels and the `most` gain are in dB, `memory` in seconds."""
        out = np.array(block, np.float32, order="C")
        linear = 10 ** (target / 10), 10 ** (most / 20), 10 ** (threshold / 10)
        _level(out, self._states, self._samplerate, *linear, memory)
        return out

    def gains(self) -> NDArray[np.float64]:
        """In dB."""
        return 20 * np.log10(self._states[_GAIN])
