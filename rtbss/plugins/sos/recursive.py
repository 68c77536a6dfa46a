"""The adaptive estimator: one step for each window, in time order, and no window is kept.

It keeps, for each output i, a running mean V_i of C[w] / (B_i C[w] B_i^T). The running mean of row i of the
gradient (Gao, Togneri and Sreeram 2017, equation 17) is then V_i B_i^T less column i of the inverse of B, and
V_i is also its curvature. A step down that gradient, divided by that curvature, is a sweep of `project`.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from rtbss.dsp.instantaneous import Matrix
from rtbss.plugins.sos import contrast
from rtbss.plugins.sos.trajectory import Trajectory, principal_axes

_STEP_SECONDS = 0.032  # shorter windows share a step, so that the cost does not grow with the sample rate
_MAX_FORGETTING = 0.3  # in one step
_COVARIANCE_SECONDS = 1.5
_MISFIT_SECONDS = 0.2
_START_WEIGHT, _RESTART_WEIGHT = 0.1, 0.3  # of a full memory
_VELOCITY_RIDGE = 0.01  # square seconds


class RecursiveFit:
    def __init__(
        self,
        sources: int,
        window_seconds: float,
        rate: Callable[[], float],
        *,
        floor: float,
        terms: int = 1,
        urgency: float = 0.0,
    ) -> None:
        """The past fades at `rate()` a second, and faster by `urgency` times the squared contrast.

        The `floor`, a share of the mean power, bounds the curvature. Without it one deep pause would
        outweigh the next ten seconds of sound.
        """
        self._sources = sources
        self._window_seconds = window_seconds
        self._rate = rate
        self._floor = floor
        self._terms = terms
        self._urgency = urgency
        self._misfit = 1.0
        self._axes = np.zeros((0, sources))
        self._curvature = np.zeros((sources, terms * sources, terms * sources))
        self._time_moments = np.zeros((2, 2))  # the running mean of (1, t) times its transpose
        self.covariance = np.zeros((0, 0))
        self.trajectory: Trajectory | None = None

    def update(self, fresh: Matrix, steps: int) -> None:
        """Take more windows, (windows, channels, channels). Their number sets that of the steps."""
        seconds, latest = len(fresh) * self._window_seconds, fresh.mean(axis=0)
        kept = np.exp(-seconds / _COVARIANCE_SECONDS)
        self.covariance = latest if self.trajectory is None else latest + kept * (self.covariance - latest)
        path = self._in_present_axes()
        floor = self._floor * np.trace(self.covariance) / self._sources
        count = min(max(round(seconds / _STEP_SECONDS), 1), len(fresh))
        for windows in np.array_split(self._axes.T @ fresh @ self._axes, count):
            path = self._step(path, windows + path.source_floor(0.0, floor))
        self.trajectory = path @ self._axes.T

    def restart_from(self, other: Self, steps: int) -> None:
        count, terms = self._sources, self._terms
        weight = other._time_moments[0, 0]
        self._time_moments = _RESTART_WEIGHT / weight * other._time_moments
        self._curvature = np.kron(self._time_moments[:terms, :terms], other._curvature[:, :count, :count])
        self._curvature /= weight
        self._axes = other._axes
        self.trajectory = other.trajectory and Trajectory.still(other.trajectory.now, terms)

    def _in_present_axes(self) -> Trajectory:
        """Move the state to the space that the sources now span, or start afresh if there is no state."""
        before, self._axes = self._axes, principal_axes(self.covariance, self._sources)
        path = self.trajectory and self.trajectory @ self._axes
        if path is not None and path.is_usable():
            turn = np.kron(np.eye(self._terms), self._axes.T @ before)
            self._curvature = turn @ self._curvature @ turn.T
            return path
        path = Trajectory.whitening(self.covariance, self._sources, self._terms) @ self._axes
        floor = path.source_floor(0.0, self._floor * np.trace(self.covariance) / self._sources)
        mean = self._axes.T @ self.covariance @ self._axes + floor
        self._misfit, self._time_moments = 1.0, _START_WEIGHT * np.eye(2)
        self._curvature = np.kron(
            _START_WEIGHT * np.eye(self._terms), contrast.weighted_covariances(path.now, mean[None])
        )
        return path

    def _step(self, path: Trajectory, windows: Matrix) -> Trajectory:
        count, seconds = self._sources, len(windows) * self._window_seconds
        if self._urgency:
            misfit = 2 * contrast.contrast(path.now, windows) / max(count - 1, 1)
            self._misfit = misfit + np.exp(-seconds / _MISFIT_SECONDS) * (self._misfit - misfit)
        share = min(-np.expm1(-seconds * self._rate() * (1 + self._urgency * self._misfit**2)), _MAX_FORGETTING)
        ageing = np.array([[1, 0], [-seconds, 1]])
        moments = self._time_moments = (1 - share) * ageing @ self._time_moments @ ageing.T
        moments[0, 0] += share
        curvature, path = self._curvature, path.advanced(seconds)
        curvature *= 1 - share
        latest = share * contrast.weighted_covariances(path.now, windows)
        if self._terms == 2:
            curvature[:, count:] -= seconds * curvature[:, :count]
            curvature[:, :, count:] -= seconds * curvature[:, :, :count]
            curvature[:, count:, count:] += _VELOCITY_RIDGE * latest
        curvature[:, :count, :count] += latest
        mean_time, mean_square = moments[1] / moments[0, 0]
        path = path.projected(curvature, mean_time, max(mean_square - mean_time**2, 0) ** 0.5)
        # The past keeps its weight against the next window, however the step has changed the outputs' powers.
        rows = path.rows
        curvature *= moments[0, 0] / (rows[:, None] @ curvature @ rows[:, :, None])
        return path
