"""Keeps the filters from amplifying sound that comes from where nothing has been heard yet.

While one person speaks, another's headset holds only faint bleed, and the best filter for that sound gives it
a gain of 30 dB or more. So the filters are fitted as if each such channel had loud noise of its own: diagonal
loading (Cox, Zeskind and Owen, "Robust adaptive beamforming", 1987), but only where it costs no separation.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.causal import Spectra, times
from rtbss.plugins.room.tracker import Tracker

_BAND_HZ = (200, 3500)
_FAINT_CHANNEL = 0.15  # of the strongest one's power
_EMPTY_DIRECTION = 0.01  # of the strongest. A room's reverberation fills every direction more than this
_LOADING = 0.3  # of the strongest channel. The gain that is left is at most 1 / (2 sqrt of this)
_HISS = 0.01  # of the sound, in every channel, after a second. It falls as the evidence grows
_SAFE_GAIN = 3.0  # in power, over any 200 Hz or so
_KNOWN_SECONDS, _MOMENT_SECONDS = 2.0, 1.0


def make_robust(tracker: Tracker, responses: Spectra) -> tuple[Spectra, Spectra]:
    """Responses, (outputs, channels, bins), that are safe, and the cross-spectrum to fit them under."""
    spectrum, framing = tracker.spectrum, tracker.framing
    low, high = (hertz * framing.fine_size // framing.samplerate for hertz in _BAND_HZ)
    covariance = spectrum[..., low:high].real.mean(axis=2)
    known = max(tracker.known_sources(_KNOWN_SECONDS), 1)
    loading = _loading(covariance, tracker.used, _faint_channels(tracker, np.diag(covariance), known), known)
    if loading.any():
        gains = np.einsum("kmf,mn,knf->kf", responses.conj(), loading, responses).real
        is_safe = uniform_filter1d(gains, high // 16).max(axis=1) < _SAFE_GAIN
        nearest, spectrum = _load(responses, spectrum, _LOADING * covariance.max() * loading)
        responses = np.where(is_safe[:, None, None], responses, nearest)
    if tracker.history.chunks:
        hiss = _HISS / max(tracker.history.seconds, 1) ** 1.5
        responses, spectrum = _load(responses, spectrum, hiss * np.eye(tracker.channels))
    return responses, spectrum


def _load(responses: Spectra, spectrum: Spectra, loading: NDArray[np.floating]) -> tuple[Spectra, Spectra]:
    """The responses that come nearest when noise of that covariance is added, and the spectrum with it."""
    loaded = spectrum + loading.astype(np.float32)[..., None]
    nearest = np.linalg.solve(loaded.transpose(2, 0, 1), times(spectrum, responses).T).T
    return np.ascontiguousarray(nearest, np.complex64), loaded


def _faint_channels(tracker: Tracker, powers: NDArray[np.floating], known: int) -> NDArray[np.bool_]:
    """Those that are weak, or have been strong only for a moment. Each `known` source needs one, though."""
    history, faint = tracker.history, powers < _FAINT_CHANNEL * powers.max()
    strong = np.zeros(len(powers))
    for chunk in history.chunks:
        strong += chunk.sounding * (chunk.powers > _FAINT_CHANNEL * chunk.powers[tracker.used].max())
    faint |= strong < min(_MOMENT_SECONDS / history.chunk_seconds, strong.max() / 2)
    faint[np.lexsort((-powers, faint, ~tracker.used))[:known]] = False
    return faint & tracker.used


def _loading(
    covariance: NDArray[np.floating], used: NDArray[np.bool_], faint: NDArray[np.bool_], known: int
) -> NDArray[np.float64]:
    """The projection, (channels, channels), onto the faint channels and the empty directions."""
    loading = np.diag(faint.astype(float))
    if (strong := np.flatnonzero(used & ~faint)).size > known:
        among = np.ix_(strong, strong)
        strengths, directions = np.linalg.eigh(covariance[among])
        empty = strengths[:-known] < _EMPTY_DIRECTION * strengths[-1]
        if empty.all():  # a mix with no room in it
            loading[among] = directions[:, :-known] @ directions[:, :-known].T
    return loading
