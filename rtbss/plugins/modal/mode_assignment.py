"""Gives modes to sources (Aissa-El-Bey et al. 2007, sections 3.2, 3.3, 5.2 and 6).

`amplitudes` is (..., modes, channels), and the result is (..., modes, sources). `steering` is the mixing
matrix, (channels, sources), or one for each mode, (modes, channels, sources). `responses` is the mixing
as filters, (sources, taps, channels), with one tap for an instantaneous mixture.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.plugins.modal.esprit import adjoint

_SPARSITY_WEIGHT = 0.01
_LOADING = 1e-6
_SOFT_STEPS = 2
_SPILL = 0.36  # over the samples of a window: how alike any two waves count as


def steering_at(responses: NDArray, poles: NDArray) -> NDArray:
    """What each source's filters do to a mode with each pole (equation 47): (modes, channels, sources)."""
    return np.einsum("kt,ntm->kmn", poles[:, None] ** -np.arange(responses.shape[1]), responses)


def to_nearest(amplitudes: NDArray, steering: NDArray) -> NDArray:
    """Each mode goes whole to the source that is nearest in direction (equations 16, 29 and 46)."""
    along, _, lengths = _projections(amplitudes, steering)
    return along / lengths * (np.abs(along).argmax(axis=-1)[..., None] == np.arange(along.shape[-1]))


def to_best_pair(amplitudes: NDArray, steering: NDArray) -> NDArray:
    """Subspace projection: each mode is split between the two sources that fit best (equations 22, 23)."""
    along, units, lengths = _projections(amplitudes, steering)
    if along.shape[-1] == 1:
        return along / lengths
    first, second = np.triu_indices(along.shape[-1], 1)
    cosines = (adjoint(units) @ units)[..., first, second]
    sines = (1 - np.abs(cosines) ** 2).clip(1e-4)
    one = (along[..., first] - cosines * along[..., second]) / sines
    other = (along[..., second] - cosines.conj() * along[..., first]) / sines
    explained = (one.conj() * along[..., first] + other.conj() * along[..., second]).real
    # With two channels every pair explains everything, and the one that needs the least sound is likeliest.
    best = (explained - _SPARSITY_WEIGHT * (np.abs(one) + np.abs(other)) ** 2).argmax(axis=-1)[..., None]
    shares = np.zeros_like(along)
    for sources, values in ((first, one), (second, other)):
        np.put_along_axis(shares, sources[best], np.take_along_axis(values, best, axis=-1), axis=-1)
    return shares / lengths


def to_all_sources(amplitudes: NDArray, steering: NDArray, waves: NDArray) -> NDArray:
    """The best pair, refined so that any source may have some of a mode. This is not in the paper.

    A source is expected in a mode as far as it fills modes with like `waves`, (..., modes, samples).
    """
    shares = to_best_pair(amplitudes, steering)
    missed = amplitudes[..., None] - steering @ shares[..., None]
    shares = shares + (wiener_filters(np.ones(steering.shape[-1]), steering) @ missed)[..., 0]
    likeness = np.abs(waves @ adjoint(waves)) ** 2 + _SPILL / waves.shape[-1]
    for _ in range(_SOFT_STEPS):
        filters = wiener_filters(likeness @ np.abs(shares) ** 2, steering)
        shares = (filters * amplitudes[..., None, :]).sum(axis=-1)
    return shares


def assign(rule: str, amplitudes: NDArray, steering: NDArray, waves: NDArray) -> NDArray:
    if rule == "nearest":
        return to_nearest(amplitudes, steering)
    if rule == "pair":
        return to_best_pair(amplitudes, steering)
    return to_all_sources(amplitudes, steering, waves)


def wiener_filters(powers: NDArray, steering: NDArray, loading: float = _LOADING) -> NDArray:
    """For sources of `powers`, (..., sources): (..., sources, channels), whose outputs mix to the input."""
    powers = powers / powers.sum(axis=-1, keepdims=True).clip(1e-300)
    weighted = steering * powers[..., None, :]
    covariance = weighted @ adjoint(steering)
    diagonal = loading * np.einsum("...ii->...", covariance).real[..., None, None] + 1e-30
    return adjoint(np.linalg.solve(covariance + diagonal * np.eye(steering.shape[-2]), weighted))


def invert(signals: NDArray, responses: NDArray, loading: float = _LOADING) -> NDArray:
    """(channels, samples) to (sources, samples) by the pseudo-inverse: the left inverse, if there is one.

    Filters are inverted in each frequency bin, so `signals` should fade in and out.
    """
    even = np.ones(len(responses))
    if responses.shape[1] == 1:
        return wiener_filters(even, responses[:, 0].T, loading) @ signals
    size = fft.next_fast_len(2 * max(signals.shape[1], responses.shape[1]), real=True)
    filters = wiener_filters(even, fft.rfft(responses, size, axis=1).transpose(1, 2, 0), loading)
    return fft.irfft(np.einsum("fnm,mf->nf", filters, fft.rfft(signals, size)), size)[:, : signals.shape[1]]


def _projections(amplitudes: NDArray, steering: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The amplitudes along each unit direction, those directions, and the lengths that they had."""
    lengths = np.linalg.norm(steering, axis=-2).clip(1e-3)
    units = steering / lengths[..., None, :]
    return np.einsum("...m,...mn->...n", amplitudes, units.conj()), units, lengths
