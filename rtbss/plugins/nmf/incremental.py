"""Incremental Tri-ISNMF: the side that masks each frame, and the side that learns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtbss.plugins.nmf.arrays import Array, Indices, shares
from rtbss.plugins.nmf.explanation import Explanation
from rtbss.plugins.nmf.novelty import EntryDetector
from rtbss.plugins.nmf.observation import Observation, Observer
from rtbss.plugins.nmf.repertoire import Repertoire
from rtbss.plugins.nmf.tracking import Tracker

_STATES_PER_MASK = 6
_FRAMES_PER_FIT = 128
_PRESENCE_SECONDS, _ABSENT = 0.15, 0.1
_PITCHED = 0.22, 0.35  # a frame's best candidate explains less than the first of noise
_MEMORY_SECONDS = 10.0  # of a source's own sound, so that a pause costs it nothing
_LOUDEST_SECONDS = 120.0
_KEPT_AT_ENTRY = 0.02
_ANY_TIMBRE, _EXAMPLE_LIKENESS = -1.0, 0.96  # an example gets a component for each vowel at each pitch
_LEAST_EXAMPLE_SECONDS = 0.05
_PASSES = 4


def _stretches(frames: int) -> Iterator[slice]:
    return (slice(start, start + _FRAMES_PER_FIT) for start in range(0, frames, _FRAMES_PER_FIT))


class IncrementalMasker:
    def __init__(self, observer: Observer, sources: int, frame_seconds: float) -> None:
        self._observer = observer
        self.tracker = Tracker(sources, observer.slots)
        self._speed = frame_seconds / _PRESENCE_SECONDS
        self._presence = np.full(sources, _ABSENT, np.float32)

    def masks(self, magnitudes: Array, model: Repertoire) -> Array:
        """(frames, bins) to (frames, sources, bins). No frame's mask depends on a later frame."""
        if model.alone is not None:
            masks = np.zeros((len(magnitudes), len(model.pinned), magnitudes.shape[1]), np.float32)
            masks[:, model.alone] = 1
            return masks
        return self.masks_of(self._observer.observe(magnitudes), model, smooth=False)

    def masks_of(self, seen: Observation, model: Repertoire, *, smooth: bool) -> Array:
        tracker = self.tracker
        posterior = tracker.posterior(seen.candidates, model.profiles.affinity(seen), smooth=smooth)
        # What has no pitch, like a consonant or a hammer, goes to the sources that have just had one.
        voiced = (tracker.marginals(posterior) * seen.candidates.strength[:, None]).sum(axis=2)
        presence = np.empty((*voiced.shape, 1), np.float32)
        for frame, now in enumerate(voiced):
            self._presence += self._speed * (now + _ABSENT - self._presence)
            presence[frame, :, 0] = self._presence
        outlines = model.profiles.outlines @ self._observer.knots.basis
        masks = np.empty((len(posterior), *outlines.shape), np.float32)
        for frames in _stretches(len(masks)):
            explanation = Explanation(
                self._observer, seen, frames, posterior, tracker.states, model.components, _STATES_PER_MASK
            )
            masks[frames] = explanation.masks(shares(presence[frames] * outlines, axis=1))
        return masks


class IncrementalLearner:
    def __init__(self, observer: Observer, sources: int, frame_seconds: float) -> None:
        self.model = Repertoire.empty(sources, observer.bins)
        self._observer = observer
        self._frame_seconds = frame_seconds
        self._tracker = Tracker(sources, observer.slots)
        self._masker = IncrementalMasker(observer, sources, frame_seconds)
        self._entries = EntryDetector(frame_seconds)
        self._loudest = 0.0

    def learn(self, magnitudes: Array) -> None:
        """Take the next (frames, bins) of the mixture."""
        if not self.model.pinned.all():
            seen = self._observer.observe(magnitudes)
            posterior = self._tracker.posterior(
                seen.candidates, self.model.profiles.affinity(seen), smooth=True
            )
            worth, distances = self._worth(seen), self.model.profiles.timbre_distances(seen)
            self._absorb(seen, posterior, self._tracker, worth)
            if self._entries.push(self._weights(posterior, self._tracker, worth), distances, worth):
                self.model = self.model.faded(
                    np.where(self.model.pinned, 1, _KEPT_AT_ENTRY).astype(np.float32)
                )

    def separate(self, magnitudes: Array) -> Array:
        """Learn from the next long stretch, (frames, bins), and return its (frames, sources, bins) masks."""
        seen = self._observer.observe(magnitudes)
        if not self.model.pinned.all():
            tracker, worth, trial = self._masker.tracker, self._worth(seen), self.model.profiles
            for number in range(_PASSES + 1):
                posterior = tracker.posterior(
                    seen.candidates, trial.affinity(seen), smooth=True, advance=False
                )
                weights = self._weights(posterior, tracker, worth)
                if number == 0 and self.model.profiles.seconds.sum() < 0.1 * weights.sum():
                    weights = _by_register(weights, seen.octaves, self.model.pinned)
                trial = self.model.profiles.including(seen, weights)
            self._absorb(seen, posterior, tracker, worth)
        return self._masker.masks_of(seen, self.model, smooth=True)

    def learn_example(self, source: int, magnitudes: Array) -> bool:
        """Pin (frames, bins) of one source alone to `source`. False, with no change, if it has no pitch."""
        seen = self._observer.observe(magnitudes)
        solo = Tracker(1, self._observer.slots)
        indifferent = np.zeros((len(magnitudes), 1, self._observer.slots), np.float32)
        posterior = solo.posterior(seen.candidates, indifferent, smooth=True)
        worth = _fullness(seen, _loudest_pitch(seen)) * self._frame_seconds
        weights = np.zeros((len(magnitudes), len(self.model.pinned), self._observer.slots), np.float32)
        weights[:, [source]] = solo.marginals(posterior) * worth[:, None, None]
        if weights.sum() < _LEAST_EXAMPLE_SECONDS:
            return False
        states = np.full((len(solo.states), len(self.model.pinned)), self._observer.slots)
        states[:, [source]] = solo.states
        # Whatever was learned blindly may have put this source on another output.
        model = self.model.faded(self.model.pinned.astype(np.float32))
        pinned = model.pinned | (np.arange(len(model.pinned)) == source)
        model = replace(model, profiles=replace(model.profiles, pinned=pinned))
        self.model = self._including(model, seen, posterior, states, weights, _EXAMPLE_LIKENESS)
        return True

    def _worth(self, seen: Observation) -> Array:
        """The seconds that each frame counts for. Quiet and noise teach nothing, and make nothing fade."""
        elapsed = self._frame_seconds * float(_pitched(seen).sum())
        self._loudest = max(self._loudest * np.exp(-elapsed / _LOUDEST_SECONDS), _loudest_pitch(seen))
        return _fullness(seen, self._loudest) * self._frame_seconds

    def _weights(self, posterior: Array, tracker: Tracker, worth: Array) -> Array:
        return tracker.marginals(posterior) * worth[:, None, None] * ~self.model.pinned[:, None]

    def _absorb(self, seen: Observation, posterior: Array, tracker: Tracker, worth: Array) -> None:
        weights = self._weights(posterior, tracker, worth)
        model = self.model.faded(np.exp(-weights.sum(axis=(0, 2)) / _MEMORY_SECONDS))
        self.model = self._including(model, seen, posterior, tracker.states, weights, _ANY_TIMBRE)

    def _including(
        self,
        model: Repertoire,
        seen: Observation,
        posterior: Array,
        states: Indices,
        weights: Array,
        likeness: float,
    ) -> Repertoire:
        components = model.components
        for frames in _stretches(len(posterior)):
            explanation = Explanation(self._observer, seen, frames, posterior, states, components, 1)
            components = components.including(
                explanation.voices, explanation.evidence(weights), likeness
            ).pruned()
        return replace(model, profiles=model.profiles.including(seen, weights), components=components)


def _pitched(seen: Observation) -> Array:
    return np.interp(seen.candidates.strength.max(axis=1), _PITCHED, (0, 1)).astype(np.float32)


def _loudest_pitch(seen: Observation) -> float:
    """Only pitched frames set the scale, or one bang would make all that follows count for nothing."""
    return float((_pitched(seen) * seen.loudness).max())


def _fullness(seen: Observation, loudest: float) -> Array:
    """From 0 to 1 for each frame: how pitched it is, times how near to `loudest`."""
    return (_pitched(seen) * np.minimum(seen.loudness, loudest) / (loudest + 1e-30)).astype(np.float32)


def _by_register(weights: Array, octaves: Array, pinned: np.ndarray) -> Array:
    """`weights` dealt out again among the free sources, in equal parts from the lowest pitch up."""
    total = weights.sum(axis=1).ravel()
    order = np.argsort(octaves, axis=None)
    quantile = np.empty_like(total)
    quantile[order] = np.cumsum(total[order]) / total.sum()
    free = np.flatnonzero(~pinned)
    owner = free[(quantile * len(free)).astype(int).clip(max=len(free) - 1)].reshape(octaves.shape)
    return weights.sum(axis=1, keepdims=True) * (owner[:, None] == np.arange(len(pinned))[:, None])
