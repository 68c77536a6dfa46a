"""The adaptive estimator: one step for each window, in time order, and no window is kept.

It keeps, for each output i, a running mean V_i of C[w] / (B_i C[w] B_i^T). The running mean of row i of the
gradient (Gao, Togneri and Sreeram 2017, equation 17) is then V_i B_i^T less column i of the inverse of B, and
V_i is also its curvature. A step down that gradient, divided by that curvature, is a sweep of `project`.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.instantaneous import Matrix
from rtbss.plugins.sos.contrast import mean_misfit, weighted_covariances
from rtbss.plugins.sos.projection import project
from rtbss.plugins.sos.trajectory import Trajectory, principal_axes

_STEP_SECONDS = 0.032  # shorter windows share a step, so that the cost does not grow with the sample rate
_MAX_FORGETTING = 0.3  # in one step
_COVARIANCE_SECONDS = 1.5
_MISFIT_SECONDS = 0.2
_START_WEIGHT, _RESTART_WEIGHT = 0.1, 0.3  # of a full memory
_VELOCITY_RIDGE = 0.01  # square seconds


class Forgetting(NamedTuple):
    speed: float
    """Times the user's rate."""
    floor: float
    """Of the mean power. It bounds the curvature, or one deep pause would outweigh ten seconds of sound."""
    urgency: float = 0.0
    """The past fades faster by this times the squared misfit."""
    terms: int = 1
    """Two for a matrix that moves at a constant speed."""


class RecursiveFit:
    def __init__(
        self, sources: int, window_seconds: float, rate: Callable[[], float], forgetting: Forgetting
    ) -> None:
        """`rate()` is the user's rate of forgetting, per second."""
        self._sources = sources
        self._window_seconds = window_seconds
        self._rate = rate
        self._speed, self._floor, self._urgency, self._terms = forgetting
        size = self._terms * sources
        self._misfit = 1.0
        self._axes = np.zeros((0, sources))
        self._curvature: NDArray = np.zeros((sources, size, size))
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
        windows = self._axes.T @ fresh @ self._axes + path.source_floor(0.0, floor)
        coefficients = path.coefficients.copy()
        state = coefficients, self._curvature, self._time_moments
        self._misfit = _adapt(
            *state, windows, self._window_seconds, self._speed * self._rate(), self._urgency, self._misfit
        )
        self.trajectory = Trajectory(coefficients @ self._axes.T)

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
            if len(before) > self._sources:
                turn = np.kron(np.eye(self._terms), self._axes.T @ before)
                self._curvature = turn @ self._curvature @ turn.T
            return path
        path = Trajectory.whitening(self.covariance, self._sources, self._terms) @ self._axes
        floor = path.source_floor(0.0, self._floor * np.trace(self.covariance) / self._sources)
        mean = self._axes.T @ self.covariance @ self._axes + floor
        self._misfit, self._time_moments = 1.0, _START_WEIGHT * np.eye(2)
        self._curvature = np.kron(
            _START_WEIGHT * np.eye(self._terms), weighted_covariances(path.now, mean[None])
        )
        return path


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8)")
def _add_curvature(b: NDArray, curvature: NDArray, windows: NDArray, share: float) -> None:
    """Add that `share` of the mean of C[w] / (B_i C[w] B_i^T) to each V_i, for windows at time 0."""
    n = len(b)
    for window in windows:
        for row in range(n):
            power = 0.0
            for i in range(n):
                for j in range(n):
                    power += b[row, i] * window[i, j] * b[row, j]
            weight = share / (len(windows) * power)
            for first in range(0, curvature.shape[1], n):
                for i in range(n):
                    for j in range(n):
                        curvature[row, first + i, first + j] += weight * window[i, j]
                weight *= _VELOCITY_RIDGE


@kernel("void(f8[:, ::1], i8, f8, f8)")
def _age(moments: NDArray, n: int, seconds: float, kept: float) -> None:
    """Fade a mean of (x, t x) times its transpose, where x has `n` entries, and move its time 0 on."""
    size = len(moments)
    for i in range(size - 1, -1, -1):
        for j in range(size):
            moments[i, j] = kept * (moments[i, j] - (seconds * moments[i - n, j] if i >= n else 0.0))
        for j in range(n, size):
            moments[i, j] -= seconds * moments[i, j - n]


@kernel("f8(f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8, f8, f8, f8)")
def _adapt(
    coefficients: NDArray,
    curvature: NDArray,
    time_moments: NDArray,
    windows: NDArray,
    window_seconds: float,
    rate: float,
    urgency: float,
    misfit: float,
) -> float:
    """Step through the `windows`, changing the first three arguments in place. Returns the new `misfit`."""
    terms, n, _ = coefficients.shape
    stride = max(round(_STEP_SECONDS / window_seconds), 1)
    for start in range(0, len(windows), stride):
        latest = windows[start : start + stride]
        seconds = len(latest) * window_seconds
        if urgency:
            now = mean_misfit(coefficients[:1], latest, 0.0)
            misfit = now + np.exp(-seconds / _MISFIT_SECONDS) * (misfit - now)
        share = min(1 - np.exp(-seconds * rate * (1 + urgency * misfit**2)), _MAX_FORGETTING)
        _age(time_moments, 1, seconds, 1 - share)
        time_moments[0, 0] += share
        for row in range(n):
            _age(curvature[row], n, seconds, 1 - share)
            for i in range(n * (terms - 1)):
                coefficients[0, row, i] += seconds * coefficients[1, row, i]
        _add_curvature(coefficients[0], curvature, latest, share)
        weight = time_moments[0, 0]
        mean_time = time_moments[1, 0] / weight
        project(coefficients, curvature, mean_time, max(time_moments[1, 1] / weight - mean_time**2, 0) ** 0.5)
        # The past keeps its weight against the next window, however the step has changed the outputs' powers.
        for row in range(n):
            b, power = coefficients[:, row].flatten(), 0.0
            for i in range(terms * n):
                for j in range(terms * n):
                    power += b[i] * curvature[row, i, j] * b[j]
            for i in range(terms * n):
                for j in range(terms * n):
                    curvature[row, i, j] *= weight / power
    return misfit
