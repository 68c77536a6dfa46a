"""Gathers evidence of the mixing, from a stream or from a whole recording."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtbss.plugins.modal.methods import Array, Method
from rtbss.plugins.modal.output_assignment import OutputAssigner
from rtbss.plugins.modal.overlap_add import Mixing

_LIVE_ESTIMATES, _RECENT_ESTIMATES = 1200, 400  # 4.8 and 1.6 s of the subband method's
_FILE_ESTIMATES = 2400
_UPDATES_TO_COUNT = 10  # longer than a source that moves is seen in both places


@dataclass(frozen=True)
class Model:
    mixing: Mixing
    convergence: Array
    sources_heard: int = 0
    """How many have sounded together for some time, which may be more than there are outputs."""


class ModalLearner:
    def __init__(self, method: Method, channels: int, outputs: int, counting: bool) -> None:
        self._method = method
        self._assigner = OutputAssigner(outputs, method.taps, channels, method.width, counting)
        self._vectors = np.zeros((0, method.taps * channels))
        self._weights = np.zeros(0)
        self._counts = deque([0], _UPDATES_TO_COUNT)

    def update(self, windows: Iterable[Array]) -> Model | None:
        """Learn from more windows, and forget the oldest. None if they teach nothing."""
        if not self._gather(windows, self._method.estimates_per_window):
            return None
        self._vectors, self._weights = self._vectors[-_LIVE_ESTIMATES:], self._weights[-_LIVE_ESTIMATES:]
        mixing = self._assigner.update(self._vectors, self._weights, _RECENT_ESTIMATES)
        self._counts.append(self._assigner.sounding)
        return Model(mixing, self._assigner.convergence, min(self._counts))

    @property
    def sounding(self) -> int:
        """How many clear sources the last fit saw."""
        return self._assigner.sounding

    def fit_once(self, windows: Iterable[Array], count: int) -> Mixing | None:
        """The mixing of these `count` windows. None for silence."""
        if not self._gather(windows, max(self._method.estimates_per_window, _FILE_ESTIMATES // count)):
            return None
        # Keeping the heaviest would lose a quiet source, and a fixed stride would follow their order.
        chosen = np.random.default_rng(0).permutation(len(self._weights))[:_FILE_ESTIMATES]
        return self._assigner.update(self._vectors[chosen], self._weights[chosen], len(chosen))

    def _gather(self, windows: Iterable[Array], count: int) -> bool:
        fresh = [_heaviest(*self._method.estimate_directions(window), count) for window in windows]
        known = len(self._weights)
        self._vectors = np.concatenate([self._vectors, *(vectors for vectors, _ in fresh)])
        self._weights = np.concatenate([self._weights, *(weights for _, weights in fresh)])
        return len(self._weights) > known


def _heaviest(vectors: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """At most `count` of the estimates, without those that silence gave."""
    usable = np.flatnonzero((weights > 0) & (np.linalg.norm(vectors, axis=1) > 0.5))
    chosen = usable[np.argsort(-weights[usable])[:count]]
    return vectors[chosen], weights[chosen]
