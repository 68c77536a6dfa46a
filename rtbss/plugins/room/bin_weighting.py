"""Turns down the bins in which an output is mostly not its source."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from rtbss.plugins.room.permutation import Powers

_QUIET_SHARE = 0.25
_CAUTION = 4.0  # how much more there is of noise and other sources while a source sounds than while it rests
_MIN_GAIN = 0.2


def bin_gains(powers: Powers, speech: slice) -> NDArray[np.float32]:
    """Fixed Wiener gains, (sources, bins), that leave each output's level as it is.

    The noise in a bin is its power in the frames where the source as a whole is quietest.
    """
    means = powers.mean(axis=2) + np.float32(1e-24)
    envelopes = (means[:, None, speech] ** -0.5 @ powers[:, speech])[:, 0]
    quiet = (envelopes <= np.quantile(envelopes, _QUIET_SHARE, axis=1, keepdims=True)).astype(np.float32)
    noise = (powers @ quiet[..., None])[..., 0] / quiet.sum(axis=1, keepdims=True)
    signal, noise = (gaussian_filter1d(p, 1, axis=1) for p in ((means - noise).clip(0), noise))
    gains = (signal / (signal + _CAUTION * noise + np.float32(1e-24))).clip(_MIN_GAIN)
    return gains * np.sqrt(means.sum(axis=1) / (gains**2 * means).sum(axis=1))[:, None]
