"""Delays from the reference microphone to the others: a first guess at the talkers, and their picture."""

from math import isqrt

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.spatial_mixture import Floats, pairs

_MAX_DELAY = 0.006  # seconds: microphones 2 m apart
_STEPS = 8192  # per frame length: 14 microseconds each
_SHARPNESS = 3.0


def _phases(packed: Floats) -> NDArray:
    """The first row of packed matrices, (count, M * M, bins), as unit phasors, (count, M - 1, bins)."""
    channels = isqrt(packed.shape[1])
    real = np.arange(channels, 2 * channels - 1)
    cross = packed[:, real] + 1j * packed[:, real + len(pairs(channels)[0])]
    return cross / (np.abs(cross) + 1e-9)


def _responses(phases: NDArray, frame_seconds: float) -> tuple[NDArray[np.intp], Floats]:
    """The lags in steps, and the phase-transform correlation at each, up to 1, in place of the bins."""
    reach = round(_MAX_DELAY / frame_seconds * _STEPS)
    lags = np.arange(-reach, reach + 1)
    return lags, fft.irfft(phases, _STEPS)[..., -lags] * (_STEPS / 2 / phases.shape[-1])


def guess_masks(points: Floats, talkers: int, frame_seconds: float) -> Floats:
    """Masks, (frames, talkers, bins), for the sets of delays that together explain the frames best.

    Each frame proposes its own strongest delays. A proposal counts only for what it adds to those already
    taken, so a talker who says little still wins over a second look at one who says much.
    """
    phases = _phases(points)
    fits = np.zeros((len(points), len(points)), np.float32)  # (frames, proposals)
    proposals = []
    for pair in phases.swapaxes(0, 1):
        lags, responses = _responses(pair, frame_seconds)
        peaks = responses.argmax(axis=1)
        fits += responses[:, peaks]
        proposals.append(lags[peaks])
    fits = fits.clip(0) ** 2
    explained = np.zeros((len(points), 1), np.float32)
    masks = np.empty((len(points), talkers, points.shape[2]), np.float32)
    for talker in range(talkers):
        best = np.maximum(fits, explained).sum(axis=0).argmax()
        explained = np.maximum(explained, fits[:, best, None])
        turns = np.outer(np.array(proposals)[:, best], np.arange(points.shape[2])) / _STEPS
        steering = np.exp(-2j * np.pi * turns).astype(np.complex64)
        masks[:, talker] = np.exp(_SHARPNESS * (phases * steering).real.mean(axis=1))
    return masks / masks.sum(axis=1, keepdims=True)


def delay_curves(precisions: Floats, frame_seconds: float) -> tuple[NDArray[np.float64], Floats]:
    """Milliseconds by which the second microphone trails the first, and each talker's fit to them."""
    # For a talker a, B^-1 is near to I - a a^H / |a|^2, which has the opposite phase.
    lags, responses = _responses(-_phases(precisions)[:, 0], frame_seconds)
    return 1000 * frame_seconds * lags / _STEPS, responses.T
