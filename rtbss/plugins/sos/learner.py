"""Turns window covariances into a separating matrix whose outputs keep their order, sign and level."""

from dataclasses import dataclass

import numpy as np

from rtbss.dsp.demixing import Demixing
from rtbss.dsp.instantaneous import Leveller, Matrix, in_previous_order, pulled_apart, unit_rows, whitening
from rtbss.plugins.sos import contrast

# The paper drops windows that are nearly singular. They say the most about a source that is silent in
# them, so they are kept, with a noise floor that is far below any recording's.
_NOISE_FLOOR = 1e-10
_GRADIENT_NOISE_FLOOR = 1e-3  # such windows also make valleys too narrow for plain gradient steps
_ADAPTIVE_RATE = 0.04
_ACTIVE = 0.01  # of the loudest output's mean power


@dataclass(frozen=True)
class Model:
    demixing: Demixing
    contrast: float
    convergence: Matrix
    windows: int
    """How many it was learned from."""


class SosLearner:
    def __init__(self, channels: int, sources: int, method: str, capacity: int) -> None:
        """`capacity` is how many recent windows count, beside those kept for sources that have paused."""
        self._method = method
        self._capacity = capacity
        self._sources = sources
        self._windows = np.zeros((0, channels, channels))
        self._matrix: Matrix | None = None
        self._leveller = Leveller(sources)
        self._curvature = np.ones((sources, sources))

    @property
    def windows(self) -> int:
        return len(self._windows)

    def update(self, fresh: Matrix, steps: int) -> Model:
        """Learn from more windows, (windows, channels, channels), with at most `steps` iterations."""
        self._windows = windows = np.concatenate([self._remembered(), fresh])
        covariance = windows.mean(axis=0)
        white, colour = whitening(covariance, self._sources)
        whitened = white @ windows @ white.T
        identity = np.eye(self._sources)
        floor = _GRADIENT_NOISE_FLOOR if self._method == "gradient" else _NOISE_FLOOR
        whitened += floor * identity * (1 + np.einsum("wii->w", whitened))[:, None, None]
        start = identity if self._matrix is None else pulled_apart(self._matrix @ colour, 0.1)
        if self._method == "solver":
            b = contrast.solve(start, whitened, steps)
        elif self._method == "gradient":
            b = contrast.descend(start, whitened, 10 * steps)
        else:
            b = contrast.adapt(start, whitened[-len(fresh) :], self._curvature, _ADAPTIVE_RATE)
        b = unit_rows(b)
        if self._matrix is not None:
            order = in_previous_order(b, start, identity)
            b, self._curvature = b[order], self._curvature[np.ix_(order, order)]
        self._matrix = self._leveller.scaled(b @ white, covariance)
        change = 1 - np.einsum("ij,ij->i", b, start) ** 2
        convergence = np.interp(np.log10(change.clip(1e-12)), (-4, -1), (1, 0))
        demixing = Demixing.learned(self._matrix, covariance)
        return Model(demixing, contrast.contrast(b, whitened), convergence, self.windows)

    def _remembered(self) -> Matrix:
        """The recent windows, and the last ones in which each source sounded, however old."""
        if self._matrix is None or len(self._windows) <= self._capacity:
            return self._windows
        powers = contrast.output_powers(self._matrix, self._windows)
        active = powers > _ACTIVE * powers.mean(axis=0).max()
        later_active = np.cumsum(active[::-1], axis=0)[::-1]
        keep = (active & (later_active <= self._capacity // 4)).any(axis=1)
        keep[-self._capacity :] = True
        return self._windows[keep]
