"""Follows a mixing that holds still, jumps or drifts, with an estimator for each case.

No one length of memory suits all three. So each estimator is scored on every new window before it learns
from it. That score cannot be won by overfitting, and a source that enters surprises all three alike.
"""

from typing import Any, Protocol

import numpy as np

from rtbss.dsp.instantaneous import Matrix
from rtbss.plugins.sos.trajectory import NEGLIGIBLE_MISFIT, Trajectory

_SCORE_SECONDS = 0.5
# By how much of the logarithm of its misfit an estimator must lead:
_JUMP_MARGIN, _UNSETTLED_MARGIN, _DRIFT_MARGIN = 0.3, 0.05, 0.15
_UNSETTLED_SECONDS = 2.0  # after a jump, the windows that were kept may still include some from before it


class Estimator(Protocol):
    trajectory: Trajectory | None
    covariance: Matrix
    """The mean over the windows that count, (channels, channels)."""

    def update(self, fresh: Matrix, steps: int) -> None: ...

    def restart_from(self, other: Any, steps: int) -> None:
        """Forget all that `other`, an estimator of the same family, does not know."""


class Selector:
    def __init__(
        self,
        steady: Estimator,
        quick: Estimator,
        drifting: Estimator,
        window_seconds: float,
        warm_up_seconds: float = 0.0,
    ) -> None:
        """For `warm_up_seconds` only the steady estimator runs. The others then start from it."""
        self._warm_up_seconds = warm_up_seconds
        self._estimators = steady, quick, drifting
        self._window_seconds = window_seconds
        self._scores = np.zeros(3)
        self._since_jump = np.inf
        self.best = steady

    def update(self, fresh: Matrix, steps: int) -> bool:
        """Learn from more (windows, channels, channels), and set `best`. True if the mixing jumped."""
        steady, quick, drifting = self._estimators
        if self._warm_up_seconds > 0:
            self._warm_up_seconds -= len(fresh) * self._window_seconds
            steady.update(fresh, steps)
            for estimator in quick, drifting:
                estimator.restart_from(steady, steps)
            return False
        self._score(fresh)
        for estimator in self._estimators:
            estimator.update(fresh, steps)
        self._since_jump += len(fresh) * self._window_seconds
        steady_score, quick_score, drifting_score = self._scores
        lead = -_DRIFT_MARGIN if self.best is drifting else _DRIFT_MARGIN
        self.best = drifting if drifting_score < min(quick_score, steady_score - lead) else steady
        margin = _UNSETTLED_MARGIN if self._since_jump < _UNSETTLED_SECONDS else _JUMP_MARGIN
        beaten = self._scores > quick_score + np.array([margin, 0, _JUMP_MARGIN])
        for index in np.flatnonzero(beaten):
            self._estimators[index].restart_from(quick, steps)
        self._scores[beaten] = quick_score
        jumped = bool(beaten[0] and self.best is steady)
        if jumped and steady_score > quick_score + _JUMP_MARGIN:
            self._since_jump = 0.0
        return jumped

    def _score(self, fresh: Matrix) -> None:
        paths = [path for estimator in self._estimators if (path := estimator.trajectory)]
        if not paths:
            return
        times = np.arange(1, len(fresh) + 1) * self._window_seconds
        power = np.trace(0.7 * self._estimators[1].covariance + 0.3 * fresh.mean(axis=0)) / len(paths[0].now)
        misfits = np.array([path.misfit(fresh, times, power) for path in paths])
        latest = np.log(misfits + NEGLIGIBLE_MISFIT)
        self._scores = latest + np.exp(-times[-1] / _SCORE_SECONDS) * (self._scores - latest)
