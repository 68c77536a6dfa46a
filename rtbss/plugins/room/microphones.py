"""Which microphones the filters may rely on.

One that fails takes its part in every cancellation with it. A channel that is a copy or a mix of others
offers a filter that cancels everything, behind which no change of scene would be seen. Noise or a
processed track would pass for a source.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.stray_channels import StrayChannels

Mask = NDArray[np.bool_]

MAX_MICROPHONES = 16

_PARTS = 6  # of a chunk, so that a break of a tenth of a second is seen
_DEAD, _ALIVE = 3e-5, 3e-4  # of the median microphone's power
_ABOVE_OWN_HISS = 30.0  # in a pause, a dead microphone's hiss is not far below the others
_PROBATION_CHUNKS = 28  # about 8 s of sound: enough to learn from, and a loose contact stays out
_SAMPLED_CHUNKS = 8  # after the start, one in so many is searched for strays
_OWN_SHARE = 1e-6  # of a channel's power that the others do not explain; a microphone's hiss is more


class Microphones:
    def __init__(self, channels: int, samplerate: int) -> None:
        self._hiss = np.zeros(channels)
        self._dead = np.zeros(channels, bool)
        self._probation = np.zeros(channels, int)
        self._has_own_sound = np.zeros(channels, bool)
        self._samplerate = samplerate
        self._strays = StrayChannels(channels, samplerate)
        self.is_stray = np.zeros(channels, bool)
        self._working: Mask | None = None
        self._chunks = 0

    def preview(self, audio: NDArray[np.float32]) -> None:
        """Take some of the sound to come, so that a stray channel is left out from the start."""
        self._strays.push(audio)

    def judge(self, audio: NDArray[np.float32], needed: int, *, counts: bool) -> tuple[Mask, Mask]:
        """Those that work throughout this chunk, (frames, channels), and those that are to be used.

        Only a chunk that `counts` shortens a probation. If fewer than `needed` would be left, all are used:
        such silent channels are more likely gated tracks than faults.
        """
        working = self._find_working(audio)
        self._probation = np.where(working, np.maximum(self._probation - counts, 0), _PROBATION_CHUNKS)
        if (self._probation == 0).sum() < needed:
            self._probation[:], working[:] = 0, True
        if not self._has_own_sound.all():
            self._has_own_sound |= _independent(audio)
        used = self._probation == 0
        for wanted in self._has_own_sound, ~self._find_strays(audio, working):
            if (used & wanted).sum() >= needed:
                used = used & wanted
        return working, used & (np.cumsum(used) <= MAX_MICROPHONES)

    def _find_working(self, audio: NDArray[np.float32]) -> Mask:
        working = ~self._dead
        tracks = np.array(audio.T, order="C").reshape(audio.shape[1], _PARTS, -1)
        tracks -= tracks.mean(axis=2, keepdims=True)
        parts = np.einsum("mpt,mpt->pm", tracks, tracks).astype(float)
        for powers, ranked in zip(parts, np.sort(parts, axis=1), strict=True):
            # The usual is neither the loudest, which may have been knocked, nor one of many idle inputs.
            live = ranked[ranked >= _DEAD * ranked[-2]]
            usual = (live[len(live) // 2] + live[(len(live) - 1) // 2]) / 2
            failed = ~self._dead & (powers < _DEAD * usual)
            self._hiss[failed] = powers[failed]
            self._dead |= failed
            self._dead &= powers <= np.maximum(_ALIVE * usual, _ABOVE_OWN_HISS * self._hiss)
            working &= ~self._dead
        return working

    def _find_strays(self, audio: NDArray[np.float32], working: Mask) -> Mask:
        if self._working is not None and (working > self._working).any():  # its break would set it apart
            self._strays, self._chunks = StrayChannels(len(working), self._samplerate), 0
        self._working, self._chunks = working, self._chunks + 1
        if len(working) > 2 and (
            self._chunks < _PROBATION_CHUNKS // 4 or self._chunks % _SAMPLED_CHUNKS == 0
        ):
            self._strays.push(audio)
            if self._strays.has_enough:
                self.is_stray = self._strays.find(working)
        return self.is_stray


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
