"""Tells a panned mix from what microphones record."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.stft import whole_frames

_FRAME_SECONDS = 0.064
_MOST_FRAMES = 400
_BAND_HZ = (300, 4000)  # lower down, close microphones are in phase too
_LOUD_QUANTILE = 0.9
_IN_PHASE = 0.99  # for two equal channels, a phase difference of 8 degrees
_CENTRED = 0.97  # the squared cosine of 10 degrees
_IN_PHASE_SHARE, _OFF_CENTRE_SHARE = 0.42, 0.15


def is_panned(audio: NDArray[np.float32], samplerate: int) -> bool:
    """Whether the sources in (frames, channels) differ by their levels in the channels, and not by delay.

    A time-frequency point x that one panned source fills is a real vector times a complex number, so
    |x^T x| = |x|^2. Rooms leave few of the loud points like that. Silence is not panned.
    """
    size = round(_FRAME_SECONDS * samplerate)
    spectra = whole_frames(audio, size, max(size // 2, len(audio) // _MOST_FRAMES))
    low, high = (round(hertz * _FRAME_SECONDS) for hertz in _BAND_HZ)
    points = spectra[:, :, low:high].astype(complex)
    if not points.any():
        return False
    # Without this a microphone with little gain would leave every vector nearly real.
    points /= np.linalg.norm(points, axis=(1, 2), keepdims=True).clip(1e-100)
    powers = (np.abs(points) ** 2).sum(axis=0)
    loud = powers >= np.maximum(np.quantile(powers, _LOUD_QUANTILE, axis=0), 1e-4 * powers.max())
    points, powers = points[:, loud], powers[loud]
    in_phase = np.abs((points**2).sum(axis=0)) > _IN_PHASE * powers
    # A talker straight ahead of close microphones is in phase too, but as loud in one as in another.
    off_centre = np.abs(points.sum(axis=0)) ** 2 < _CENTRED * len(points) * powers
    return bool(in_phase.mean() > _IN_PHASE_SHARE and (in_phase & off_centre).mean() > _OFF_CENTRE_SHARE)
