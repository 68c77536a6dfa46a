"""Estimators that keep the covariances of recent windows, (windows, channels, channels), and refit them."""

from typing import Self

import numpy as np

from rtbss.dsp.instantaneous import Matrix, limit_conditioning, right_inverse, whitening
from rtbss.plugins.sos import contrast
from rtbss.plugins.sos.trajectory import NEGLIGIBLE_MISFIT, Trajectory, principal_axes

# The paper drops windows that are nearly singular. They say the most about a source that is silent in
# them, so they are kept, with a noise floor that is far below any recording's.
_NOISE_FLOOR = 1e-10
_GRADIENT_NOISE_FLOOR = 1e-3  # such windows also make valleys too narrow for plain gradient steps
_ROUNDING = 1e-13  # of a window's power: rounding must not leave an empty direction a negative one
_TRACKING_FLOOR = 1e-3
_ACTIVE = 0.01  # of the loudest output's mean power
_GRADIENT_STEPS, _PUBLISHED_STEPS = 10, 20  # for each step of the solver
_MAX_TRACKING_STEPS = 6
_VELOCITY_RIDGE = 0.002  # square seconds
_MAX_STRETCHES, _STRETCH_STEPS = 16, 8
_FAR_BETTER = 6.0  # noise 20 dB down gives up to 4.5, and one source that moves gives 12 or more


class LongFit:
    """One matrix, as exact as can be, for a mixing that holds still."""

    def __init__(self, channels: int, sources: int, method: str, capacity: int) -> None:
        """`capacity` is how many recent windows count, beside those kept for sources that have paused."""
        self._method = method
        self._capacity = capacity
        self._sources = sources
        self.windows = np.zeros((0, channels, channels))
        self.covariance = np.zeros((channels, channels))
        self.trajectory: Trajectory | None = None

    def update(self, fresh: Matrix, steps: int) -> None:
        self.windows = np.concatenate([self._retained(), fresh])
        self.covariance = self.windows.mean(axis=0)
        white, colour = whitening(self.covariance, self._sources)
        rounding = _ROUNDING * np.einsum("wii->w", self.windows)[:, None, None] * (white @ white.T)
        whitened = white @ self.windows @ white.T + rounding
        identity = np.eye(self._sources)
        start = identity if self.trajectory is None else limit_conditioning(self.trajectory.now @ colour, 0.1)
        floor = identity * (1 + np.einsum("wii->w", whitened))[:, None, None]
        if self._method == "solver":
            b = contrast.solve(start, whitened + _NOISE_FLOOR * floor, steps)
        elif self._method == "gradient":
            b = contrast.descend(start, whitened + _GRADIENT_NOISE_FLOOR * floor, _GRADIENT_STEPS * steps)
        else:
            b = contrast.descend_as_published(whitened, _PUBLISHED_STEPS * steps)
        self.trajectory = Trajectory.still(b @ white)

    def restart_from(self, other: "ShortFit", steps: int) -> None:
        self.windows, self.trajectory = other.windows[:0], other.trajectory
        self.update(other.windows, steps)

    def _retained(self) -> Matrix:
        """The recent windows, and the last ones in which each source sounded, however old."""
        if self.trajectory is None or len(self.windows) <= self._capacity:
            return self.windows
        separating = self.trajectory.now
        powers = contrast.output_powers(separating, self.windows) * (right_inverse(separating) ** 2).sum(0)
        active = powers > _ACTIVE * powers.mean(axis=0).max()
        later_active = np.cumsum(active[::-1], axis=0)[::-1]
        keep = (active & (later_active <= self._capacity // 4)).any(axis=1)
        keep[-self._capacity :] = True
        return self.windows[keep]


class ShortFit:
    """A matrix for the last `capacity` windows. With two `terms` it moves at a constant speed."""

    def __init__(self, channels: int, sources: int, capacity: int, window_seconds: float, terms: int) -> None:
        self._sources = sources
        self._capacity = capacity
        self._window_seconds = window_seconds
        self._terms = terms
        self.windows = np.zeros((0, channels, channels))
        self.covariance = np.zeros((channels, channels))
        self.trajectory: Trajectory | None = None

    def update(self, fresh: Matrix, steps: int) -> None:
        self.windows = np.concatenate([self.windows, fresh])[-self._capacity :]
        self.covariance = self.windows.mean(axis=0)
        times = np.arange(1 - len(self.windows), 1) * self._window_seconds
        axes = principal_axes(self.covariance, self._sources)
        path = self.trajectory and self.trajectory.advanced(len(fresh) * self._window_seconds) @ axes
        if path is None or not path.is_usable():
            path = Trajectory.whitening(self.covariance, self._sources, self._terms) @ axes
        floor = path.source_floor(times, _TRACKING_FLOOR * np.trace(self.covariance) / self._sources)
        windows = axes.T @ self.windows @ axes + floor
        if self._terms == 2:
            timed = times[:, None, None] * windows
            twice_timed = times[:, None, None] * timed + _VELOCITY_RIDGE * windows
            windows = np.block([[windows, timed], [timed, twice_timed]])
        middle, spread = times.mean(), times.std()
        for _ in range(min(steps, _MAX_TRACKING_STEPS) // self._terms):
            path = path.projected(contrast.weighted_covariances(path.rows, windows), middle, spread)
        self.trajectory = path @ axes.T

    def restart_from(self, other: Self | LongFit, steps: int) -> None:
        self.windows, self.covariance = other.windows, other.covariance
        self.trajectory = other.trajectory and Trajectory.still(other.trajectory.now, self._terms)


def mixing_varies(separating: Matrix, windows: Matrix, stretch: int) -> bool:
    """Whether a part of at least `stretch` windows has a matrix that fits far better than `separating`."""
    sources, channels = separating.shape
    overall, power = Trajectory.still(separating), np.trace(windows.mean(axis=0)) / sources
    count = min(len(windows) // max(stretch, 4 * sources), _MAX_STRETCHES)
    for part in np.array_split(windows, count) if count > 1 else []:
        local = LongFit(channels, sources, "solver", len(part))
        local.trajectory = overall
        local.update(part, _STRETCH_STEPS)
        before, after = (
            path.misfit(part, 0.0, power) + NEGLIGIBLE_MISFIT for path in (overall, local.trajectory)
        )
        if before > _FAR_BETTER * after:
            return True
    return False
