"""Replaces clipped samples, with no delay, by what the past and the other channels predict.

Clipping differs from channel to channel, so a spatial filter amplifies it. A guess that fits the
multichannel autoregression is wrong mostly in the sources' own directions, which does far less harm. This is
a causal form of Janssen, Veldhuis and Vries, "Adaptive interpolation of discrete-time signals that can be
modeled as autoregressive processes" (1986), with the ceiling as a bound.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

Audio = NDArray[np.float32]

_MAX_ORDER, _MAX_TERMS = 32, 256
_FLAT_TOPS = 3  # repeats of a channel's greatest value, after which that is its ceiling
_MAX_WINDOWS = 1500  # taken from each piece
_KEPT = 0.95  # of the statistics, at each piece that clips
_LONGEST_SECONDS = 0.003  # a longer flat top is a stuck channel, and no guess would last
_MAX_OVERSHOOT = 3.0
_SWEEPS = 24


@dataclass(frozen=True)
class Clipping:
    ceilings: Audio
    """The lowest and highest value of each channel that clips there, (2, channels), and else 0."""
    predictor: NDArray[np.float64]
    """(channels, order * channels), for the past frames laid end to end."""
    precision: NDArray[np.float64]
    """Of the prediction's error, (channels, channels)."""
    longest: int


@kernel("void(f4[:, ::1], i8[::1], f4[:, ::1], f8[:, ::1], f8[:, ::1], i8)")
def _repair(
    audio: NDArray, runs: NDArray, ceilings: NDArray, predictor: NDArray, precision: NDArray, longest: int
) -> None:
    """In place. The first `_MAX_ORDER` frames are the past."""
    channels, samples = audio.shape[1], audio.ravel()
    tops, guess, errors = np.zeros(channels), np.zeros(channels), np.zeros(channels)
    for t in range(_MAX_ORDER, len(audio)):
        for m in range(channels):
            is_flat = audio[t, m] != 0 and (audio[t, m] == ceilings[0, m] or audio[t, m] == ceilings[1, m])
            runs[m] = runs[m] + 1 if is_flat else 0
            tops[m] = audio[t, m] if 0 < runs[m] <= longest else 0
        if not tops.any():
            continue
        past = samples[t * channels - predictor.shape[1] : t * channels]
        for m in range(channels):
            guess[m] = 0
            for i in range(len(past)):
                guess[m] += predictor[m, i] * past[i]
            errors[m] = 0 if tops[m] else audio[t, m] - guess[m]
        for _ in range(_SWEEPS):  # projected Gauss-Seidel on the weighted square of the errors
            for m in range(channels):
                if tops[m]:
                    pull = 0.0
                    for n in range(channels):
                        pull += precision[m, n] * errors[n]
                    best = guess[m] + errors[m] - pull / precision[m, m]
                    audio[t, m] = tops[m] * min(max(best / tops[m], 1.0), _MAX_OVERSHOOT)
                    errors[m] = audio[t, m] - guess[m]


class Declipper:
    def __init__(self, channels: int) -> None:
        self._past = np.zeros((_MAX_ORDER, channels), np.float32)
        self._runs = np.zeros(channels, np.int64)

    def process(self, block: Audio, clipping: Clipping | None) -> Audio:
        """(frames, channels) in and out. Only samples that lie on a ceiling change."""
        if clipping is None:
            return block
        audio = np.ascontiguousarray(np.concatenate([self._past, block]))
        _repair(
            audio, self._runs, clipping.ceilings, clipping.predictor, clipping.precision, clipping.longest
        )
        self._past = audio[-_MAX_ORDER:].copy()
        return audio[_MAX_ORDER:]


class ClippingLearner:
    """Finds the ceilings, at any level, by their flat tops. Until there are any, it fits nothing."""

    def __init__(self, channels: int, samplerate: int) -> None:
        self.clipping: Clipping | None = None
        self._longest = round(_LONGEST_SECONDS * samplerate)
        self._extremes = np.zeros((2, channels), np.float32)
        self._repeats = np.zeros((2, channels), int)
        self._order = min(_MAX_ORDER, _MAX_TERMS // channels)
        self._products = np.zeros(((self._order + 1) * channels,) * 2)
        self._windows = 0

    def push(self, audio: Audio) -> None:
        """Take (frames, channels)."""
        ceilings = self._ceilings(audio)
        if not ceilings.any():
            self.clipping = None
            return
        clipped = ((audio[:, None] == ceilings) & (ceilings != 0)).any(axis=(1, 2))
        if len(audio) <= self._order or not clipped.any():
            return
        starts = np.flatnonzero(~sliding_window_view(clipped, self._order + 1).any(axis=1))
        starts = starts[:: len(starts) // _MAX_WINDOWS + 1]
        windows = audio[starts[:, None] + np.arange(self._order + 1)].reshape(-1, len(self._products))
        windows = windows.astype(float)
        self._products = _KEPT * self._products + windows.T @ windows
        self._windows += len(windows)
        if self._windows > 2 * len(self._products) and self._products.any():
            self.clipping = Clipping(
                ceilings, *_autoregression(self._products, audio.shape[1]), self._longest
            )

    def _ceilings(self, audio: Audio) -> Audio:
        tracks = np.ascontiguousarray(audio.T)
        extremes = np.stack([tracks.min(axis=1, initial=0), tracks.max(axis=1, initial=0)])
        is_new = np.abs(extremes) > np.abs(self._extremes)
        self._extremes[is_new], self._repeats[is_new] = extremes[is_new], 0
        on_top = tracks == self._extremes[..., None]
        moves = ~on_top.all(axis=2)  # a constant is no clipping
        self._repeats += moves * (on_top[..., 1:] & on_top[..., :-1]).sum(axis=2)
        return self._extremes * (self._repeats >= _FLAT_TOPS)


def _autoregression(products: NDArray[np.float64], channels: int) -> tuple[NDArray, NDArray]:
    """Predictor and precision, from the products of windows that end with the present frame."""
    loaded = products + 1e-6 * np.diag(products).mean() * np.eye(len(products))
    crossed = loaded[:-channels, -channels:]
    predictor = np.linalg.solve(loaded[:-channels, :-channels], crossed)
    precision = np.linalg.inv(loaded[-channels:, -channels:] - crossed.T @ predictor)
    return np.ascontiguousarray(predictor.T), np.ascontiguousarray(precision)
