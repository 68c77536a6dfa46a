"""Tri-ISNMF as printed in table 6.2 of W. Gao's thesis. Factors are transposed, as in `divergence`."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from rtbss.dsp.cepstrum import cepstra, mel_filters
from rtbss.plugins.nmf import updates
from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.divergence import Divergence

ITERATIONS = 50
_UNVOICED = 3
_PRESET_PITCHES = range(4, 17, 2)
_THRESHOLD = 3
# The thesis leaves these two open.
_MIN_QUEFRENCY = 24
_MAX_PITCHES = 40


def pitch_peaks(v: Array) -> list[tuple[int, int]]:
    """The set Omega of (pitch in bins, frame), from the quasi-short-time cepstrum: equations 6.7 and 6.8."""
    cepstrum = fft.dct(v)
    quefrency = _MIN_QUEFRENCY + cepstrum[:, _MIN_QUEFRENCY:].argmax(axis=1)
    height = cepstrum[range(len(v)), quefrency]
    pitch = np.rint(2 * (v.shape[1] - 1) / quefrency).astype(int)
    picked = np.flatnonzero(height > _THRESHOLD * np.abs(cepstrum).mean(axis=1))
    picked = picked[np.argsort(-height[picked])]
    frames = [frame for value in np.unique(pitch[picked]) for frame in picked[pitch[picked] == value][:2]]
    frames.sort(key=lambda frame: -height[frame])
    return [(int(pitch[frame]), int(frame)) for frame in frames[:_MAX_PITCHES]]


def hamming_comb(pitch: int, bins: int) -> Array:
    """A Hamming window, one pitch wide, around each harmonic: equations 6.9 and 6.10."""
    harmonic = np.arange(bins, dtype=np.float32) / pitch
    inside = (harmonic >= 0.5) & (harmonic <= round((bins - 1) / pitch) + 0.5)
    return np.maximum(inside * (0.54 + 0.46 * np.cos(2 * np.pi * harmonic)), updates.MIN_FACTOR)


@dataclass(frozen=True)
class Factors:
    r: Array
    w: Array
    """The resonating and the vibrating factor, (components, bins)."""
    h: Array
    """(frames, components)."""


class ThesisTriIsnmf:
    """`resonance_weight` and `activation_weight` are lambda and mu of equation 6.6."""

    exponent = 1 / 3
    mask_power = 3.0

    def __init__(self, hz: Array, start: str, resonance_weight: float, activation_weight: float) -> None:
        self._mel = mel_filters(hz)
        self._start = start
        self._lambda, self._mu = resonance_weight, activation_weight

    def initial(self, v: Array, rng: np.random.Generator) -> Factors:
        """Section 6.3.2 for "pitch". "harmonic" and "random" are TriHarmon and TriRandom of table 6.5."""
        frames, bins = v.shape
        peaks = pitch_peaks(v) if self._start == "pitch" else []
        pitches = [pitch for pitch, _ in peaks] if self._start == "pitch" else list(_PRESET_PITCHES)
        r, w = rng.uniform(0.1, 1, (2, len(pitches) + _UNVOICED, bins)).astype(np.float32)
        for row, pitch in enumerate(pitches if self._start != "random" else []):
            w[row] = hamming_comb(pitch, bins)
        for row, (pitch, frame) in enumerate(peaks):
            r[row] = np.interp(range(bins), range(pitch, bins, pitch), v[frame, pitch::pitch])
        h = gaussian_filter1d(rng.uniform(0.1, 1, (frames, len(r))).astype(np.float32), 2, axis=0)
        return Factors(r, w, h * (v.mean() / (h @ (r * w)).mean()))

    def contrast(self, fit: Divergence, x: Factors) -> float:
        """Equation 6.6."""
        continuity = self._lambda * updates.roughness(x.r) + self._mu * updates.roughness(x.h.T)
        return fit.value(x.h, x.r * x.w) + continuity

    def gradient_h(self, fit: Divergence, x: Factors) -> Array:
        """The numerator and denominator of equation 6.25."""
        continuity = updates.roughness_gradient(x.h.T).transpose(0, 2, 1)
        return fit.by_activations(x.h, x.r * x.w) + self._mu * continuity

    def gradient_r(self, fit: Divergence, x: Factors) -> Array:
        """Those of equation 6.26."""
        continuity = updates.roughness_gradient(x.r)
        return fit.by_templates(x.h, x.r * x.w) * x.w + self._lambda * continuity

    def gradient_w(self, fit: Divergence, x: Factors) -> Array:
        """Those of equation 6.27."""
        return fit.by_templates(x.h, x.r * x.w) * x.r

    def iterate(self, fit: Divergence, x: Factors, *, hold_w: bool) -> None:
        """One iteration, in place: of the first loop if `hold_w`, or else of the second."""
        updates.multiply(x.h, self.gradient_h(fit, x))
        updates.multiply(x.r, self.gradient_r(fit, x))
        if not hold_w:
            updates.multiply(x.w, self.gradient_w(fit, x))
        updates.normalise(x.h, x.r)

    def factorise(self, v: Array, rng: np.random.Generator, start: Array | None) -> tuple[Array, Array]:
        """Steps 2 and 3. The pitches decide the components, so there is no use for a `start`."""
        fit, x = Divergence(v), self.initial(v, rng)
        for iteration in range(2 * ITERATIONS):
            self.iterate(fit, x, hold_w=iteration < ITERATIONS)
        return x.h, x.r * x.w

    def features(self, templates: Array) -> np.ndarray:
        """Quasi-MFCCs 13 to 23: section 6.3.4."""
        return cepstra(templates @ self._mel.T)[:, 12:23]
