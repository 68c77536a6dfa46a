"""Shares each cell among the seats and the background. All bins of a frame have the same priors."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.spatial_mixture import BAND, expect
from rtbss.plugins.conversation.cells import Cells, affinities, chance
from rtbss.plugins.conversation.grid import Floats
from rtbss.plugins.conversation.spatial_models import SpatialModel

_EVEN_SNR = 2.0  # where speech and noise are as likely
_LOWEST_BIN = 10
_ROUNDS = 3
_SMOOTHING = 0.3
_BACKGROUND_CELLS = 5


def likelihoods(points: Floats, models: list[SpatialModel], snr: Floats) -> Floats:
    """(frames, models, bins), up to a factor in each cell. The last model is the background's."""
    even = np.ones((len(points), len(models), points.shape[2] // BAND), np.float32)
    found = expect(points, np.stack([model.precision for model in models]), even)[0] + np.float32(1e-6)
    speech = snr**2 / (snr**2 + _EVEN_SNR**2)
    found[:, :-1] *= speech[:, None]
    found[:, [model.is_vacant for model in models]] = 0
    found[:, -1] *= 1.05 - speech
    return found


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[::1], f4[:, ::1])")
def _fit_priors(likelihoods: Floats, snr: Floats, extra: Floats, priors: Floats) -> None:
    frames, models, bins = likelihoods.shape
    scale = np.empty(bins, np.float32)
    for k in range(models):
        priors[:, k] = min(max(extra[k], 0.1), 1)
    for _ in range(_ROUNDS):
        for t in range(frames):
            scale[:] = 0
            for k in range(models):
                for f in range(bins):
                    scale[f] += priors[t, k] * likelihoods[t, k, f]
            for f in range(bins):
                scale[f] = max(np.float32(1) - np.float32(_EVEN_SNR) / snr[t, f], np.float32(0)) / scale[f]
            scale[:_LOWEST_BIN] = 0
            for k in range(models):
                cells = np.float32(0)
                for f in range(bins):
                    cells += scale[f] * likelihoods[t, k, f]
                priors[t, k] *= cells
        for k in range(models):
            priors[:, k] += _SMOOTHING * priors[:, k].mean() + extra[k]
        for t in range(frames):
            priors[t] /= priors[t].sum()


def frame_priors(likelihoods: Floats, snr: Floats, expected: NDArray[np.bool_]) -> Floats:
    """Each model's share of a frame's cells, (frames, models), by EM from the seats that are `expected`."""
    extra = np.array([*expected, _BACKGROUND_CELLS], np.float32)
    priors = np.empty(likelihoods.shape[:2], np.float32)
    _fit_priors(likelihoods, snr, extra, priors)
    return priors


def posteriors(likelihoods: Floats, priors: Floats) -> Floats:
    joint = likelihoods * priors[:, :, None]
    return joint / joint.sum(axis=1, keepdims=True)


def supports(onsets: Cells, likelihoods: Floats, priors: Floats, misfits: Floats, channels: int) -> Floats:
    """`Bearing.support` for each seat, over the `onsets` that it claims. `misfits` is (seats, cells).

    Masks alone won't do: in the low bins a small array hardly tells one seat from another.
    """
    joint = likelihoods[onsets.frames, :, onsets.bins] * priors[onsets.frames]
    claimed = joint.T[:-1] * (onsets.weights / (joint @ np.ones(joint.shape[1], np.float32)))
    return (claimed * (affinities(misfits) - chance(channels))).sum(axis=1) / np.sqrt(claimed.sum(axis=1) + 5)
