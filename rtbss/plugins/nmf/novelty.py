"""Notices that an instrument has joined those that the model was learned from.

Blindly, a soloist is divided between all the outputs by register. Each output then expects that one timbre,
and goes on confirming it after another instrument has entered, unless the model is dropped.
"""

import numpy as np

from rtbss.plugins.nmf.arrays import Array

_RECENT_SECONDS, _REFERENCE_SECONDS = 1.5, 6.0
_SETTLING_SECONDS, _MIN_REFERENCE_SECONDS = 1.0, 3.0
_MIN_EVIDENCE_SECONDS = 0.1
_SURPRISE = 2.1  # times the usual squared distance of a timbre from its source's
_POLYPHONY = 0.5  # of the time. A new timbre that sounds alone may be the next talker's turn


class EntryDetector:
    def __init__(self, frame_seconds: float) -> None:
        self._frame_seconds = frame_seconds
        self._history = np.zeros((0, 4))
        self._age = 0.0

    def push(self, weights: Array, distances: np.ndarray, frame_weights: Array) -> bool:
        """Whether a source has entered. The first two arguments are (frames, sources, slots).

        `weights` has the seconds of evidence that a source has a pitch candidate, and `distances` how far
        the candidate's timbre is from the source's. `frame_weights` has the seconds that a frame counts for.
        """
        by_source = np.sort(weights.sum(axis=2), axis=1)
        second_source = by_source[:, -2:-1].sum(axis=1)
        rows = by_source.sum(axis=1), (weights * distances).sum(axis=(1, 2)), frame_weights, second_source
        self._age += len(weights) * self._frame_seconds
        seconds = min(self._age - _SETTLING_SECONDS, _RECENT_SECONDS + _REFERENCE_SECONDS)
        kept = max(round(seconds / self._frame_seconds), 1)
        self._history = np.concatenate([self._history, np.column_stack(rows)])[-kept:]
        if seconds < _RECENT_SECONDS + _MIN_REFERENCE_SECONDS:
            return False
        reference, recent = np.split(self._history, [-round(_RECENT_SECONDS / self._frame_seconds)])
        evidence, distance, sounding, together = recent.sum(axis=0)
        usual_evidence, usual_distance = reference.sum(axis=0)[:2]
        entered = (
            min(evidence, usual_evidence) > _MIN_EVIDENCE_SECONDS
            and distance / evidence > _SURPRISE * usual_distance / usual_evidence
            and together > _POLYPHONY * sounding
        )
        if entered:
            self._age = 0.0
        return bool(entered)
