"""Keeps the filters from amplifying sound that comes from where nothing has been heard yet.

While one person speaks, another's headset holds only faint bleed, and the best filter for that sound gives it
a gain of 30 dB or more. So the filters are fitted as if each such channel had loud noise of its own: diagonal
loading (Cox, Zeskind and Owen, "Robust adaptive beamforming", 1987), but only where it costs no separation.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.causal import Spectra, invert, times
from rtbss.plugins.room.history import History
from rtbss.plugins.room.microphones import Mask
from rtbss.plugins.room.tracker import Tracker

_BAND_HZ = (200, 3500)
_FAINT_CHANNEL = 0.15  # of the strongest one's power
_EMPTY_DIRECTION = 0.01  # of the strongest. A room's reverberation fills every direction more than this
_LOADING = 0.3  # of the strongest channel. The gain that is left is at most 1 / (2 sqrt of this)
_HISS = 0.01  # of the sound, in every channel, after a second. It falls as the evidence grows
_SAFE_GAIN = 3.0  # in power, over any 200 Hz or so
_KNOWN_SECONDS, _MOMENT_SECONDS, _YOUNG_SECONDS = 2.0, 1.0, 10.0


def make_robust(
    tracker: Tracker, responses: Spectra, spectrum: Spectra, used: Mask
) -> tuple[Spectra, Spectra]:
    """Responses, (outputs, channels, bins), that are safe, and the cross-spectrum to fit them under.

    All hold only the channels `used`.
    """
    framing, history = tracker.framing, tracker.history
    low, high = (hertz * framing.fine_size // framing.samplerate for hertz in _BAND_HZ)
    level = uniform_filter1d(np.einsum("iif->f", spectrum).real.astype(float), high // 16) / len(spectrum)
    covariance = (spectrum[..., low:high].real / level[low:high]).mean(axis=2)
    known = max(tracker.known_sources(_KNOWN_SECONDS), 1)
    loading = _projection(covariance, _faint_channels(history, np.diag(covariance), used, known), known)
    if loading.any():
        gains = np.einsum("kmf,mn,knf->kf", responses.conj(), loading, responses).real
        is_safe = uniform_filter1d(gains, high // 16).max(axis=1) < _SAFE_GAIN
        nearest, spectrum = _load(
            responses, spectrum, _LOADING * covariance.max() * loading[..., None] * level
        )
        responses = np.where(is_safe[:, None, None], responses, nearest)
    if 0 < history.seconds < _YOUNG_SECONDS:
        hiss = _HISS / max(history.seconds, 1) ** 1.5 * level
        responses, spectrum = _load(responses, spectrum, np.eye(len(spectrum))[..., None] * hiss)
    return responses, spectrum


def _load(responses: Spectra, spectrum: Spectra, noise: NDArray[np.floating]) -> tuple[Spectra, Spectra]:
    """The nearest responses once noise of that cross-spectrum is added, and the spectrum with it."""
    loaded = spectrum + noise.astype(np.float32)
    return times(invert(loaded), times(spectrum, responses)), loaded


def _faint_channels(history: History, powers: NDArray[np.floating], used: Mask, known: int) -> Mask:
    """Those that are weak, or have been strong only for a moment. Each `known` source needs one, though."""
    lately = np.array([chunk.powers[used] for chunk in history.chunks if chunk.sounding]).reshape(
        -1, len(powers)
    )
    strong = (lately > _FAINT_CHANNEL * lately.max(axis=1, keepdims=True)).sum(axis=0)
    faint = powers < _FAINT_CHANNEL * powers.max()
    faint |= strong < min(_MOMENT_SECONDS / history.chunk_seconds, strong.max() / 2)
    faint[np.lexsort((-powers, faint))[:known]] = False
    return faint


def _projection(covariance: NDArray[np.floating], faint: Mask, known: int) -> NDArray[np.float64]:
    """Onto the faint channels and the empty directions, (channels, channels)."""
    projection = np.diag(faint.astype(float))
    if (~faint).sum() > known:
        among = np.ix_(~faint, ~faint)
        strengths, directions = np.linalg.eigh(covariance[among])
        if strengths[-known - 1] < _EMPTY_DIRECTION * strengths[-1]:  # a mix with no room in it
            projection[among] = directions[:, :-known] @ directions[:, :-known].T
    return projection
