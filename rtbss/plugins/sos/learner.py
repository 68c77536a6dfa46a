"""Turns window covariances into a separating matrix whose outputs keep their order, sign and level."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rtbss.dsp.demixing import Demixing
from rtbss.dsp.instantaneous import Matrix, OutputTracker
from rtbss.plugins.sos.batch import LongFit, ShortFit
from rtbss.plugins.sos.recursive import Forgetting, RecursiveFit
from rtbss.plugins.sos.selection import Estimator, Selector

DEFAULT_RATE = 0.5
_QUICK_SECONDS, _DRIFT_SECONDS = 1.25, 3.25
_WARM_UP_SECONDS = 1.9  # until then, a short memory would hold much the same windows as the long one
_LOOKAHEAD_SECONDS = 0.56  # to the end of the time for which a model is in use
_STEADY = Forgetting(speed=1, floor=1e-5)
_QUICK = Forgetting(speed=6, floor=3e-4, urgency=16)
_DRIFTING = Forgetting(speed=2.6, floor=1e-3, urgency=12, terms=2)


@dataclass(frozen=True)
class Model:
    demixing: Demixing
    contrast: float
    convergence: Matrix
    seconds: float
    """Of sound that has been learned from."""
    drifting: bool = False
    """Whether the mixing moves. The matrix is then the one to reach by the time of the next model."""


class SosLearner:
    def __init__(
        self, channels: int, sources: int, method: str, capacity: int, window_seconds: float
    ) -> None:
        """`capacity` is how many windows a batch method keeps of a mixing that holds still."""
        self.rate = DEFAULT_RATE
        """At which the adaptive method forgets, per second."""
        self.seconds = 0.0
        self._window_seconds = window_seconds
        self._outputs = OutputTracker(sources)
        self._selector: Selector | None = None
        self._steady: Estimator
        if method == "adaptive":
            fit = partial(RecursiveFit, sources, window_seconds, lambda: self.rate)
            self._steady = fit(_STEADY)
            self._selector = Selector(self._steady, fit(_QUICK), fit(_DRIFTING), window_seconds)
            return
        self._steady = LongFit(channels, sources, method, capacity)
        if method == "solver":

            def short_fit(seconds: float, terms: int) -> ShortFit:
                count = min(max(round(seconds / window_seconds), 2 * terms * sources), capacity)
                return ShortFit(channels, sources, count, window_seconds, terms)

            rivals = short_fit(_QUICK_SECONDS, 1), short_fit(_DRIFT_SECONDS, 2)
            self._selector = Selector(self._steady, *rivals, window_seconds, _WARM_UP_SECONDS)

    def update(self, fresh: Matrix, steps: int, *, track: bool = True) -> Model:
        """Learn from more windows, (windows, channels, channels), with at most `steps` iterations.

        Without `track`, the mixing is taken to hold still.
        """
        if track and self._selector:
            jumped, best = self._selector.update(fresh, steps), self._selector.best
        else:
            jumped, best = False, self._steady
            best.update(fresh, steps)
        assert best.trajectory is not None
        seconds, path, covariance = len(fresh) * self._window_seconds, best.trajectory, best.covariance
        self.seconds += seconds
        matrix = self._outputs.update(path.at(_LOOKAHEAD_SECONDS), covariance, seconds, jumped=jumped)
        times = np.arange(1 - len(fresh), 1) * self._window_seconds
        misfit = path.misfit(fresh, times, np.trace(covariance) / len(matrix))
        value = misfit * (len(matrix) - 1) / 2
        demixing = Demixing.learned(matrix, covariance)
        return Model(demixing, value, self._outputs.convergence, self.seconds, path.terms > 1)
