"""Predicts the waveform of the leak in each channel from the other sources, so that it can be subtracted.

Each bin has a short filter over past frames from every source to every other microphone (a convolutive
transfer function). The filters adapt by a Kalman filter with a diagonal covariance, as in echo cancellation:
Enzner and Vary, "Frequency-domain adaptive Kalman filter for acoustic echo control in hands-free telephones"
(2006). A channel's own source is the observation noise, so adaptation slows by itself during an overlap.

Complex arrays are planar: real and imaginary parts lie along an axis of 2, so that the loops vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import TINY, Flags, Floats, Framing

_SPAN_SECONDS, _MIN_TAPS = 0.128, 8
_TOP_HERTZ = 4000.0  # above this, a head that moves leaves little to predict
_MAX_PATHS = 16 * 15  # with more, the top comes down, so that the cost stops growing
_PRIOR_POWER = 0.02  # of a whole path
_STRONG_LEVEL = np.float32(0.02)  # a weaker path has its prior and its limits scaled down
_PRIOR_DECAY_SECONDS = 0.05
_DRIFT_SECONDS = 16.0  # of a source's sound, in which its paths may change entirely
_ERROR_SECONDS = 0.022
_OVERLAP_CAUTION = 2.0
_NOVELTY = np.float32(0.5)  # frames overlap, so each tells less than a new one would
# The sources are the canceller's own outputs, so it is a loop. These limits keep it from running away.
_MAX_TAP_POWER, _MAX_VARIANCE = np.float32(1), np.float32(0.1)


@kernel("void(f4[:, :, :, :, ::1], f4[:, :, :, ::1], b1[:, ::1], i8, i8, i8, f4[:, :, ::1])")
def _subtract(
    filters: NDArray, history: NDArray, paths: NDArray, newest: int, first: int, last: int, out: NDArray
) -> None:
    channels, _, taps, _, bins = filters.shape
    for m in range(channels):
        real, imag = out[0, m], out[1, m]
        for k in range(channels):
            if paths[m, k]:
                for tap in range(first, last):
                    h, s = filters[m, k, tap], history[k, (newest + tap) % taps]
                    for f in range(bins):
                        real[f] -= h[0, f] * s[0, f] - h[1, f] * s[1, f]
                        imag[f] -= h[0, f] * s[1, f] + h[1, f] * s[0, f]


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, :, :, ::1], i8)")
def _remember(errors: NDArray, gains: NDArray, history: NDArray, newest: int) -> None:
    for k in range(len(history)):
        for part in range(2):
            source, error, gain = history[k, newest, part], errors[part, k], gains[k]
            for f in range(len(source)):
                source[f] = gain[f] * error[f]


@kernel(
    "void(f4[:, :, :, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1], f4[:, ::1], i8, f4[:, :, ::1],"
    "f4[:, ::1], f4[::1], f4[::1])"
)
def _adapt(
    filters: NDArray,
    variances: NDArray,
    history: NDArray,
    paths: NDArray,
    newest: int,
    errors: NDArray,
    innovation: NDArray,
    drifts: NDArray,
    prior: NDArray,
) -> None:
    """`paths` are levels, or 0. `innovation` comes as the observation noise's power, and is overwritten."""
    channels, _, taps, _, bins = filters.shape
    real, imag = np.empty(bins, np.float32), np.empty(bins, np.float32)
    for m in range(channels):
        scale = innovation[m]
        for k in range(channels):
            if paths[m, k]:
                for tap in range(taps):
                    p, s = variances[m, k, tap], history[k, (newest + tap) % taps]
                    for f in range(bins):
                        scale[f] += p[f] * (s[0, f] * s[0, f] + s[1, f] * s[1, f])
        for f in range(bins):
            scale[f] = np.float32(1) / (scale[f] + TINY)
            real[f], imag[f] = errors[0, m, f] * scale[f], errors[1, m, f] * scale[f]
        for k in range(channels):
            if paths[m, k]:
                for tap in range(taps):
                    h, p, s = filters[m, k, tap], variances[m, k, tap], history[k, (newest + tap) % taps]
                    faintness = min(paths[m, k] / _STRONG_LEVEL, np.float32(1))
                    drift, ceiling, largest = drifts[k], faintness * prior[tap], faintness * _MAX_TAP_POWER
                    for f in range(bins):
                        h[0, f] += p[f] * (real[f] * s[0, f] + imag[f] * s[1, f])
                        h[1, f] += p[f] * (imag[f] * s[0, f] - real[f] * s[1, f])
                    for f in range(bins):
                        learned = _NOVELTY * p[f] * (s[0, f] * s[0, f] + s[1, f] * s[1, f]) * scale[f]
                        power = h[0, f] * h[0, f] + h[1, f] * h[1, f] + np.float32(0.01) * ceiling
                        limit = ceiling + min(power, faintness * _MAX_VARIANCE)
                        p[f] = min(p[f] - p[f] * learned + drift * power, limit)
                        shrink = largest / max(power, largest)
                        h[0, f] *= shrink
                        h[1, f] *= shrink


@kernel("void(f4[:, ::1], f4[::1], f4, f4[:, ::1], f4[:, ::1])")
def _observation_noise(powers: NDArray, presence: NDArray, speed: float, mean: NDArray, out: NDArray) -> None:
    for m in range(len(out)):
        caution = np.float32(1 + _OVERLAP_CAUTION * presence[m])
        for f in range(out.shape[1]):
            mean[m, f] += speed * (powers[m, f] - mean[m, f])
            out[m, f] = caution * max(mean[m, f], powers[m, f])


class Canceller:
    """For each frame: `subtract_past`, then `subtract_present` any number of times, then `finish`.

    Spectra are (2, channels, bins), and are changed in place. A source is its channel's `errors` times its
    `gains`, (channels, bins). `links[m, k]` says whether source k is heard at microphone m.
    """

    def __init__(self, framing: Framing, channels: int) -> None:
        self._taps = taps = max(round(framing.frames_in(_SPAN_SECONDS)), _MIN_TAPS)
        self.bins = bins = framing.bins_below(_TOP_HERTZ * min(_MAX_PATHS / (channels * (channels - 1)), 1))
        envelope = framing.decay(_PRIOR_DECAY_SECONDS) ** np.arange(taps)
        self._prior = (_PRIOR_POWER * envelope / envelope.sum()).astype(np.float32)
        self.filters = np.zeros((channels, channels, taps, 2, bins), np.float32)
        self.variances = np.tile(self._prior[:, None], (channels, channels, 1, bins))
        self._drift = 1 - framing.decay(_DRIFT_SECONDS)
        self._error_speed = 1 - framing.decay(_ERROR_SECONDS)
        self._error_power = np.zeros((channels, bins), np.float32)
        self._history = np.zeros((channels, taps, 2, bins), np.float32)
        self._remainder = np.zeros((2, channels, bins), np.float32)
        self._newest = 0
        self._silent_frames = np.full(channels, taps)
        self.sounded_lately = np.zeros(channels, bool)

    def forget_sound(self) -> None:
        self._history[:] = 0

    def subtract_past(self, spectra: Floats, links: Flags) -> None:
        """Take out what the sources' earlier frames put there."""
        self._newest = (self._newest - 1) % self._taps
        paths = links & self.sounded_lately
        _subtract(self.filters, self._history, paths, self._newest, 1, self._taps, spectra)
        self._remainder[:] = spectra[:, :, : self.bins]

    def subtract_present(self, errors: Floats, gains: Floats, links: Flags) -> None:
        """Take out what this frame of the sources puts there, in place of any earlier estimate of it."""
        _remember(errors, gains, self._history, self._newest)
        errors[:, :, : self.bins] = self._remainder
        _subtract(self.filters, self._history, links, self._newest, 0, 1, errors)

    def finish(self, errors: Floats, gains: Floats, presence: Floats) -> None:
        """Keep the final estimate of this frame's sources."""
        _remember(errors, gains, self._history, self._newest)
        self._silent_frames = np.where(presence > 0, 0, self._silent_frames + 1)
        self.sounded_lately = self._silent_frames < self._taps

    def adapt(self, errors: Floats, powers: Floats, presence: Floats, paths: Floats) -> None:
        """Learn from the `errors` left of this frame. `paths` are as in `LeakLevels`, or 0 to skip one."""
        noise = np.empty_like(self._error_power)
        _observation_noise(powers, presence, self._error_speed, self._error_power, noise)
        state = self.filters, self.variances, self._history
        _adapt(*state, paths, self._newest, errors, noise, self._drift * presence, self._prior)
