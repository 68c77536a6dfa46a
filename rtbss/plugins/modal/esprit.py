"""Damped sinusoids by ESPRIT (Aissa-El-Bey et al. 2007, sections 3.1.2 and 4).

Signals are (..., channels, samples), real or complex; the leading axes are separate problems. A real
sinusoid is two modes with conjugate poles.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.linalg import LinearOperator, eigsh

from rtbss.plugins.modal.model_order import description_length_order

Complex = NDArray[np.complex128]

_DENSE_ROWS = 600
_LONG_WINDOW_POLES = 256
_SPARE_VECTORS = 16
_TOLERANCE = 1e-6
_SHIFT = 1e-7  # the tolerance is relative, so an eigenvalue of zero would never meet it
_SMALLEST_POLE = 1e-3
_STRAY = 0.03
_LOUDNESS = 0.25  # a loud mode is surer, but a quiet source must not be outvoted


@dataclass(frozen=True)
class Modes:
    """A problem with fewer modes than another has waves and amplitudes of zero to spare."""

    poles: Complex
    """(..., modes)."""
    waves: Complex
    """(..., modes, samples): the powers of each pole, at unit energy."""
    amplitudes: Complex
    """(..., modes, channels): Gamma of equation 26."""


def adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


def find_poles(signals: NDArray, rows: int, order: int | None = None) -> Complex:
    """The poles that all channels share, (..., modes), from Hankel matrices of `rows` rows (equation 24).

    Without an `order`, MDL chooses one for each problem. Spare poles are zero.
    """
    limit = min(order or rows * 3 // 4, rows - 1)
    if rows > _DENSE_ROWS:
        limit = min(order or _LONG_WINDOW_POLES, limit)
    if rows > max(_DENSE_ROWS, 4 * limit):
        powers, basis = leading_subspace(signals, rows, limit + _SPARE_VECTORS)
    else:
        powers, basis = _whole_subspace(signals, rows)
    snapshots = signals.shape[-2] * (signals.shape[-1] - rows + 1)
    if order:
        ranks = (powers > 1e-12 * powers[..., :1]).sum(axis=-1)
    else:
        ranks = description_length_order(powers, snapshots)
    used = np.arange(min(ranks.max(), limit)) < ranks[..., None]
    basis = basis[..., : used.shape[-1]] * used[..., None, :]
    # Equation 9. The basis less its last row is orthonormal but for one rank, so no inverse is needed.
    last = basis[..., -1:, :]
    shift = adjoint(basis[..., :-1, :]) @ basis[..., 1:, :]
    shift += adjoint(last) @ (last @ shift) / (1 - last @ adjoint(last)).real.clip(1e-9)
    return np.linalg.eigvals(shift).astype(complex)


def fit_modes(signals: NDArray, poles: Complex, ridge: float) -> Modes:
    """The amplitudes by least squares (equations 10 and 26).

    Close poles would get huge amplitudes that cancel only until they go to different sources. The `ridge`
    prevents that, and leaves about that share of each mode in the residual.
    """
    used = np.abs(poles) > _SMALLEST_POLE
    poles = np.where(used, poles, 1)
    # A growing mode is built backward from its end, so that no power overflows.
    growing = (np.abs(poles) > 1)[..., None]
    waves = np.where(growing, 1 / poles[..., None], poles[..., None]).repeat(signals.shape[-1], axis=-1)
    waves[..., 0] = used
    waves = waves.cumprod(axis=-1)
    waves = np.where(growing, waves[..., ::-1], waves)
    waves[np.abs(waves) < 1e-30] = 0  # subnormal numbers are slow
    waves /= np.linalg.norm(waves, axis=-1, keepdims=True).clip(1)
    gram = waves.conj() @ waves.swapaxes(-1, -2) + ridge * np.eye(poles.shape[-1])
    return Modes(poles, waves, np.linalg.solve(gram, waves.conj() @ signals.swapaxes(-1, -2)))


def real_directions(amplitudes: Complex) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each mode's direction (equations 27 and 28), (modes, channels), and how far to trust it, (modes,).

    The amplitudes of a mode that has one source are in phase, so the rest of them is a sign of another.
    """
    amplitudes = amplitudes.reshape(-1, amplitudes.shape[-1])
    turned = amplitudes * np.exp(-0.5j * np.angle((amplitudes**2).sum(axis=1, keepdims=True)))
    lengths = np.linalg.norm(turned.real, axis=1).clip(1e-100)
    stray = np.linalg.norm(turned.imag, axis=1) / lengths
    return turned.real / lengths[:, None], lengths**_LOUDNESS / (1 + (stray / _STRAY) ** 2)


def _whole_subspace(signals: NDArray, rows: int) -> tuple[NDArray, NDArray]:
    columns = sliding_window_view(signals, rows, axis=-1).reshape(*signals.shape[:-2], -1, rows)
    columns = np.ascontiguousarray(columns)
    powers, basis = np.linalg.eigh(columns.swapaxes(-1, -2) @ columns.conj())
    return powers[..., ::-1], basis[..., ::-1]


def leading_subspace(signals: NDArray, rows: int, count: int) -> tuple[NDArray, NDArray]:
    """The `count` largest squared singular values of the Hankel matrix, and its left vectors, (rows, count).

    It is for one long, real problem. Lanczos iteration runs until they have converged, and never forms the
    matrix, since a product with it is a correlation.
    """
    samples = signals.shape[1]
    scale = np.linalg.norm(signals) * np.sqrt(rows)
    if not scale:
        return np.zeros(count), np.eye(rows, count)
    size = fft.next_fast_len(samples, real=True)
    spectra = fft.rfft(signals / scale, size)

    def product(vector: NDArray) -> NDArray:
        half = fft.irfft(spectra * fft.rfft(vector, size).conj(), size)[:, : samples - rows + 1]
        return fft.irfft((spectra * fft.rfft(half, size).conj()).sum(axis=0), size)[:rows] + _SHIFT * vector

    start = np.random.default_rng(0).standard_normal(rows)
    powers, basis = eigsh(LinearOperator((rows, rows), product, dtype=float), count, v0=start, tol=_TOLERANCE)
    order = np.argsort(-powers)
    return (powers[order] - _SHIFT).clip(0) * scale**2, basis[:, order]
