"""Fits single frames with the components that sound in them.

For one frame of compressed magnitudes V, the model of the thesis's equation 6.2 becomes

    V = sum over voices j of W[j] * interpolated(A[j]),

where W[j] is a vibrating factor over the bins and A[j] holds activations at a few knots in frequency.
The contrast is D(V | model) + sum over j of stiffness[j] * D(A[j] | h[j] R[j]), with D the Itakura-Saito
divergence, R[j] the resonating factor at the knots and h[j] its best gain. An infinitely stiff fit is the
thesis's one activation per component; a looser one lets a vowel or a bow stroke bend the resonance.
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.nmf.arrays import Array

KNOTS = 28
_LOBE_BINS, _MISTUNING = 1.0, 0.004
_BETWEEN_PARTIALS = 0.01


class Knots:
    """Points evenly spread on the mel scale, between which a smooth curve over the bins is linear."""

    def __init__(self, bin_hz: float, bins: int) -> None:
        mels = np.linspace(0, np.log1p(bins * bin_hz / 700), KNOTS)
        self.edges = np.round(700 * np.expm1(mels) / bin_hz).astype(np.int64)
        """(knots,), in bins. The last is one past the last bin."""
        self.hz = (self.edges * bin_hz).astype(np.float32)
        self.basis = np.array([np.interp(range(bins), self.edges, row) for row in np.eye(KNOTS)], np.float32)
        """(knots, bins): each knot's triangle."""
        self.means = np.ascontiguousarray(self.basis.T / self.basis.sum(axis=1))
        """(bins, knots): takes a spectrum to its mean around each knot."""


def combs(pitch: Array, bins: int) -> Array:
    """A peak at each harmonic of each pitch, which is in bins: (*pitch.shape, bins).

    This is equation 6.10 with any real pitch, and with peaks as narrow as a partial is in the spectrum.
    """
    frequency, pitch = np.arange(bins, dtype=np.float32), pitch[..., None]
    nearest = np.maximum(np.rint(frequency / pitch), 1) * pitch
    away = np.square((frequency - nearest) / (_LOBE_BINS + _MISTUNING * nearest))
    return _BETWEEN_PARTIALS + 1 / (1 + away * away)


@kernel("void(f4[::1], f4[::1], i8[::1], f4[::1], f4[::1])")
def _shape(comb: NDArray, levels: NDArray, edges: NDArray, ramp: NDArray, out: NDArray) -> None:
    for knot in range(len(edges) - 1):
        low, rise = levels[knot], levels[knot + 1] - levels[knot]
        for f in range(np.uint64(edges[knot]), np.uint64(edges[knot + 1])):  # unsigned, so it vectorises
            out[f] = comb[f] * (low + rise * ramp[f])


@kernel("void(f4[::1], f4[::1], i8[::1], f4[::1], f4[::1])")
def _add_at_knots(comb: NDArray, weights: NDArray, edges: NDArray, ramp: NDArray, out: NDArray) -> None:
    """The transpose of `_shape`."""
    for knot in range(len(edges) - 1):
        total = upper = np.float32(0)
        for f in range(np.uint64(edges[knot]), np.uint64(edges[knot + 1])):
            total += comb[f] * weights[f]
            upper += comb[f] * weights[f] * ramp[f]
        out[knot] += total - upper
        out[knot + 1] += upper


@kernel("void(f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[::1], i8[::1], i8, f4[:, :, ::1])")
def fit_frames(
    v: NDArray,
    w: NDArray,
    r: NDArray,
    a: NDArray,
    stiffness: NDArray,
    edges: NDArray,
    steps: int,
    parts: NDArray,
) -> None:
    """Multiplicative updates of `a` in place, as in equation 6.25. A voice whose `a` is zero stays silent.

    `v` is (fits, bins), `r` and `a` are (fits, voices, knots), and `w` and `parts`, which receives each
    voice's term of the model, are (fits, voices, bins).
    """
    voices, bins = w.shape[1:]
    knots = len(edges)
    ramp, inverse, ratio = np.empty(bins, np.float32), np.empty(bins, np.float32), np.empty(bins, np.float32)
    negative, positive = np.empty(knots, np.float32), np.empty(knots, np.float32)
    for knot in range(knots - 1):
        for f in range(edges[knot], edges[knot + 1]):
            ramp[f] = (f - edges[knot]) / (edges[knot + 1] - edges[knot])
    for fit in range(len(v)):
        for step in range(steps + 1):
            inverse[:] = 1e-12
            for voice in range(voices):
                _shape(w[fit, voice], a[fit, voice], edges, ramp, parts[fit, voice])
                for f in range(bins):
                    inverse[f] += parts[fit, voice, f]
            if step == steps:
                break
            for f in range(bins):
                inverse[f] = np.float32(1) / inverse[f]
                ratio[f] = v[fit, f] * inverse[f] * inverse[f]
            for voice in range(voices):
                levels, resonance = a[fit, voice], r[fit, voice]
                if levels[0] == 0:
                    continue
                gain = np.float32(0)
                for knot in range(knots):
                    gain += levels[knot] / resonance[knot] / knots
                for knot in range(knots):
                    negative[knot] = stiffness[voice] / levels[knot]
                    positive[knot] = stiffness[voice] / (gain * resonance[knot])
                _add_at_knots(w[fit, voice], ratio, edges, ramp, negative)
                _add_at_knots(w[fit, voice], inverse, edges, ramp, positive)
                for knot in range(knots):
                    levels[knot] = max(levels[knot] * negative[knot] / positive[knot], 1e-8)
