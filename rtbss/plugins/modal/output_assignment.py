"""Finds the sources in the evidence, counts them if need be, and keeps each on its output."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.line_clusters import Clusters, find_clusters, squared_sines
from rtbss.plugins.modal.methods import Array
from rtbss.plugins.modal.overlap_add import Mixing

_CLEAR_STRENGTH = 0.05  # of the strongest cluster yet, so that the hiss of a pause is never clear
_CLEAR_CONTRAST = 2.2
_CLEAR_SUPPORT = 8.0
_SAME_SOURCE = 2.5  # widths
_TAKEOVER = 1.3
_GONE, _NEW = 0.03, 0.85  # of a cluster's weight, the share in the recent estimates
_UPDATES_TO_SETTLE = 6
_ABSENT, _PRESENT = 0.02, 0.06  # of a source's level in its loudest channel


class OutputAssigner:
    """A source that has been clear for some updates is settled: it holds its output through any pause,
    and gives it up only to a clear newcomer for whom there is no other."""

    def __init__(self, outputs: int, taps: int, channels: int, width: float, counting: bool) -> None:
        self._shape = (outputs, taps, channels)
        self._width = width
        self._counting = counting
        self._centres = np.zeros((outputs, taps * channels))
        self._clear_updates = np.zeros(outputs)
        self._missed_updates = np.zeros(outputs)
        self._references = np.zeros(outputs, np.intp)
        self._strongest = 0.0
        self.convergence = np.zeros(outputs)
        self.sounding = 0
        """How many clear sources the recent estimates hold, whether or not they have an output."""

    def update(self, vectors: Array, weights: Array, recent: int) -> Mixing:
        """Take the estimates that count, (estimates, taps * channels), and their weights.

        The last `recent` of them tell which sources still sound.
        """
        before = self._centres.copy()
        clusters = find_clusters(vectors, weights, self._width, len(before) + 4)
        self._strongest = max(self._strongest, clusters.strengths[0])
        clear = _are_clear(clusters, self._strongest)
        near = weights * (squared_sines(clusters.centres, vectors) < self._width**2)
        recent_shares = near[:, -recent:].sum(axis=1) / near.sum(axis=1).clip(1e-300)
        # A source that has just been panned elsewhere is strong in the old estimates, and gone from the new.
        gone = recent_shares < _GONE
        self.sounding = int((clear & ~gone).sum())
        held = np.zeros(len(before))
        newcomers = []
        self._missed_updates += 1
        for index in np.flatnonzero(clear | (not self._counting)):
            distances = squared_sines(before, clusters.centres[index])
            output = int(distances.argmin())
            if distances[output] > (_SAME_SOURCE * self._width) ** 2:
                newcomers += [] if gone[index] else [index]
            elif not held[output]:
                held[output] = 0 if gone[index] and self._settled()[output] else clusters.strengths[index]
                if clear[index] or not self._settled()[output]:
                    self._follow(output, clusters.centres[index], clear[index])
        if self._counting:
            self._centres[(held == 0) & ~self._settled()] = 0
        for index in newcomers:
            centre, strength = clusters.centres[index], clusters.strengths[index]
            # Until a newcomer is older than the recent estimates, they cannot show whose place it has taken.
            established = clear[index] and recent_shares[index] < _NEW
            taken, open_to_it = self._centres.any(axis=1), established | ~self._settled()
            output = int(
                np.lexsort((-self._missed_updates * taken, self._settled(), taken, held, ~open_to_it))[0]
            )
            apart = squared_sines(self._centres, centre).min() > self._width**2
            if apart and open_to_it[output] and strength > _TAKEOVER * held[output]:
                held[output], self._clear_updates[output] = strength, 0
                self._references[output] = 0
                self._follow(output, centre, clear[index])
        moved = np.sqrt(squared_sines(before, self._centres).diagonal()) / self._width
        self.convergence = (1 - moved).clip(0) * (self._clear_updates / _UPDATES_TO_SETTLE).clip(max=1)
        responses = self._centres.reshape(self._shape).copy()
        return Mixing(responses, self._gains(responses))

    def _settled(self) -> NDArray[np.bool_]:
        return self._clear_updates >= _UPDATES_TO_SETTLE

    def _follow(self, output: int, centre: Array, clear: bool) -> None:
        self._centres[output] = -centre if centre @ self._centres[output] < 0 else centre
        self._clear_updates[output] += clear
        self._missed_updates[output] = 0

    def _gains(self, responses: Array) -> Array:
        """Each source's level in the first channel, or in its loudest if it is all but missing there."""
        levels = np.linalg.norm(responses, axis=1)
        shares = levels / levels.max(axis=1, keepdims=True).clip(1e-100)
        outputs = np.arange(len(levels))
        # A reference changes only for a clear reason, or the level would flutter at the threshold.
        in_first = shares[:, 0] > np.where(self._references == 0, _ABSENT, _PRESENT)
        elsewhere = np.where(shares[outputs, self._references] > 0.5, self._references, shares.argmax(axis=1))
        self._references = np.where(in_first, 0, elsewhere)
        return (responses[:, 0] if responses.shape[1] == 1 else levels)[outputs, self._references]


def _are_clear(clusters: Clusters, strongest: float) -> NDArray[np.bool_]:
    return (
        (clusters.strengths > _CLEAR_STRENGTH * strongest)
        & (clusters.contrasts > _CLEAR_CONTRAST)
        & (clusters.supports > _CLEAR_SUPPORT)
    )
