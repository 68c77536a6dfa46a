"""Fits frames with the likeliest states of the pitch tracker, and draws masks and evidence from that."""

import numpy as np

from rtbss.plugins.nmf.arrays import Array, Indices, shares
from rtbss.plugins.nmf.components import Components, Evidence, Voices
from rtbss.plugins.nmf.features import ROOT, FeatureExtractor, Features
from rtbss.plugins.nmf.frame_fit import combs, fit_frames

_STEPS = 6
_VOICE_STIFFNESS, _NOISE_STIFFNESS = 1.0, 5.0
_NOISE_START = 0.2
_MASK_POWER = 1.7  # of the magnitudes; a little below Wiener's 2, since they are only estimates
_MIN_PROBABILITY = 0.05
_MAX_RATIO = 4.0


class StateFit:
    """Several fits per frame, one for each likely state. Each has a voice per source, and one of noise."""

    def __init__(
        self,
        extractor: FeatureExtractor,
        features: Features,
        frames: slice,
        posterior: Array,
        states: Indices,
        components: Components,
        count: int,
    ) -> None:
        """Fit the `count` likeliest of `states`, (states, sources), in each of those `frames`."""
        posterior = posterior[frames]
        likeliest = np.argpartition(-posterior, count - 1, axis=1)[:, :count]
        odds = shares(np.take_along_axis(posterior, likeliest, axis=1), axis=1)
        odds = shares(odds * (odds > _MIN_PROBABILITY), axis=1)
        self._frame, rank = np.nonzero(odds > _MIN_PROBABILITY)
        self._probability = odds[self._frame, rank]
        options = states[likeliest[self._frame, rank]]
        self._voiced = fit, source = np.nonzero(options < extractor.slots)
        self._chosen = chosen = frames.start + self._frame[fit], options[fit, source]
        self.voices = Voices(source, features.octaves[chosen], features.timbre[chosen])

        self._v = features.v[frames][self._frame]
        envelope = self._v @ extractor.knots.means
        guess = np.sqrt(envelope[fit] * (1 + extractor.knots.hz / 500) ** (-1 / ROOT))
        self._vibration, resonance = components.factors(self.voices, shares(guess, axis=1))
        voices = states.shape[1] + 1
        w = np.ones((len(self._v), voices, extractor.bins), np.float32)
        self._combs = combs(features.candidates.pitch[chosen].clip(1), extractor.bins)
        w[self._voiced] = self._combs * self._vibration
        r = np.repeat(envelope[:, None], voices, axis=1)
        r[self._voiced] = shares(resonance, axis=1) * envelope[fit].sum(axis=1, keepdims=True) + 1e-6
        self._a = np.zeros_like(r)
        self._a[self._voiced], self._a[:, -1] = r[self._voiced], _NOISE_START * envelope
        stiffness = np.array([_VOICE_STIFFNESS] * (voices - 1) + [_NOISE_STIFFNESS], np.float32)
        self._parts = np.empty_like(w)
        fit_frames(self._v, w, r, self._a, stiffness, extractor.knots.edges, _STEPS, self._parts)

    def masks(self, noise_shares: Array) -> Array:
        """The generalised Wiener filter of equation 6.28, averaged over the states by their probability.

        The result and `noise_shares`, which divides up what has no pitch, are (frames, sources, bins).
        """
        sources = self._parts[:, :-1] + self._parts[:, -1:] * noise_shares[self._frame]
        masks = shares(sources ** np.float32(_MASK_POWER * ROOT), axis=1) * self._probability[:, None, None]
        return np.add.reduceat(masks, np.searchsorted(self._frame, range(len(noise_shares))))

    def evidence(self, weights: Array) -> Evidence:
        """What each of `voices` says, given the `weights`, (frames, sources, slots), of all candidates."""
        fit, source = self._voiced
        model = self._parts.sum(axis=1)[fit]
        # Between its partials a voice would learn the other sources, so evidence counts near them only.
        positive = self._parts[self._voiced] / model * self._combs**2
        negative = positive * self._vibration * (self._v[fit] / model).clip(max=_MAX_RATIO)
        seconds = weights[self._chosen[0], source, self._chosen[1]]
        return Evidence(seconds, shares(self._a[self._voiced], axis=1), negative, positive)
