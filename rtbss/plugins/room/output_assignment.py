"""Keeps each source on its output."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.lanes import WIDTH, Lanes
from rtbss.plugins.room.change_detection import Baseline
from rtbss.plugins.room.demixing import PackedFilters
from rtbss.plugins.room.framing import Filters
from rtbss.plugins.room.observations import Observations
from rtbss.plugins.room.permutation import Powers

_DOMINANCE = 0.9
_STAYED_DB = 5.0
_CONTINUITY = 0.05  # against a recognised seat, which scores up to 1


@dataclass(frozen=True)
class Seats:
    """Who was where before the scene changed."""

    filters: Filters
    baseline: Baseline

    def recognised(self, observed: Observations, powers: Lanes) -> NDArray[np.float64]:
        """(outputs then, outputs now): near 1 where a source of now sits where one sat then.

        `powers` are those of the outputs now. Someone who has moved may come through anyone's old filter,
        but only someone who stayed is still cancelled by the old blocker.
        """
        band, spectra = observed.framing.bands[0], observed.lowest_band()
        then = PackedFilters(self.filters[..., : len(spectra) * WIDTH]).powers(spectra)
        shares = then / (then.sum(axis=0) + np.float32(1e-24))
        rises, loud = self.baseline.rises(spectra)
        loud &= observed.validity[:, None] > 0
        claims = np.zeros((len(then), len(powers)))
        for j, own in enumerate(powers[:, band] > _DOMINANCE * powers[:, band].sum(axis=0)):
            if (cells := own & loud).any():
                claims[:, j] = shares[:, cells].mean(axis=1) ** 2 / (
                    1 + (rises[cells].mean().clip(0) / _STAYED_DB) ** 2
                )
        return claims


def continuity(before: Powers, now: Powers) -> NDArray[np.float64]:
    """(before, now): how much of the same sound two sets of filters give, from the same frames."""
    shared = np.sqrt(before).reshape(len(before), -1) @ np.sqrt(now).reshape(len(now), -1).T
    return _CONTINUITY * shared.astype(float) / (shared.max() + 1e-30)


def output_order(claims: NDArray[np.float64], novelty: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each output, the filter that it gets. `claims` is (outputs, filters).

    Where claims do not decide, the clearest source takes the first free output.
    """
    ranks = np.argsort(np.argsort(novelty))
    return linear_sum_assignment(claims - 1e-9 * np.outer(np.arange(len(claims)), ranks), maximize=True)[1]
