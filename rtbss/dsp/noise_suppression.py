"""Gains that turn down noise, babble and the other sources in separated outputs, for frames of any size.

What the outputs do not explain of the microphones holds no talker, so it measures the noise in every frame,
even while people speak. That is the idea of Ishikawa et al.'s rank-constrained spatial covariance estimation
(2025). A low quantile scales the measure to each output (Stahl, Fischer and Bippus, "Quantile based noise
estimation for spectral subtraction and Wiener filtering", 2000).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

Spectrum = NDArray[np.complex64]
Powers = NDArray[np.float32]

DEFAULT_DEPTH_DB = 20.0

_TINY = np.float32(1e-20)
_COVARIANCE_SECONDS, _REFIT_SECONDS, _LOADING = 4.0, 0.4, 1e-4
_QUANTILE, _NATS_PER_SECOND = 0.2, 3.0
_NOISE_SECONDS, _RECENT_SECONDS, _ECHO_SECONDS = 0.02, 0.03, 0.06
_NARROW_HZ, _WIDE_HZ = 95, 470
_STEADY_SHARE = 0.2  # of the noise estimate's logarithm, which comes from the output's own quantile
_LEAK = 0.03  # the share of another output's recent power that is taken to be in this one
# The log odds of a gain are a sum of these times the evidence. No term reads one cell alone, so that chance
# peaks of the noise do not ring as musical tones.
_RECENT, _WIDE, _OTHERS, _BIAS = 0.7, 2.05, -0.5, -3.8
_ABSENT = -3.4  # added to all the odds of a frame that holds only noise
_HANGOVER_SECONDS = 1.2  # faint syllables do not stand out, but they follow ones that do
_NOISE_PEAK, _SURE_PEAK = 3.2, 6.0  # a frame's best band, over the estimate of the noise
_MARGIN = 0.15  # taken off the gains, so that noise alone rests on the floor


class NoiseSuppressor:
    def __init__(self, outputs: int, channels: int, size: int, hop: int, samplerate: int) -> None:
        """For frames of `size` samples that come every `hop`."""
        bins = size // 2 + 1
        self._seconds, self._hertz = hop / samplerate, samplerate / size
        self._residual = _Residual(outputs, channels, bins, self._seconds)
        self._frames, self._held = np.zeros((2, outputs, 1), np.float32)
        self._measure = np.zeros(bins, np.float32)
        self._recent, self._echoes = np.zeros((2, outputs, bins), np.float32)
        self._log_quantiles = np.zeros((2, outputs, bins), np.float32)

    def gains(self, microphones: Spectrum, outputs: Spectrum, depth_db: float = DEFAULT_DEPTH_DB) -> Powers:
        """Real gains for the next frame of `outputs`, (outputs, bins), from 1 down to `-depth_db`.

        `microphones`, (channels, bins), is the same frame of the input. An output that is exactly zero is
        taken to be switched off, and what is known of it is kept.
        """
        powers = outputs.real**2 + outputs.imag**2
        is_on = np.asarray(powers.any(axis=1, keepdims=True))
        self._frames += is_on
        frames = np.maximum(self._frames, 1)
        self._recent += is_on * np.maximum(self._speed(_RECENT_SECONDS), 1 / frames) * (powers - self._recent)
        noise = self._noise(self._residual.push(microphones, outputs), is_on, frames)
        self._echoes = np.maximum(powers, (1 - self._speed(_ECHO_SECONDS)) * self._echoes)
        others = (self._echoes.sum(axis=0) - self._echoes).clip(0)
        snr = self._recent / noise
        wide = self._smooth(np.minimum(powers / noise, 1e6), _WIDE_HZ)
        odds = _RECENT * np.log1p(snr) + _WIDE * np.log1p(wide) + _OTHERS * np.log1p(_LEAK * others / noise)
        presence = self._presence(snr)
        # Cubed, so that a chance peak of the noise holds nothing open.
        self._held = np.maximum(presence**3, self._held - self._seconds / _HANGOVER_SECONDS)
        odds += _ABSENT * (1 - np.maximum(presence, self._held))
        gains = (1 + _MARGIN) * expit(odds + _BIAS) - _MARGIN
        return np.maximum(gains, np.float32(10 ** (-depth_db / 20)))

    def _presence(self, snr: Powers) -> Powers:
        """From 0 to 1, (outputs, 1): whether anything in the whole frame stands out as noise would not."""
        peaks = self._smooth(np.minimum(snr, 1e6), _WIDE_HZ)[:, 1:].max(axis=1, keepdims=True)
        return (np.log(peaks / _NOISE_PEAK + _TINY) / np.float32(np.log(_SURE_PEAK / _NOISE_PEAK))).clip(0, 1)

    def _noise(self, residual: Powers, is_on: NDArray[np.bool_], frames: Powers) -> Powers:
        """The power of the noise in each output, (outputs, bins)."""
        self._measure += self._speed(_NOISE_SECONDS) * (self._smooth(residual, _NARROW_HZ) - self._measure)
        recent, measure = np.log(self._recent + _TINY), np.log(self._measure + _TINY)
        values, quantiles = np.array([recent - measure, recent]), self._log_quantiles
        np.copyto(quantiles, values, where=is_on & (frames * self._seconds < 0.1))
        step = is_on * np.maximum(np.float32(_NATS_PER_SECOND * self._seconds), 6 / (frames + 1))
        quantiles += step * (np.float32(_QUANTILE) - (values < quantiles))
        return np.exp((1 - _STEADY_SHARE) * (quantiles[0] + measure) + _STEADY_SHARE * quantiles[1]) + _TINY

    def _speed(self, seconds: float) -> float:
        return 1 - math.exp(-self._seconds / seconds)

    def _smooth(self, powers: Powers, hertz: float) -> Powers:
        return np.maximum(uniform_filter1d(powers, 2 * int(hertz / self._hertz / 2) + 1), 0)


class _Residual:
    """The power of u = x - A y, for the regression A of the microphones x on the outputs y.

    It is measured as u^H R^-1 u, with R the covariance of u, so that every direction counts alike.
    """

    def __init__(self, outputs: int, channels: int, bins: int, frame_seconds: float) -> None:
        self._outputs = outputs
        self._batch = np.zeros(
            (max(round(_REFIT_SECONDS / frame_seconds), 1), outputs + channels, bins), "c8"
        )
        self._count = 0
        self._covariance = np.zeros((bins, outputs + channels, outputs + channels), complex)
        self._whitener: Spectrum | None = None

    def push(self, microphones: Spectrum, outputs: Spectrum) -> Powers:
        """(bins,). Until there is a regression, it is the power of the microphones."""
        stacked = self._batch[self._count]
        stacked[: self._outputs], stacked[self._outputs :] = outputs, microphones
        self._count = (self._count + 1) % len(self._batch)
        if not self._count:
            self._refit()
        white = microphones if self._whitener is None else (self._whitener * stacked).sum(axis=1)
        return (white.real**2 + white.imag**2).mean(axis=0)

    def _refit(self) -> None:
        """The last rows of the inverse Cholesky factor of [y; x] regress and whiten in one step."""
        batch = self._batch.transpose(2, 1, 0).astype(complex, order="C")
        self._covariance *= 1 - _REFIT_SECONDS / _COVARIANCE_SECONDS
        self._covariance += batch @ batch.conj().swapaxes(1, 2)
        loaded = self._covariance.copy()
        diagonal = np.einsum("fii->fi", loaded)
        diagonal += _LOADING * diagonal + 1e-9 * diagonal.mean(axis=1, keepdims=True) + 1e-30
        factor = np.linalg.cholesky(loaded)
        # Brought back to the residual's own level, which does not change as the covariance does.
        levels = np.einsum("fii->fi", factor)[:, self._outputs :].real.mean(axis=1)
        rows = np.linalg.inv(factor)[:, self._outputs :] * levels[:, None, None]
        self._whitener = rows.transpose(1, 2, 0).astype(np.complex64, order="C")
