"""Runs a method on a stream, window by window."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from rtbss.dsp.stft import Signal
from rtbss.plugins.modal.methods import Array, Method
from rtbss.plugins.modal.mode_assignment import invert

_INVERTIBLE = 0.02  # the least singular value: below it a left inverse gives mostly noise
_HEAVY_LOADING = 0.05
_MAX_GAIN, _EDGE_GAIN = 1.65, 0.1  # of a window's peak: under its taper, and anywhere. Overlaps stay under 2


@dataclass(frozen=True)
class Mixing:
    """Outputs that have no source yet are zero in both arrays."""

    responses: Array
    """(outputs, taps, channels), at unit norm."""
    gains: Array
    """(outputs,): from a unit response to the level that the output should have."""

    @property
    def found(self) -> np.ndarray:
        return np.flatnonzero(self.gains)


def _rule_for(mixing: Mixing, asked: str) -> str:
    """The left inverse (Aissa-El-Bey et al. 2007, section 6) is exact, so "auto" takes it when it can."""
    responses = mixing.responses[mixing.found]
    if asked != "auto" or not 0 < len(responses) <= responses.shape[2]:
        return asked
    invertible = np.linalg.svd(responses.reshape(len(responses), -1), compute_uv=False)[-1] > _INVERTIBLE
    return "inverse" if invertible else asked


class Framer:
    """Cuts a stream into windows, (channels, size), that start a hop apart."""

    def __init__(self, size: int, hop: int, channels: int) -> None:
        self._size, self._hop = size, hop
        self._tail = np.zeros((channels, size - hop))

    def push(self, audio: Signal) -> list[Array]:
        joined = np.concatenate([self._tail, audio.T], axis=1)
        starts = range(0, joined.shape[1] - self._size + 1, self._hop)
        self._tail = joined[:, len(starts) * self._hop :].copy()
        return [joined[:, start : start + self._size] for start in starts]


class OverlapAdd:
    """Overlap-add, `size - hop` frames late. The overlap also fades from one mixing to the next."""

    def __init__(self, method: Method, rule: str, channels: int, unseparated: Array) -> None:
        """Until a source is found, the outputs get the shares `unseparated` of the first channel."""
        self._method = method
        self._rule = rule
        self._unseparated = unseparated
        self._windows = Framer(method.size, method.hop, channels)
        self._total = np.zeros((len(unseparated), method.size))

    def push(self, audio: Signal, mixing: Mixing) -> Signal:
        """One or more whole hops, (frames, channels), to (frames, outputs)."""
        method, total = self._method, self._total
        done = []
        for window in self._windows.push(audio):
            total += self._separate_window(method, window, mixing)
            done.append(total[:, : method.hop].T.astype(np.float32))
            total[:, : -method.hop] = total[:, method.hop :]
            total[:, -method.hop :] = 0
        return np.concatenate(done)

    def whole(self, window: Array, mixing: Mixing) -> Signal:
        """A signal, (channels, samples), as one untapered window, as in the paper: (samples, outputs)."""
        untapered = copy(self._method)
        untapered.taper = np.ones(window.shape[1])
        return self._separate_window(untapered, window, mixing).T.astype(np.float32)

    def _separate_window(self, method: Method, window: Array, mixing: Mixing) -> Array:
        found = mixing.found
        if not len(found):
            return np.outer(self._unseparated, window[0] * method.taper)
        responses, rule = mixing.responses[found], _rule_for(mixing, self._rule)
        gains, tapered = mixing.gains[found, None], window * method.taper
        separated = gains * (
            invert(tapered, responses) if rule == "inverse" else method.separate(window, responses, rule)
        )
        # Sound from an unknown direction can only be explained by known sources that are huge and cancel.
        plausible = np.abs(window).max() * (_MAX_GAIN * method.taper + _EDGE_GAIN) + 1e-300
        if (np.abs(separated) > plausible).any():
            separated = gains * invert(tapered, responses, _HEAVY_LOADING)
            separated /= (np.abs(separated) / plausible).max(axis=1, keepdims=True).clip(1)
        sources = np.zeros((len(mixing.gains), window.shape[1]))
        sources[found] = separated
        return sources
