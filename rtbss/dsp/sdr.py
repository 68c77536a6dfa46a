"""The signal-to-distortion ratio."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

_TAPS = 512
_LIMIT = 1e-8


def pairwise_sdr(clean: NDArray, estimates: NDArray) -> NDArray[np.float64]:
    """The SDR in dB of each estimate against each clean signal, as (clean, estimates).

    Vincent, Gribonval and Fevotte, "Performance measurement in blind audio source separation" (2006):
    whatever a 512-tap filter can make of the clean signal counts as signal, and the rest as distortion.
    Both inputs are (frames, signals).
    """
    size = fft.next_fast_len(len(clean) + _TAPS, real=True)
    references, candidates = (fft.rfft(signals.T.astype(float), size) for signals in (clean, estimates))
    energies = np.square(estimates, dtype=float).sum(axis=0) + np.finfo(float).tiny
    shares = np.zeros((len(references), len(candidates)))
    for share, reference in zip(shares, references, strict=True):
        auto = fft.irfft(np.abs(reference) ** 2, size)[:_TAPS]
        if auto[0] > 0:
            auto[0] *= 1 + 1e-12
            cross = fft.irfft(candidates * reference.conj(), size)[:, :_TAPS].T
            share[:] = (cross * linalg.solve_toeplitz(auto, cross)).sum(axis=0) / energies
    shares = shares.clip(_LIMIT, 1 - _LIMIT)
    return 10 * np.log10(shares / (1 - shares))
