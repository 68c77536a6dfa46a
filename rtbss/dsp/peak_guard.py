"""Keeps a separator's outputs from passing the recent peak of its input."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.stft import Signal

_HEADROOM = np.float32(1.9)  # 5.6 dB
_RELEASE_SECONDS = 0.05


@kernel("void(f4[:, ::1], f4[:, :], f4[:, ::1], i8, f4[::1], f4)")
def _limit(hop: NDArray, inputs: NDArray, peaks: NDArray, slot: int, gains: NDArray, release: float) -> None:
    for output in range(hop.shape[1]):
        column, peak = min(output, inputs.shape[1] - 1), np.float32(0)
        for frame in range(len(hop)):
            peak = max(peak, abs(inputs[frame, column]))
        peaks[output, slot] = peak
        for earlier in peaks[output]:
            peak = max(peak, earlier)
        ceiling, gain = _HEADROOM * peak, gains[output]
        for frame in range(len(hop)):
            size = abs(hop[frame, output])
            if gain < 1 or size > ceiling:
                gain = min(gain + release, np.float32(1))
                if gain * size > ceiling:
                    gain = ceiling / size
                hop[frame, output] *= gain
        gains[output] = gain


class PeakGuard:
    """A limiter whose ceiling follows the input, for a process that gives a hop for each that it takes."""

    def __init__(self, samplerate: int, hop: int, hops_remembered: int, outputs: int) -> None:
        self._hop = hop
        self._peaks = np.zeros((outputs, hops_remembered), np.float32)
        self._slot = 0
        self._gains = np.ones(outputs, np.float32)
        self._release = 1 / (_RELEASE_SECONDS * samplerate)

    def limit(self, outputs: Signal, inputs: Signal) -> None:
        """Change whole hops of `outputs` in place. `inputs` has a column for each output, or one for all."""
        for start in range(0, len(outputs), self._hop):
            hop, self._slot = slice(start, start + self._hop), (self._slot + 1) % self._peaks.shape[1]
            _limit(outputs[hop], inputs[hop], self._peaks, self._slot, self._gains, self._release)
