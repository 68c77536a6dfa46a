"""Ties the bins together: a talker who sounds in one bin is likely to sound in the others, near ones most.

Masks are (frames, talkers, bins), and bins are about 9 Hz apart at every sample rate.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.spatial_mixture import BAND, Floats, expect

SPEECH_BANDS = 28
"""Up to 4 kHz. Higher bands are often just noise, so they have no say in distant ones."""
_REACH = 3.0  # bands
_LOCAL_SHARE = 0.85
_PRIOR_FLOOR = 0.02
_INFERENCE_STEPS = 3
_PERMUTATION_STEPS = 10


@lru_cache(maxsize=8)
def _influence(bands: int) -> Floats:
    """(from, to), with columns that sum to 1."""
    index = np.arange(bands)
    local = np.exp(-np.abs(index[:, None] - index) / _REACH)
    overall = (index[:, None] < SPEECH_BANDS) / min(bands, SPEECH_BANDS)
    return (_LOCAL_SHARE * local / local.sum(axis=0) + (1 - _LOCAL_SHARE) * overall).astype(np.float32)


def priors_from(masks: Floats) -> Floats:
    """How likely each talker is around each band, (frames, talkers, bands)."""
    frames, talkers, bins = masks.shape
    means = masks.reshape(-1, BAND) @ np.full(BAND, 1 / BAND, np.float32)
    spread = means.reshape(frames * talkers, bins // BAND) @ _influence(bins // BAND)
    return (spread.reshape(frames, talkers, bins // BAND) + _PRIOR_FLOOR) / (1 + talkers * _PRIOR_FLOOR)


def lone_masks(points: Floats, precisions: Floats) -> Floats:
    """The masks by what each bin says alone."""
    even = np.ones((len(points), len(precisions), points.shape[2] // BAND), np.float32)
    return expect(points, precisions, even)[0]


def coupled_masks(points: Floats, precisions: Floats) -> Floats:
    """The masks with priors learned from each frame itself, so that no frame waits for another."""
    masks = lone_masks(points, precisions)
    for _ in range(_INFERENCE_STEPS):
        masks = expect(points, precisions, priors_from(masks))[0]
    return masks


def solve_permutation(masks: Floats) -> NDArray[np.intp]:
    """For each talker and bin, which of that bin's masks is the talker's: (talkers, bins).

    After Sawada, Araki and Makino, "Underdetermined convolutive blind source separation via frequency
    bin-wise clustering and permutation alignment" (2011): masks of one talker are correlated over time.
    """
    frames, talkers, bins = masks.shape
    bands = bins // BAND
    courses = _standardise(np.ascontiguousarray(masks.T)).reshape(bands, BAND * talkers, frames)
    order = np.tile(np.arange(talkers), (bins, 1))
    for _ in range(_PERMUTATION_STEPS):
        chosen = np.eye(talkers, dtype=np.float32)[order.reshape(bands, BAND, talkers).swapaxes(1, 2)]
        sums = (chosen.reshape(bands, talkers, -1) @ courses).reshape(bands, -1)
        centroids = _standardise((_influence(bands).T @ sums).reshape(bands, talkers, frames))
        likeness = (courses @ centroids.swapaxes(1, 2)).reshape(bins, talkers, talkers).swapaxes(1, 2)
        previous = order.copy()
        for doubtful in np.flatnonzero((likeness.argmax(axis=2) != order).any(axis=1)):
            order[doubtful] = linear_sum_assignment(likeness[doubtful], maximize=True)[1]
        if (order != previous).any(axis=1).mean() < 0.005:
            break
    return order.T


def correlations(masks: Floats, others: Floats) -> Floats:
    """Between each talker of `masks` and each of `others`, over the speech bands."""
    first, second = (
        _standardise(m[:, :, : SPEECH_BANDS * BAND].swapaxes(0, 1).reshape(m.shape[1], -1))
        for m in (masks, others)
    )
    return first @ second.T


def _standardise(courses: Floats) -> Floats:
    centred = courses - courses.mean(axis=-1, keepdims=True)
    centred /= np.sqrt(np.einsum("...t,...t->...", centred, centred))[..., None] + 1e-6
    return centred
