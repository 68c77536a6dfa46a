"""Changes the rate of a stream, frame for frame and with a short, known delay.

Resamplers that filter by FFT, such as soxr, give their output in bursts of some 30 ms, which a listener
would have to wait for. This is a polyphase filter with a Kaiser window (Crochiere and Rabiner 1983, 3.3).
"""

from math import ceil, gcd

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_KAISER_BETA = 9.0  # about 90 dB of rejection
_HALF_TRANSITION = 2.9  # as a share of the band, times the filter's reach


@kernel("void(f4[:, ::1], f4[:, ::1], i8, i8, f4[:, ::1])")
def _filter(signal: NDArray, phases: NDArray, position: int, step: int, out: NDArray) -> None:
    for frame in range(out.shape[0]):
        start, phase = divmod(position + frame * step, phases.shape[0])
        taps = phases[phase]
        for channel in range(out.shape[1]):
            samples, total = signal[channel, start:], np.float32(0)
            for tap in range(len(taps)):
                total += taps[tap] * samples[tap]
            out[frame, channel] = total


class Resampler:
    def __init__(self, source_rate: int, target_rate: int, channels: int, reach: int = 48) -> None:
        """The filter looks `reach` frames of the lower rate each way. 48 keeps 88% of the band flat."""
        common, lower = gcd(source_rate, target_rate), min(source_rate, target_rate)
        count, self._step = target_rate // common, source_rate // common
        half = ceil(reach * source_rate / lower)
        offsets = np.arange(1 - half, half + 1) - np.arange(count)[:, None] / count
        cutoff = (1 - _HALF_TRANSITION / reach) * lower / source_rate
        taps = np.sinc(cutoff * offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
        self._phases = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        self._held = np.zeros((channels, half - 1), np.float32)
        self._position = 0  # of the next output in `_held`, in phases
        self.latency = half / source_rate
        """Seconds for which sound is held back. The output is not shifted against the input."""

    def process(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        """(frames, channels) in and out."""
        signal = np.ascontiguousarray(np.concatenate([self._held, block.T], axis=1), np.float32)
        count, length = self._phases.shape
        frames = max(ceil(((signal.shape[1] - length + 1) * count - self._position) / self._step), 0)
        out = np.empty((frames, len(signal)), np.float32)
        _filter(signal, self._phases, self._position, self._step, out)
        used, self._position = divmod(self._position + frames * self._step, count)
        self._held = signal[:, used:]
        return out
