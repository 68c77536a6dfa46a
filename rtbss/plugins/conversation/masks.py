"""Shares each cell among the seats and the background, with priors that all bins of a frame have in common."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.spatial_mixture import BAND, expect
from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation.bearings import CHANCE, affinities, to_phasors
from rtbss.plugins.conversation.grid import Floats, Grid
from rtbss.plugins.conversation.spatial_models import SpatialModel

_EVEN_SNR = 2.0  # where speech and noise are as likely
_ROUNDS = 3
_SMOOTHING = 0.3
_BACKGROUND_CELLS = 5


def likelihoods(points: Floats, models: list[SpatialModel], snr: Floats) -> Floats:
    """(frames, models, bins), up to a factor in each cell. The last model is the background's."""
    even = np.ones((len(points), len(models), points.shape[2] // BAND), np.float32)
    found = expect(points, np.stack([model.precision for model in models]), even)[0] + np.float32(1e-6)
    speech = snr**2 / (snr**2 + _EVEN_SNR**2)
    found[:, :-1] *= speech[:, None]
    found[:, -1] *= 1.05 - speech
    return found


def frame_priors(likelihoods: Floats, weights: Floats, expected: NDArray[np.bool_]) -> Floats:
    """Each model's share of a frame's cells, (frames, models), by EM from the seats that are `expected`."""
    extra = np.append(expected, _BACKGROUND_CELLS).astype(np.float32)
    priors = np.tile(extra.clip(0.1, 1), (len(likelihoods), 1))
    for _ in range(_ROUNDS):
        densities = priors[:, None] @ likelihoods
        priors = priors * (likelihoods @ (weights[:, None] / densities).swapaxes(1, 2))[..., 0]
        priors += _SMOOTHING * priors.mean(axis=0) + extra
        priors /= priors.sum(axis=1, keepdims=True)
    return priors


def posteriors(likelihoods: Floats, priors: Floats) -> Floats:
    joint = likelihoods * priors[:, :, None]
    return joint / joint.sum(axis=1, keepdims=True)


def misfits(dry: Spectra, seats: list[SpatialModel], spread: Floats) -> Floats:
    """How far each cell is from each seat's direction, as (frames, seats, bins)."""
    phasors = to_phasors(dry)
    beams = np.stack([(phasors * seat.steering.conj()[:, None]).sum(axis=0) for seat in seats], axis=1)
    channels = max(np.count_nonzero(seats[0].steering[:, 0]), 1)
    return (1 - (beams.real**2 + beams.imag**2) / channels**2) / spread


def supports(grid: Grid, masks: Floats, misfits: Floats, onsets: Floats, channels: int) -> Floats:
    """`Bearing.support` for each seat, over the cells that its `masks` claim.

    Masks alone won't do: in the low bins a small array hardly tells one seat from another.
    """
    claimed = masks * (onsets * grid.tilt * (grid.hertz > 400))[:, None]
    agreeing = (claimed * (affinities(misfits) - CHANCE / channels)).sum(axis=(0, 2))
    return agreeing / np.sqrt(claimed.sum(axis=(0, 2)) + 5)
