"""Which microphones the filters may rely on.

One that fails takes its part in every cancellation with it. A channel that is a copy or a mix of others
offers a filter that cancels everything, behind which no change of scene would be seen.
"""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_PARTS = 6  # of a chunk, so that a break of a tenth of a second is seen
_DEAD, _ALIVE = 3e-5, 3e-4  # of the median microphone's power
_ABOVE_OWN_HISS = 30.0  # in a pause, a dead microphone's hiss is not far below the others
_PROBATION_CHUNKS = 28  # about 8 s of sound: enough to learn from, and a loose contact stays out
_OWN_SHARE = 1e-6  # of a channel's power that the others do not explain; a microphone's hiss is more


class Microphones:
    def __init__(self, channels: int) -> None:
        self._hiss = np.zeros(channels)
        self._dead = np.zeros(channels, bool)
        self._probation = np.zeros(channels, int)
        self._has_own_sound = np.zeros(channels, bool)

    def judge(self, audio: NDArray[np.float32], needed: int, *, counts: bool) -> tuple[Mask, Mask]:
        """Those that work throughout this chunk, (frames, channels), and those that are to be used.

        Only a chunk that `counts` shortens a probation. If fewer than `needed` would be left, all are used:
        such silent channels are more likely gated tracks than faults.
        """
        working = ~self._dead
        parts = np.ascontiguousarray(audio.T).reshape(audio.shape[1], _PARTS, -1).var(axis=2).T.astype(float)
        # The usual is not the loudest, which may have been knocked.
        for powers, usual in zip(parts, np.median(parts, axis=1), strict=True):
            failed = ~self._dead & (powers < _DEAD * usual)
            self._hiss[failed] = powers[failed]
            self._dead |= failed
            self._dead &= powers <= np.maximum(_ALIVE * usual, _ABOVE_OWN_HISS * self._hiss)
            working &= ~self._dead
        self._probation = np.where(working, np.maximum(self._probation - counts, 0), _PROBATION_CHUNKS)
        if (self._probation == 0).sum() < needed:
            self._probation[:], working[:] = 0, True
        if not self._has_own_sound.all():
            self._has_own_sound |= _independent(audio)
        used = self._probation == 0
        distinct = used & self._has_own_sound
        return working, distinct if distinct.sum() >= needed else used


def _independent(audio: NDArray[np.float32]) -> Mask:
    """The channels that are no weighted sum of those before them, by Gram-Schmidt."""
    changes = np.diff(audio.astype(float), axis=0)  # or an offset or a hum would outweigh the sound
    products = changes.T @ changes
    least = _OWN_SHARE * np.diag(products)
    independent = np.zeros(len(products), bool)
    for channel, row in enumerate(products):
        if row[channel] > least[channel]:
            independent[channel] = True
            products -= np.outer(row, row) / row[channel]
    return independent
