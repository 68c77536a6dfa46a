"""A mixture of complex angular central Gaussians in each frequency bin.

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics in
mask-based microphone array signal processing" (2016). Talker n has a Hermitian matrix B in each bin, and
gives the unit vector z of M microphones the density 1 / (det B (z^H B^-1 z)^M), up to a constant.

A Hermitian matrix is packed into M * M real numbers: the diagonal, then the real and the imaginary parts
of what is above it. Bins come last in every array, so that the loops vectorise. The model is
`precisions`, (talkers, M * M, bins): its dot product with a packed z z^H is z^H B^-1 z, and det B = 1.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.stft import Spectra

Floats = NDArray[np.float32]

BAND = 16
"""Bins that share a prior. Every array has a whole number of bands."""
_LOADING = 1e-3  # of the trace: keeps B invertible, and leaves room for a talker to sway


@lru_cache(maxsize=16)
def pairs(channels: int) -> tuple[NDArray[np.intp], ...]:
    """The rows and columns of the entries above the diagonal, in packed order."""
    return np.triu_indices(channels, 1)


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def _observe(real: Floats, imaginary: Floats, out: Floats) -> None:
    channels, frames, bins = real.shape
    count, scale = channels * (channels - 1) // 2, np.empty(bins)
    re, im = np.empty((channels, bins), np.float32), np.empty((channels, bins), np.float32)
    for t in range(frames):
        scale[:] = 1e-60
        for m in range(channels):
            for f in range(bins):
                scale[f] += np.float64(real[m, t, f]) ** 2 + np.float64(imaginary[m, t, f]) ** 2
        for f in range(bins):
            scale[f] = 1 / np.sqrt(scale[f])
        for m in range(channels):
            for f in range(bins):
                re[m, f], im[m, f] = real[m, t, f] * scale[f], imaginary[m, t, f] * scale[f]
        entry = channels
        for i in range(channels):
            for f in range(bins):
                out[t, i, f] = re[i, f] * re[i, f] + im[i, f] * im[i, f]
            for j in range(i + 1, channels):
                for f in range(bins):
                    out[t, entry, f] = re[i, f] * re[j, f] + im[i, f] * im[j, f]
                for f in range(bins):
                    out[t, entry + count, f] = im[i, f] * re[j, f] - re[i, f] * im[j, f]
                entry += 1


def observe(spectra: Spectra) -> Floats:
    """(M, frames, bins) to the packed z z^H, (frames, M * M, bins)."""
    channels, frames, bins = spectra.shape
    out = np.empty((frames, channels**2, bins), np.float32)
    _observe(*(np.array(part, np.float32, order="C") for part in (spectra.real, spectra.imag)), out)
    return out


def maximise(scatter: Floats) -> Floats:
    """The M step: B is the packed `scatter`, (talkers, M * M, bins), up to a scale that does not matter."""
    channels = isqrt(scatter.shape[1])
    rows, columns = pairs(channels)
    diagonal = np.arange(channels)
    packed = (scatter / scatter[:, :channels].sum(axis=1, keepdims=True).clip(1e-20)).swapaxes(0, 1)
    matrix = np.empty((channels, channels, *packed.shape[1:]), np.complex64)
    matrix[diagonal, diagonal] = packed[:channels] + _LOADING
    matrix[rows, columns] = packed[channels : channels + len(rows)] + 1j * packed[channels + len(rows) :]
    matrix[columns, rows] = matrix[rows, columns].conj()
    scale = np.ones(packed.shape[1:], np.float32)
    for k in range(channels):  # Gauss-Jordan in all bins at once: LAPACK would be called once per bin
        pivot, column = matrix[k, k].real.copy(), matrix[:, k].copy()
        scale *= pivot ** (1 / channels)
        matrix[:, k] = 0
        matrix[k, k] = 1
        matrix[k] /= pivot
        column[k] = 0
        matrix -= column[:, None] * matrix[k]
    above = 2 * matrix[rows, columns]
    precisions = scale * np.concatenate([matrix[diagonal, diagonal].real, above.real, above.imag])
    return np.ascontiguousarray(precisions.swapaxes(0, 1))


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1])")
def _expect(
    points: NDArray, precisions: NDArray, priors: NDArray, masks: NDArray, scatter: NDArray, density: NDArray
) -> None:
    frames, entries, bins = points.shape
    talkers = len(precisions)
    channels = round(entries**0.5)
    closeness = np.empty((talkers, bins), np.float32)
    for t in range(frames):
        total = density[t]
        total[:] = 0
        for n in range(talkers):
            near, mask = closeness[n], masks[t, n]
            near[:] = 0
            for d in range(entries):
                weight, point = precisions[n, d], points[t, d]
                for f in range(bins):
                    near[f] += weight[f] * point[f]
            for band in range(bins // BAND):
                prior = priors[t, n, band]
                for f in range(BAND):
                    mask[band * BAND + f] = prior
            for f in range(bins):
                # Only a silent point is under the floor, and that is as near to one talker as to another.
                near[f] = np.float32(1) / max(near[f], np.float32(_LOADING))
            for _ in range(channels):
                for f in range(bins):
                    mask[f] *= near[f]
            for f in range(bins):
                total[f] += mask[f]
        for n in range(talkers):
            near, mask = closeness[n], masks[t, n]
            for f in range(bins):
                mask[f] /= total[f]
                near[f] *= mask[f]
            for d in range(entries):
                sums, point = scatter[n, d], points[t, d]
                for f in range(bins):
                    sums[f] += near[f] * point[f]


def expect(points: Floats, precisions: Floats, priors: Floats) -> tuple[Floats, Floats, Floats]:
    """The E step, for `points` from `observe` and positive `priors`, (frames, talkers, bands).

    Returns each talker's posterior or mask, (frames, talkers, bins), the scatter for `maximise`, and the
    density of each point, (frames, bins).
    """
    frames, _, bins = points.shape
    masks = np.empty((frames, len(precisions), bins), np.float32)
    scatter = np.zeros_like(precisions)
    density = np.empty((frames, bins), np.float32)
    _expect(points, precisions, priors, masks, scatter, density)
    return masks, scatter, density


def from_masks(points: Floats, masks: Floats) -> Floats:
    """A first model, from a guess at the masks."""
    return maximise(np.einsum("tnf,tdf->ndf", masks, points))
