"""Keeps a separator's outputs within 6 dB of its input, with no delay."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_HEADROOM = 1.99
_RELEASE_SECONDS = 0.05
_FLOOR = 1e-30  # keeps the envelopes clear of denormal numbers, which are slow
_INAUDIBLE = 1e-5


@kernel("f8(f4[:, ::1], f4[:, ::1], f8[::1], f8[::1], i8, f8)")
def _limit(
    inputs: NDArray, outputs: NDArray, state: NDArray, envelopes: NDArray, hold: int, release: float
) -> float:
    latest, before, age, worst = state[0], state[1], state[2], 0.0
    for frame in range(outputs.shape[0]):
        if age >= hold:
            latest, before, age = 0.0, latest, 0.0
        age += 1
        for channel in range(inputs.shape[1]):
            latest = max(latest, abs(inputs[frame, channel]))
        peak = max(latest, before)
        for output in range(outputs.shape[1]):
            size = abs(outputs[frame, output])
            envelopes[output] = envelope = max(envelopes[output] * release, size, _FLOOR)
            if envelope > _HEADROOM * peak:
                outputs[frame, output] *= _HEADROOM * peak / envelope
                if size > max(_HEADROOM * peak, _INAUDIBLE):
                    worst = max(worst, size / max(peak, _INAUDIBLE / _HEADROOM))
    state[0], state[1], state[2] = latest, before, age
    return worst


class OutputGuard:
    """A peak limiter for each output, whose ceiling follows the loudest channel of the input.

    Below the ceiling it changes no sample, and its output does not depend on how the blocks are cut.
    """

    def __init__(self, outputs: int, samplerate: int, hold: int) -> None:
        """A peak of the input counts for `hold` frames at least, and for twice that at most."""
        self._hold, self._release = hold, float(np.exp(-1 / (_RELEASE_SECONDS * samplerate)))
        self._state, self._envelopes = np.zeros(3), np.zeros(outputs)

    def process(
        self, inputs: NDArray[np.float32], outputs: NDArray[np.float32]
    ) -> tuple[NDArray[np.float32], float]:
        """Take (frames, channels) and as many (frames, outputs).

        Returns those outputs limited, and the ratio of the worst burst to the input's peak, or 0 for none.
        """
        if len(inputs) != len(outputs) or outputs.shape[1] > len(self._envelopes):
            raise ValueError(f"inputs {inputs.shape} and outputs {outputs.shape} do not fit")
        limited, inputs = np.array(outputs, np.float32, order="C"), np.array(inputs, np.float32, order="C")
        return limited, _limit(inputs, limited, self._state, self._envelopes, self._hold, self._release)
