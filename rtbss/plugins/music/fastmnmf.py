"""Fits a spatial and a spectral model of each instrument to some frames.

Sekiguchi, Bando, Nugraha, Yoshii and Kawahara, "Fast multichannel nonnegative matrix factorization with
directivity-aware jointly-diagonalizable spatial covariance matrices for blind source separation" (2020):
FastMNMF2. In each bin a matrix Q turns the microphones into independent components. Component m has the
variance sum_n g[n, m] v[n], where v[n] = W[n] H[n] is source n's power spectrogram, of low rank.

Bins come first in every array here, so that the sums over frames are matrix products.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.spatial_mixture import Floats, pairs
from rtbss.dsp.stft import Spectra

Matrices = NDArray[np.complex128]

_MIN_COMPONENTS = 4
_BASES = 16
_NOISE = 1e-4  # added to each whitened channel, so that one that is dead or a copy does no harm
_MIN_EIGENVALUE = 1e-7  # of a bin's power
_CROSSTALK, _SPARE_WEIGHT = 0.03, 0.3  # the first g, for another source's component and for one of nobody's
_SPATIAL_START_STEPS, _SPECTRAL_START_STEPS = 3, 15
_INFERENCE_STEPS = 4
_MIN_FACTOR = 1e-10


@dataclass(frozen=True)
class Model:
    demixing: Spectra
    """(bins, components, channels)"""
    mixing: Spectra
    """(bins, channels, components): each component's gain at each microphone."""
    weights: Floats
    """g, (sources, components)."""
    bases: Floats
    """W, (sources, bins, rank)."""
    references: NDArray[np.intp]
    """The microphone that each source is taken from."""


def count_components(channels: int, sources: int) -> int:
    """Two more than the sources take up the reverberation. Further ones cost more than they give."""
    return min(channels, max(sources + 2, _MIN_COMPONENTS))


class Observations:
    """Frames, (bins, channels, frames), whitened in each bin and cut down to their principal components."""

    def __init__(self, spectra: Spectra, components: int) -> None:
        self.spectra, self.components = spectra, components
        precise = (part.astype(complex) for part in np.array_split(spectra, 16))
        covariances = np.concatenate([part @ _adjoint(part) for part in precise]) / spectra.shape[2]
        values, vectors = np.linalg.eigh(covariances)
        floor = _MIN_EIGENVALUE * values[:, -1:] + 1e-12 * values.max()
        roots = np.sqrt(values[:, -components:].clip(0) + floor)
        self.whitening = _adjoint(vectors[:, :, -components:]) / roots[:, :, None]
        self.colouring = vectors[:, :, -components:] * roots[:, None]
        self.products = _outer_products(self.whitening.astype(np.complex64) @ spectra)
        """Packed as in `dsp.spatial_mixture`: (bins, components ** 2, frames)."""
        self.products[:, :components] += _NOISE

    def covariances(self, weights: Floats) -> Matrices:
        """Means over the frames, with `weights`, (bins, count, frames): (bins, count, size, size)."""
        packed = weights @ self.products.swapaxes(1, 2) / weights.shape[2]
        size, (rows, columns) = self.components, pairs(self.components)
        matrices = np.empty((*packed.shape[:2], size, size), complex)
        matrices[..., range(size), range(size)] = packed[..., :size]
        above = packed[..., size : size + len(rows)] + 1j * packed[..., size + len(rows) :]
        matrices[..., rows, columns], matrices[..., columns, rows] = above, above.conj()
        return matrices

    def powers(self, demixing: Matrices) -> Floats:
        """Of the components, (bins, components, frames)."""
        rows, columns = pairs(self.components)
        cross = 2 * demixing[:, :, rows] * demixing[:, :, columns].conj()
        packed = np.concatenate([np.abs(demixing) ** 2, cross.real, -cross.imag], axis=2, dtype=np.float32)
        powers = packed @ self.products
        return np.maximum(powers, _MIN_FACTOR, out=powers)


def fit(observations: Observations, masks: Floats, steps: int, random: np.random.Generator) -> Model:
    """Start from `masks`, (bins, sources, frames). From a random start it ends far from the best model."""
    sources, components = masks.shape[1], observations.components
    weights = np.full((sources, components), _SPARE_WEIGHT, np.float32)
    own = min(sources, components)
    weights[:own, :own] = np.where(np.eye(own), 1, _CROSSTALK)
    levels = np.square(np.abs(observations.spectra)).sum(axis=1, keepdims=True) + np.float32(1e-30)
    variances = (masks + np.float32(0.01)) * (levels / levels.mean(axis=2, keepdims=True)) * sources
    demixing = _first_demixing(observations, masks)
    for _ in range(_SPATIAL_START_STEPS):
        _steer(demixing, observations.covariances(_precisions(weights, variances)))
    bases, activations = _factorise(variances.swapaxes(0, 1) + _NOISE, random)
    precisions = _precisions(weights, (bases @ activations).swapaxes(0, 1))
    for _ in range(steps):
        powers = observations.powers(demixing)
        # The multiplicative updates of W, H and g, each the root of a ratio of the gradient's two parts.
        above, below = ((weights @ part).swapaxes(0, 1) for part in (powers * precisions**2, precisions))
        _scale(bases, above @ activations.swapaxes(1, 2), below @ activations.swapaxes(1, 2))
        precisions = _precisions(weights, (bases @ activations).swapaxes(0, 1))
        above, below = ((weights @ part).swapaxes(0, 1) for part in (powers * precisions**2, precisions))
        _scale(activations, bases.swapaxes(1, 2) @ above, bases.swapaxes(1, 2) @ below)
        variances = (bases @ activations).swapaxes(0, 1)
        precisions = _precisions(weights, variances)
        above, below = (variances @ part.swapaxes(1, 2) for part in (powers * precisions**2, precisions))
        _scale(weights, above.sum(axis=0), below.sum(axis=0))
        _steer(demixing, observations.covariances(precisions))
    mixing = observations.colouring @ np.linalg.inv(demixing)
    return Model(
        (demixing @ observations.whitening).astype(np.complex64),
        mixing.astype(np.complex64),
        weights / weights.sum(axis=1, keepdims=True),
        bases / bases.mean(axis=1, keepdims=True),
        np.zeros(sources, np.intp),
    )


def infer_variances(powers: Floats, model: Model) -> Floats:
    """v, (bins, sources, frames), for other frames, from their components' `powers`, whose mean is 1."""
    weights, bases = model.weights, model.bases
    sources, _, rank = bases.shape
    activations = np.full((sources, rank, powers.shape[2]), 1 / rank, np.float32)
    for _ in range(_INFERENCE_STEPS):
        precisions = _precisions(weights, (bases @ activations).swapaxes(0, 1))
        above, below = ((weights @ part).swapaxes(0, 1) for part in (powers * precisions**2, precisions))
        activations *= (bases.swapaxes(1, 2) @ above) / (bases.swapaxes(1, 2) @ below)
        activations += _MIN_FACTOR
    # One step for each cell alone lets through a note that the bases lack.
    variances = (bases @ activations).swapaxes(0, 1) + np.float32(_NOISE)
    precisions = _precisions(weights, variances)
    _scale(variances, weights @ (powers * precisions**2), weights @ precisions)
    return variances


def _adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


def _outer_products(spectra: Spectra) -> Floats:
    bins, size, frames = spectra.shape
    rows, columns = pairs(size)
    packed = np.empty((bins, size * size, frames), np.float32)
    packed[:, :size] = np.square(np.abs(spectra))
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True), size):
        cross = spectra[:, row] * spectra[:, column].conj()
        packed[:, entry], packed[:, entry + len(rows)] = cross.real, cross.imag
    return packed


def _precisions(weights: Floats, variances: Floats) -> Floats:
    total = weights.T @ variances
    total += _NOISE
    return np.reciprocal(total, out=total)


def _scale(factor: Floats, above: Floats, below: Floats) -> None:
    np.maximum(factor * np.sqrt(above / below), _MIN_FACTOR, out=factor)


def _first_demixing(observations: Observations, masks: Floats) -> Matrices:
    """Unitary. Row n is the strongest direction of source n among those that the earlier rows leave."""
    size = observations.components
    rows = np.tile(np.eye(size, dtype=complex), (len(masks), 1, 1))
    for n, covariance in enumerate(observations.covariances(masks[:, : size - 1]).swapaxes(0, 1)):
        rest = rows[:, n:]
        rows[:, n:] = _adjoint(np.linalg.eigh(rest @ covariance @ _adjoint(rest))[1][:, :, ::-1]) @ rest
    return rows


def _steer(demixing: Matrices, covariances: Matrices) -> None:
    """Iterative source steering, in place, with a weighted covariance for each component.

    Scheibler and Ono, "Fast and stable blind source separation with rank-1 updates" (2020).
    """
    for k in range(demixing.shape[1]):
        row = demixing[:, k].copy()
        projected = np.einsum("fmij,fj->fmi", covariances, row.conj())
        powers = np.einsum("fmi,fi->fm", projected, row).real.clip(1e-12)
        steps = np.einsum("fmi,fmi->fm", projected, demixing) / powers
        steps[:, k] = 1 - powers[:, k] ** -0.5
        demixing -= steps[:, :, None] * row[:, None]


def _factorise(variances: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """W and H for (sources, bins, frames), under the Kullback-Leibler divergence (Lee and Seung, 2001)."""
    sources, bins, frames = variances.shape
    rank = int(np.clip(frames // 8, 2, _BASES))
    bases = random.uniform(0.5, 1, (sources, bins, rank)).astype(np.float32)
    activations = random.uniform(0.5, 1, (sources, rank, frames)).astype(np.float32)
    for _ in range(_SPECTRAL_START_STEPS):
        activations *= bases.swapaxes(1, 2) @ (variances / (bases @ activations)) / bases.sum(1)[:, :, None]
        bases *= variances / (bases @ activations) @ activations.swapaxes(1, 2) / activations.sum(2)[:, None]
    return bases.clip(_MIN_FACTOR), activations.clip(_MIN_FACTOR)
