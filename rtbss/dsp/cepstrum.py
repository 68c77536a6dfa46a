"""Cepstral coefficients of spectra."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_MEL_BANDS = 24


def mel_filters(hz: NDArray[np.floating]) -> NDArray[np.float64]:
    """24 triangles, evenly spread on the mel scale up to the last of `hz`, (bins,): (bands, bins)."""
    corners = 700 * np.expm1(np.linspace(0, np.log1p(hz[-1] / 700), _MEL_BANDS + 2))
    return np.array([np.interp(hz, corners, peak) for peak in np.eye(_MEL_BANDS + 2)[1:-1]])


def cepstra(energies: NDArray[np.floating]) -> NDArray[np.float64]:
    """The cosine transform of the logarithm of (spectra, bands). Only coefficient 0 depends on the level.

    These are MFCCs after `mel_filters`, and GTCCs on a cochleagram.
    """
    floor = 1e-12 * energies.max(axis=1, keepdims=True).astype(float) + 1e-300
    return fft.dct(np.log(energies + floor), norm="ortho")
