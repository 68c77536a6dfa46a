"""Keeps a separator's outputs from passing the recent peak of its input."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.stft import Signal

_HEADROOM = 1.9  # 5.6 dB
_RELEASE_SECONDS = 0.05


@kernel("void(f4[:, ::1], f4[::1], f4[::1], f4)")
def _limit(hop: NDArray, ceilings: NDArray, gains: NDArray, release: float) -> None:
    for frame in range(hop.shape[0]):
        for output in range(hop.shape[1]):
            gain, size = min(gains[output] + release, np.float32(1)), abs(hop[frame, output])
            if gain * size > ceilings[output]:
                gain = ceilings[output] / size
            gains[output] = gain
            hop[frame, output] *= gain


class PeakGuard:
    """A limiter whose ceiling follows the input, for a process that gives a hop for each that it takes."""

    def __init__(self, samplerate: int, hop: int, hops_remembered: int, outputs: int) -> None:
        self._hop = hop
        self._peaks = np.zeros((hops_remembered, outputs), np.float32)
        self._count = 0
        self._gains = np.ones(outputs, np.float32)
        self._release = 1 / (_RELEASE_SECONDS * samplerate)

    def limit(self, outputs: Signal, inputs: Signal) -> None:
        """Change whole hops of `outputs` in place. `inputs` has a column for each output, or one for all."""
        peaks = np.abs(np.ascontiguousarray(inputs.T)).reshape(inputs.shape[1], -1, self._hop).max(axis=2)
        for hop, peak in zip(outputs.reshape(-1, self._hop, outputs.shape[1]), peaks.T, strict=True):
            self._count += 1
            self._peaks[self._count % len(self._peaks)] = peak
            _limit(hop, _HEADROOM * self._peaks.max(axis=0), self._gains, self._release)
