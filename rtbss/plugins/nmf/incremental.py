"""Incremental Tri-ISNMF: the side that masks each frame, and the side that learns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtbss.plugins.nmf.arrays import Array, Indices, shares
from rtbss.plugins.nmf.features import FeatureExtractor, Features
from rtbss.plugins.nmf.novelty import EntryDetector
from rtbss.plugins.nmf.pitch_tracking import PitchTracker
from rtbss.plugins.nmf.source_model import SourceModel
from rtbss.plugins.nmf.state_fit import StateFit

_STATES_PER_MASK = 6
_FRAMES_PER_FIT = 128
_PRESENCE_SECONDS, _ABSENT = 0.15, 0.1
_PITCHED = 0.22, 0.35  # a frame's best candidate explains less than the first of noise
_MEMORY_SECONDS = 10.0  # of a source's own sound, so that a pause costs it nothing
_LOUDEST_SECONDS = 120.0
_KEPT_AT_ENTRY = 0.02
_ANY_TIMBRE, _EXAMPLE_LIKENESS = -1.0, 0.96  # an example gets a component for each vowel at each pitch
_MIN_EXAMPLE_SECONDS = 0.05
_PASSES = 4


def _stretches(frames: int) -> Iterator[slice]:
    return (slice(start, start + _FRAMES_PER_FIT) for start in range(0, frames, _FRAMES_PER_FIT))


class IncrementalMasker:
    def __init__(self, extractor: FeatureExtractor, sources: int, frame_seconds: float) -> None:
        self._extractor = extractor
        self.tracker = PitchTracker(sources, extractor.slots)
        self._speed = frame_seconds / _PRESENCE_SECONDS
        self._presence = np.full(sources, _ABSENT, np.float32)

    def masks(self, magnitudes: Array, model: SourceModel) -> Array:
        """(frames, bins) to (frames, sources, bins). No frame's mask depends on a later frame."""
        if model.alone is not None:
            masks = np.zeros((len(magnitudes), len(model.pinned), magnitudes.shape[1]), np.float32)
            masks[:, model.alone] = 1
            return masks
        return self.masks_of(self._extractor.extract(magnitudes), model, smooth=False)

    def masks_of(self, features: Features, model: SourceModel, *, smooth: bool) -> Array:
        tracker = self.tracker
        posterior = tracker.posterior(features.candidates, model.profiles.affinity(features), smooth=smooth)
        # What has no pitch, like a consonant or a hammer, goes to the sources that have just had one.
        voiced = (tracker.marginals(posterior) * features.candidates.strength[:, None]).sum(axis=2)
        presence = np.empty((*voiced.shape, 1), np.float32)
        for frame, now in enumerate(voiced):
            self._presence += self._speed * (now + _ABSENT - self._presence)
            presence[frame, :, 0] = self._presence
        outlines = model.profiles.outlines @ self._extractor.knots.basis
        masks = np.empty((len(posterior), *outlines.shape), np.float32)
        for frames in _stretches(len(masks)):
            state_fit = StateFit(
                self._extractor,
                features,
                frames,
                posterior,
                tracker.states,
                model.components,
                _STATES_PER_MASK,
            )
            masks[frames] = state_fit.masks(shares(presence[frames] * outlines, axis=1))
        return masks


class IncrementalLearner:
    def __init__(self, extractor: FeatureExtractor, sources: int, frame_seconds: float) -> None:
        self.model = SourceModel.empty(sources, extractor.bins)
        self._extractor = extractor
        self._frame_seconds = frame_seconds
        self._tracker = PitchTracker(sources, extractor.slots)
        self._masker = IncrementalMasker(extractor, sources, frame_seconds)
        self._entries = EntryDetector(frame_seconds)
        self._loudest = 0.0

    def learn(self, magnitudes: Array) -> None:
        """Take the next (frames, bins) of the mixture."""
        if self.model.pinned.all():
            return
        features, profiles = self._extractor.extract(magnitudes), self.model.profiles
        posterior = self._tracker.posterior(features.candidates, profiles.affinity(features), smooth=True)
        frame_weights = self._frame_weights(features)
        self._accumulate(features, posterior, self._tracker, frame_weights)
        weights = self._weights(posterior, self._tracker, frame_weights)
        if self._entries.push(weights, profiles.timbre_distances(features), frame_weights):
            self.model = self.model.faded(np.where(profiles.pinned, 1, _KEPT_AT_ENTRY).astype(np.float32))

    def separate(self, magnitudes: Array) -> Array:
        """Learn from the next long stretch, (frames, bins), and return its (frames, sources, bins) masks."""
        features = self._extractor.extract(magnitudes)
        if not self.model.pinned.all():
            tracker, frame_weights, trial = (
                self._masker.tracker,
                self._frame_weights(features),
                self.model.profiles,
            )
            for number in range(_PASSES + 1):
                posterior = tracker.posterior(
                    features.candidates, trial.affinity(features), smooth=True, advance=False
                )
                weights = self._weights(posterior, tracker, frame_weights)
                if number == 0 and self.model.profiles.seconds.sum() < 0.1 * weights.sum():
                    weights = _by_register(weights, features.octaves, self.model.pinned)
                trial = self.model.profiles.including(features, weights)
            self._accumulate(features, posterior, tracker, frame_weights)
        return self._masker.masks_of(features, self.model, smooth=True)

    def learn_example(self, source: int, magnitudes: Array) -> bool:
        """Pin (frames, bins) of one source alone to `source`. False, with no change, if it has no pitch."""
        features = self._extractor.extract(magnitudes)
        solo = PitchTracker(1, self._extractor.slots)
        indifferent = np.zeros((len(magnitudes), 1, self._extractor.slots), np.float32)
        posterior = solo.posterior(features.candidates, indifferent, smooth=True)
        frame_weights = _salience(features, _loudest_pitch(features)) * self._frame_seconds
        weights = np.zeros((len(magnitudes), len(self.model.pinned), self._extractor.slots), np.float32)
        weights[:, [source]] = solo.marginals(posterior) * frame_weights[:, None, None]
        if weights.sum() < _MIN_EXAMPLE_SECONDS:
            return False
        states = np.full((len(solo.states), len(self.model.pinned)), self._extractor.slots)
        states[:, [source]] = solo.states
        # Whatever was learned blindly may have put this source on another output.
        model = self.model.faded(self.model.pinned.astype(np.float32))
        pinned = model.pinned | (np.arange(len(model.pinned)) == source)
        model = replace(model, profiles=replace(model.profiles, pinned=pinned))
        self.model = self._including(model, features, posterior, states, weights, _EXAMPLE_LIKENESS)
        return True

    def _frame_weights(self, features: Features) -> Array:
        """The seconds that each frame counts for. Quiet and noise teach nothing, and make nothing fade."""
        elapsed = self._frame_seconds * float(_pitched(features).sum())
        self._loudest = max(self._loudest * np.exp(-elapsed / _LOUDEST_SECONDS), _loudest_pitch(features))
        return _salience(features, self._loudest) * self._frame_seconds

    def _weights(self, posterior: Array, tracker: PitchTracker, frame_weights: Array) -> Array:
        return tracker.marginals(posterior) * frame_weights[:, None, None] * ~self.model.pinned[:, None]

    def _accumulate(
        self, features: Features, posterior: Array, tracker: PitchTracker, frame_weights: Array
    ) -> None:
        weights = self._weights(posterior, tracker, frame_weights)
        model = self.model.faded(np.exp(-weights.sum(axis=(0, 2)) / _MEMORY_SECONDS))
        self.model = self._including(model, features, posterior, tracker.states, weights, _ANY_TIMBRE)

    def _including(
        self,
        model: SourceModel,
        features: Features,
        posterior: Array,
        states: Indices,
        weights: Array,
        likeness: float,
    ) -> SourceModel:
        components = model.components
        for frames in _stretches(len(posterior)):
            state_fit = StateFit(self._extractor, features, frames, posterior, states, components, 1)
            components = components.including(
                state_fit.voices, state_fit.evidence(weights), likeness
            ).pruned()
        return replace(model, profiles=model.profiles.including(features, weights), components=components)


def _pitched(features: Features) -> Array:
    return np.interp(features.candidates.strength.max(axis=1), _PITCHED, (0, 1)).astype(np.float32)


def _loudest_pitch(features: Features) -> float:
    """Only pitched frames set the scale, or one bang would make all that follows count for nothing."""
    return float((_pitched(features) * features.loudness).max())


def _salience(features: Features, loudest: float) -> Array:
    """From 0 to 1 for each frame: how pitched it is, times how near to `loudest`."""
    return (_pitched(features) * np.minimum(features.loudness, loudest) / (loudest + 1e-30)).astype(
        np.float32
    )


def _by_register(weights: Array, octaves: Array, pinned: np.ndarray) -> Array:
    """`weights` dealt out again among the free sources, in equal parts from the lowest pitch up."""
    total = weights.sum(axis=1).ravel()
    order = np.argsort(octaves, axis=None)
    quantile = np.empty_like(total)
    quantile[order] = np.cumsum(total[order]) / total.sum()
    free = np.flatnonzero(~pinned)
    owner = free[(quantile * len(free)).astype(int).clip(max=len(free) - 1)].reshape(octaves.shape)
    return weights.sum(axis=1, keepdims=True) * (owner[:, None] == np.arange(len(pinned))[:, None])
