"""Shared poles in narrow bands: the method that is fast enough to run live.

A filter leaves a damped sinusoid a damped sinusoid, so the model holds in each band of a filter bank.
There a handful of modes is enough, and many tiny decompositions replace one whose cost grows with the
cube of the sample rate.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtbss.plugins.modal.esprit import Complex, Modes, find_poles, fit_modes, real_directions
from rtbss.plugins.modal.methods import Array, Method
from rtbss.plugins.modal.mode_assignment import assign, wiener_filters

_STEPS = 12  # samples of each band in a window
_ROWS = 8
_RIDGE = 0.1
_MODAL_BANDS = 40  # the loudest of a window; the others are all residual, so the rate hardly adds cost
_RESIDUAL_STEPS = 3
_MODAL_HINT = 0.5


class Subbands(Method):
    def __init__(self, size: int) -> None:
        self._step = step = fft.next_fast_len(max(round(size / (_STEPS + 1)), 4))
        self.size, self.hop = (_STEPS + 1) * step, _STEPS // 2 * step
        self._analysis = np.sin(np.pi * np.arange(2 * step) / (2 * step)) ** 2
        fade = np.sin(np.pi * (np.arange(_STEPS) + 0.5) / _STEPS) ** 2
        self._synthesis = fade[:, None] * self._analysis / (self._analysis**2 + (1 - self._analysis) ** 2)
        self.taper = self._synthesise(self._analyse(np.ones((1, self.size))))[0]

    def _analyse(self, window: Array) -> Complex:
        """(channels, samples) to (bands, channels, steps)."""
        frames = sliding_window_view(window, 2 * self._step, axis=1)[:, :: self._step]
        return np.ascontiguousarray(fft.rfft(frames * self._analysis).transpose(2, 0, 1))

    def _synthesise(self, bands: Complex) -> Array:
        """The inverse of `_analyse`, tapered."""
        frames = fft.irfft(bands.transpose(1, 2, 0)) * self._synthesis
        signals = np.zeros((len(frames), _STEPS + 1, self._step))
        signals[:, :-1] = frames[:, :, : self._step]
        signals[:, 1:] += frames[:, :, self._step :]
        return signals.reshape(len(frames), -1)

    def estimate_directions(self, window: Array) -> tuple[Array, Array]:
        # The first band and the last are real, so their modes would all seem to have one source.
        return real_directions(_loudest_modes(self._analyse(window)[1:-1])[1].amplitudes)

    def separate(self, window: Array, responses: Array, rule: str) -> Array:
        mixing = responses[:, 0].T
        bands = self._analyse(window)
        loudest, modes = _loudest_modes(bands)
        sources = np.zeros((len(bands), len(responses), _STEPS), complex)
        shares = assign(rule, modes.amplitudes, mixing, modes.waves)
        sources[loudest] = shares.swapaxes(1, 2) @ modes.waves
        return self._synthesise(sources + _share_residual(bands - mixing @ sources, sources, mixing))


def _loudest_modes(bands: Complex) -> tuple[np.ndarray, Modes]:
    """The indices of the loudest bands, and their modes."""
    loudest = np.argsort((bands.view(float) ** 2).sum(axis=(1, 2)))[-_MODAL_BANDS:]
    return loudest, fit_modes(bands[loudest], find_poles(bands[loudest], _ROWS), _RIDGE)


def _share_residual(residual: Complex, sources: Complex, mixing: Array) -> Complex:
    """Each band's residual goes to the sources that it points to, and to those that have the band's modes."""
    parts = residual.view(float)
    covariance = parts @ parts.swapaxes(1, 2)
    hint = (sources.view(float) ** 2).sum(axis=2)
    hint *= _MODAL_HINT * (np.einsum("bii->b", covariance) / hint.sum(axis=1).clip(1e-100))[:, None]
    filters = wiener_filters(np.ones(mixing.shape[1]), mixing)
    for _ in range(_RESIDUAL_STEPS):
        filters = wiener_filters((filters @ covariance * filters).sum(axis=2).clip(0) + hint, mixing)
    return (filters @ parts).view(complex)
