"""Finds the causal filter that does most nearly what a non-causal one does, to a given signal."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.compiled import kernel
from rtbss.dsp.stft import hann

Spectra = NDArray[np.complex64]

_MAX_FRAMES = 48
_FLOOR = 1e-4  # of the local level: directions that the signal leaves empty still follow the target


@kernel("void(c8[:, :, ::1], c8[:, :, ::1], c8[:, :, ::1])")
def _multiply(matrices: Spectra, vectors: Spectra, out: Spectra) -> None:
    for i in range(len(matrices)):
        for j in range(len(matrices)):
            for k in range(len(vectors)):
                for index in range(matrices.shape[2]):
                    out[k, i, index] += matrices[i, j, index] * vectors[k, j, index]


def times(matrices: Spectra, vectors: Spectra) -> Spectra:
    """(channels, channels, bins) times (count, channels, bins), bin by bin."""
    out = np.zeros(vectors.shape, np.complex64)
    _multiply(matrices, np.ascontiguousarray(vectors, np.complex64), out)
    return out


@kernel("void(c8[:, ::1], c8[:, :, ::1])")
def _add_products(spectra: Spectra, sums: Spectra) -> None:
    for i in range(len(spectra)):
        for j in range(len(spectra)):
            for index in range(spectra.shape[1]):
                sums[i, j, index] += spectra[i, index].conjugate() * spectra[j, index]


def invert(matrices: Spectra) -> Spectra:
    """The inverses of positive definite (channels, channels, bins), by Gauss-Jordan on all bins at once."""
    a = matrices.astype(np.complex64)
    for k in range(len(a)):
        column, pivot = a[:, k].copy(), 1 / a[k, k].real
        a[:, k], a[k, k], column[k] = 0, 1, 0
        a[k] *= pivot
        a -= column[:, None] * a[k]
    return a


def cross_spectrum(audio: NDArray[np.float32], size: int) -> Spectra:
    """S, (channels, channels, bins), such that g^H S g is the power that filters g let through.

    `audio` is (samples, channels). A long one is sampled evenly. The result is half levelled across
    frequency, so that quiet bands count too, and is never singular.
    """
    channels, half = audio.shape[1], size // 2
    window = np.sqrt(hann(size)) / (max(audio.max(), -audio.min()) + np.float32(1e-30))
    matrices = np.zeros((channels, channels, half + 1), np.complex64)
    for middle in np.linspace(0, len(audio), min(2 * len(audio) // size + 2, _MAX_FRAMES)).astype(int):
        piece, first = audio[max(middle - half, 0) : middle + half].T, max(half - middle, 0)
        frame = np.zeros((channels, size), np.float32)
        frame[:, first : first + piece.shape[1]] = piece
        frame *= window
        _add_products(fft.rfft(frame, overwrite_x=True), matrices)
    diagonal = np.einsum("iif->if", matrices)
    levels = uniform_filter1d(diagonal.real.astype(float), 65)
    levels += 1e-6 * levels.max(axis=0) + 1e-12 * levels.max() + 1e-30
    diagonal += _FLOOR * levels
    level = levels.mean(axis=0)
    return (matrices / np.sqrt(level * np.median(level))).astype(np.complex64)


def nearest_causal(
    targets: Spectra, spectrum: Spectra, start: NDArray[np.float32], steps: int
) -> NDArray[np.float32]:
    """Filters shaped like `start`, (outputs, channels, taps), that minimise (h - g)^H S (h - g) over bins.

    `targets`, g, is (outputs, channels, bins). The normal equations are block Toeplitz. They are solved by
    conjugate gradients with FFTs and a circulant preconditioner, the inverse of S (Chan and Ng, "Conjugate
    gradient methods for Toeplitz systems", 1996).
    """
    size, taps = 2 * (spectrum.shape[2] - 1), start.shape[2]
    inverse = invert(spectrum)

    def through(matrices: Spectra, spectra: Spectra) -> NDArray[np.float32]:
        return fft.irfft(times(matrices, spectra), overwrite_x=True)[..., :taps]

    def dot(a: NDArray[np.floating], b: NDArray[np.floating]) -> NDArray[np.float32]:
        return np.einsum("kmt,kmt->k", a, b)[:, None, None]

    filters, tiny = start.copy(), np.float32(1e-30)
    residual = through(spectrum, targets - fft.rfft(filters, size))
    direction: NDArray[np.floating] = np.zeros_like(filters)
    energy = np.ones((len(filters), 1, 1), np.float32)
    for _ in range(steps):
        preconditioned = through(inverse, fft.rfft(residual, size))
        energy, before = dot(residual, preconditioned), energy
        direction = preconditioned + energy / (before + tiny) * direction
        image = through(spectrum, fft.rfft(direction, size))
        step = energy / (dot(direction, image) + tiny)
        filters += step * direction
        residual -= step * image
    return filters


def minimum_phase(log_gains: NDArray[np.float32]) -> Spectra:
    """The causal responses with the least delay that have these log magnitudes, (..., bins).

    Oppenheim and Schafer, "Discrete-Time Signal Processing": the real cepstrum, folded.
    """
    cepstra = fft.irfft(log_gains)
    half = cepstra.shape[-1] // 2
    cepstra[..., 1:half] *= 2
    cepstra[..., half + 1 :] = 0
    return np.exp(fft.rfft(cepstra))


def causal_gains(gains: NDArray[np.float32], weights: NDArray[np.float32]) -> Spectra:
    """The causal responses h that minimise the sum of weights * |h - gains|^2. All are (..., bins).

    Wiener's solution, [gains * W]+ / W for the minimum-phase root W of the weights. Unlike a minimum-phase
    filter, it leaves the phase alone where the weight is great.
    """
    root = minimum_phase(np.float32(0.5) * np.log(weights))
    impulses = fft.irfft(gains * root)
    impulses[..., impulses.shape[-1] // 2 :] = 0
    return fft.rfft(impulses) / root
