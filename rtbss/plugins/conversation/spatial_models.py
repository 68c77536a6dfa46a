"""A spatial covariance for each seat and for the background, learned block by block.

This is the M step of `dsp.spatial_mixture` with running sums, as in Horiguchi et al., "Block-online guided
source separation" (2021). A seat begins as a plane wave from its direction, so that it is useful from its
first word. Matrices are packed, as (channels * channels, bins).
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.spatial_mixture import maximise, observe, pairs
from rtbss.plugins.conversation.grid import Floats, Grid
from rtbss.plugins.conversation.seat import Seat

_SEAT_MEMORY, _BACKGROUND_MEMORY = 200.0, 130.0  # frames of its own sound
_PRIOR_FRAMES, _PRIOR_REVERBERATION = 8.0, 0.04
_LOADING = 1e-3
_YOUNG = 40  # updates
_MAX_WEIGHT = 5.0
_MOVING, _MOVED = 0.15, 0.2  # radians a second, and radians
_FORGETTING, _LOWEST_SPEED = 1.0, 5.0  # per radian of phase that a move makes, and radians per ms


class SpatialModel:
    def __init__(self, grid: Grid, used: NDArray[np.bool_]) -> None:
        """A model of the background, until it is given a `place`."""
        self._grid, self._used = grid, used
        channels = len(used)
        self._white = np.zeros((channels**2, 1), np.float32)
        self._white[:channels] = 1 / channels
        self.scatter = np.zeros((channels**2, grid.bins), np.float32)
        self.delays: NDArray[np.float64] | None = None
        self.is_vacant = False
        self._prior = 0.01 * self._white
        self._memory, self._updates = _BACKGROUND_MEMORY, 0
        self.renew()

    def place(self, seat: Seat, radius: float, background: "SpatialModel") -> None:
        """Follow the talker. What was learned turns with them, and fades as fast as its phases move."""
        moved = 0.0 if self.delays is None else float((seat.delays - self.delays)[seat.heard].std())
        is_moving = seat.speed > _MOVING or moved > _MOVED * radius
        if self.delays is not None and is_moving:
            self._turn(seat.delays - self.delays, moved)
        elif self.delays is not None and self._updates % 8:
            return
        is_new, self.delays, self._memory = self.delays is None, seat.delays, _SEAT_MEMORY
        steering = self._grid.steering(seat.delays) * self._used[:, None]
        diffuse = _PRIOR_REVERBERATION * (background.covariance + 0.1 * self._white)
        self._prior = _PRIOR_FRAMES * (observe(steering[:, None])[0] + diffuse)
        if is_new or is_moving:
            self.renew()

    def learn(self, points: Floats, weights: Floats) -> None:
        """Take `points` from `observe`, and how far each is this source's, (frames, bins)."""
        distances = np.einsum("df,tdf->tf", self.precision, points)
        # The M step's own weights, on a scale that keeps old and new sums comparable.
        scaled = weights * np.minimum(self._usual_distance / np.maximum(distances, _LOADING), _MAX_WEIGHT)
        kept = np.exp(-weights.sum() / weights.shape[1] / self._memory)
        self.scatter = kept * self.scatter + np.einsum("tf,tdf->df", scaled, points)
        self._updates += 1
        if self._updates % self._renewal() == 0 or self._updates == 1:
            self.renew()

    def _renewal(self) -> int:
        """Updates between two inversions. A young model changes fastest."""
        return 2 if self._updates < _YOUNG else 16 if self.delays is None else 4

    def renew(self) -> None:
        total = self.scatter + self._prior
        shape = total / total[: len(self._used)].sum(axis=0)
        self.precision: Floats = maximise(total[None])[0]
        self.covariance: Floats = shape + _LOADING * self._white
        self._usual_distance = np.einsum("df,df->f", self.precision, shape)

    def _turn(self, change: NDArray[np.float64], moved: float) -> None:
        channels = len(self._used)
        rows, columns = pairs(channels)
        real, imaginary = np.split(self.scatter[channels:], 2)
        turned = (real + 1j * imaginary) * self._grid.steering(change[rows] - change[columns])
        kept = np.exp(-_FORGETTING * moved * (self._grid.radians_per_ms + _LOWEST_SPEED))
        self.scatter = kept * np.concatenate([self.scatter[:channels], turned.real, turned.imag])
