"""Clusters weighted unit vectors, (points, dimensions), where a vector and its negative are the same line.

A `width` is the angle in radians over which the points of one cluster scatter.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_NEAREST, _FAR = 2.0, 8.0  # widths
_STEPS = 10


@dataclass(frozen=True)
class Clusters:
    """The strongest first."""

    centres: Array
    """(clusters, dimensions)."""
    strengths: Array
    """The weight near each centre, marked down if a denser point is not far."""
    contrasts: Array
    """The weight near each centre over that in the ring around it, scaled so that even scatter gives 1."""
    supports: Array
    """How many points of equal weight each is worth."""


def squared_sines(first: NDArray, second: NDArray) -> NDArray:
    """Of the angle between each line of `first` and each of `second`."""
    return (1 - (first @ second.T) ** 2).clip(0)


def find_clusters(vectors: Array, weights: Array, width: float, limit: int) -> Clusters:
    """Up to `limit` clusters.

    Plain k-means is dragged about by the points that lie between clusters. So it starts from the density
    peaks of Rodriguez and Laio (2014), and a point counts for less the farther it is from its centre.
    """
    single = vectors.astype(np.float32)
    distances = squared_sines(single, single) / np.float32(width**2)
    densities = _closeness(distances) @ (weights / weights.max()).astype(np.float32) * weights.max()
    ranks = np.argsort(np.argsort(densities))
    to_denser = np.sqrt(np.where(ranks > ranks[:, None], distances, np.float32(_FAR**2)).min(axis=1))
    strengths = np.where(to_denser > _NEAREST, densities * to_denser / _FAR, 0)
    peaks = np.argsort(-strengths)[: min(limit, np.count_nonzero(strengths))]
    centres = vectors[peaks]
    for _ in range(_STEPS):
        away = squared_sines(centres, vectors) / width**2
        pulls = weights * _closeness(away) ** 2 * (away == away.min(axis=0))
        moved = (pulls * np.sign(centres @ vectors.T)) @ vectors + 1e-12 * weights.max() * centres
        centres = moved / np.linalg.norm(moved, axis=1, keepdims=True)
    away = np.sqrt(squared_sines(centres, vectors)) / width
    near = weights * (away < 1)
    ring = ((away > 1.5) & (away < 3)) @ weights
    mass = near.sum(axis=1)
    supports = mass**2 / (near**2).sum(axis=1).clip(1e-300)
    freedom = min(vectors.shape[1] - 1, 2)  # stray points lie between clusters, not in all dimensions
    contrasts = mass / (ring + 0.01 * mass + 1e-300) * (3**freedom - 1.5**freedom)
    return Clusters(centres, strengths[peaks], contrasts, supports)


def _closeness(distances: NDArray) -> NDArray:
    return 1 / (1 + distances) ** 2
