"""Decides which source sings which pitch: a factorial hidden Markov model over pitch candidates.

A state gives each source one of the frame's candidates, or none. Two pitches that sound together thus
go to different sources, a gliding pitch stays with its source, and a harmonic of a pitch that is
already taken earns nothing.
"""

from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.pitch import Candidates

Array = NDArray[np.float32]

_EVIDENCE = 20.0  # log-likelihood of explaining a whole frame
_VOICE_COST = 0.02  # the share of a frame that a further pitch must explain
_UNISON_COST = 0.2  # keeps a lone pitch from being shared
# The odds of a move between two frames, against holding a pitch:
_GLIDE = 0.025  # octaves per frame
_STEP, _STEP_OCTAVES = 0.02, 0.3
_LEAP = 0.001
_ON_OFF = 0.012


@kernel("void(f8[::1], f4[:, :], i8, f8[::1])")
def _advance(belief: NDArray, transition: NDArray, sources: int, scratch: NDArray) -> None:
    """Move every source by `transition`, (from, to), one axis of the flattened `belief` at a time."""
    options = len(transition)
    others = len(belief) // options
    for _ in range(sources):
        for rest in range(others):
            for new in range(options):
                total = 0.0
                for old in range(options):
                    total += belief[old * others + rest] * transition[old, new]
                scratch[rest * options + new] = total
        total = scratch.sum()
        for state in range(len(belief)):
            belief[state] = scratch[state] / total


@kernel("void(f8[::1], f4[:, :, ::1], f4[:, ::1], i8, b1, f4[:, ::1])")
def _forward_backward(
    belief: NDArray, transitions: NDArray, likelihoods: NDArray, sources: int, smooth: bool, out: NDArray
) -> None:
    scratch, future = np.empty_like(belief), np.ones_like(belief)
    for frame in range(len(out)):
        _advance(belief, transitions[frame], sources, scratch)
        for state in range(len(belief)):
            belief[state] *= likelihoods[frame, state]
        total = belief.sum()
        for state in range(len(belief)):
            out[frame, state] = belief[state] / total
    for frame in range(len(out) - 1 if smooth else 0, 0, -1):
        for state in range(len(belief)):
            future[state] *= likelihoods[frame, state]
        _advance(future, transitions[frame].T, sources, scratch)
        total = 0.0
        for state in range(len(belief)):
            scratch[state] = future[state] * out[frame - 1, state]
            total += scratch[state]
        for state in range(len(belief)):
            out[frame - 1, state] = scratch[state] / total


class PitchTracker:
    """Follows the sources from frame to frame. Option `slots` of a source means that it has no pitch."""

    def __init__(self, sources: int, slots: int) -> None:
        self.states = np.array(list(product(range(slots + 1), repeat=sources)))
        """(states, sources): each source's option."""
        self._takes = (self.states[:, :, None] == np.arange(slots)).astype(np.float32)
        self._belief = np.ones(len(self.states))
        self._last_pitch = np.zeros((1, slots), np.float32)

    def posterior(
        self, candidates: Candidates, affinity: Array, *, smooth: bool, advance: bool = True
    ) -> Array:
        """The probability of each state, (frames, states), given the past or, if `smooth`, all the frames.

        `affinity`, (frames, sources, slots), is the log-likelihood of a source's having that candidate.
        Unless `advance`, the next call starts where this one did.
        """
        belief = self._belief.copy()
        pitch = np.concatenate([self._last_pitch, candidates.pitch])
        likelihoods = self._likelihoods(candidates, affinity)
        out = np.empty_like(likelihoods)
        _forward_backward(belief, _transitions(pitch), likelihoods, self.states.shape[1], smooth, out)
        if advance:
            self._belief, self._last_pitch = belief, pitch[-1:].copy()
        return out

    def marginals(self, posterior: Array) -> Array:
        """The probability that each source has each candidate: (frames, sources, slots)."""
        return np.tensordot(posterior, self._takes, axes=1)

    def _likelihoods(self, candidates: Candidates, affinity: Array) -> Array:
        frames, sources, slots = affinity.shape
        shared = np.zeros((frames, slots + 1, slots + 1), np.float32)
        shared[:, :slots, :slots] = _EVIDENCE * candidates.explained
        alone = np.zeros((frames, sources, slots + 1), np.float32)
        gain = candidates.strength - np.where(candidates.pitch > 0, _VOICE_COST, 10)
        alone[:, :, :slots] = affinity + _EVIDENCE * gain[:, None]
        shared[:, range(slots), range(slots)] += _UNISON_COST
        scores = alone[:, 0, self.states[:, 0]]
        for source in range(1, sources):
            scores += alone[:, source, self.states[:, source]]
        for one, other in combinations(self.states.T, 2):
            scores -= shared[:, one, other]
        scores -= scores.max(axis=1, keepdims=True)
        return np.ascontiguousarray(np.exp(scores.clip(-60)))


def _transitions(pitch: Array) -> Array:
    """(frames, from, to) for the pitches, (frames + 1, slots), of consecutive frames."""
    octaves = np.log2(pitch.clip(1e-3))
    distance = np.abs(octaves[:-1, :, None] - octaves[1:, None, :])
    transitions = np.full((len(distance), pitch.shape[1] + 1, pitch.shape[1] + 1), _ON_OFF, np.float32)
    transitions[:, :-1, :-1] = np.exp(-distance / _GLIDE) + _STEP * np.exp(-distance / _STEP_OCTAVES) + _LEAP
    transitions[:, -1, -1] = 1
    return transitions
