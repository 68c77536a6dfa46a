"""The frames that the learner works on."""

from collections import deque

import numpy as np

from rtbss.dsp.spatial_mixture import BAND, Floats, observe
from rtbss.dsp.stft import Spectra
from rtbss.plugins.crowd.coupling import SPEECH_BANDS

_FLOOR_FRAMES = 64
_STEADY_DB = 2.0
_QUIET_DB = 12.0
_LEADING = 0.5  # of a frame's magnitudes


class Memory:
    """The recent frames with sound in them, and the last ones that each talker led, however old."""

    def __init__(self, channels: int, bins: int, capacity: int) -> None:
        self.points = np.zeros((0, channels**2, bins), np.float32)
        self._capacity = capacity
        self.magnitudes = np.zeros((0, min(bins, SPEECH_BANDS * BAND)), np.float32)
        self._steady = np.zeros(0, bool)
        self._latest_levels: deque[float] = deque(maxlen=_FLOOR_FRAMES)

    def add(self, spectra: Spectra, masks: Floats | None) -> bool:
        """Take (channels, frames, bins), and say whether any of it was more than background.

        `masks` are those of the present `points`, (frames, talkers, bins), if there is a model.
        """
        magnitudes = np.abs(spectra[:, :, : self.magnitudes.shape[1]]).mean(axis=0)
        audible = magnitudes.max(axis=1) > 1e-12
        spectra, magnitudes = spectra[:, audible], magnitudes[audible]
        if not len(magnitudes):
            return False
        levels = _levels(magnitudes)
        self._latest_levels.extend(levels)
        steady = np.concatenate([self._steady, levels < min(self._latest_levels) + _STEADY_DB])
        magnitudes = np.concatenate([self.magnitudes, magnitudes])
        levels = _levels(magnitudes)
        # Background is both: a steady sound may be a source, and so may a quiet one.
        keep = ~(steady & (levels < np.quantile(levels, 0.9) - _QUIET_DB))
        known = len(self.points)
        if not keep[known:].any():
            return False
        wanted = _is_among_last(keep, self._capacity)
        if masks is not None:
            shares = np.einsum("tnf,tf->tn", masks[:, :, : magnitudes.shape[1]], self.magnitudes)
            leads = shares > _LEADING * shares.sum(axis=1, keepdims=True)
            # A quota also stops a monologue from filling the memory, when two models of one talker
            # would fit better than one of each.
            in_quota = _is_among_last(leads, self._capacity // max(leads.shape[1], 3)).any(axis=1)
            wanted[:known] = np.where(leads.any(axis=1), in_quota, wanted[:known])
        keep &= wanted
        self.points = np.concatenate([self.points[keep[:known]], observe(spectra[:, keep[known:]])])
        self.magnitudes, self._steady = magnitudes[keep], steady[keep]
        return True


def _levels(magnitudes: Floats) -> Floats:
    """In dB. A mean of logarithms hardly varies for steady noise of any colour."""
    return 20 * np.log10(magnitudes + 1e-20).mean(axis=1)


def _is_among_last(flags: np.ndarray, count: int) -> np.ndarray:
    return flags & (np.cumsum(flags[::-1], axis=0)[::-1] <= count)
