"""Predicts the power of the leak that the canceller leaves.

In each bin it is a weighted sum over the other sources, of their present power and of a decaying tail that
stands for reverberation. The weights follow the Itakura-Saito gradient, in the cells where the channel's own
source is probably absent: compare Gerkmann and Hendriks, "Unbiased MMSE-based noise power estimation with
low complexity and low tracking delay" (2012).
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import TINY, Flags, Floats, Framing

_MIN_WEIGHT, _MAX_WEIGHT = np.float32(1e-6), np.float32(2)
_PRESENT, _TAIL = 0, 1
_FIRST_WEIGHTS = (0.05, 0.1)
_TAIL_SECONDS = 0.0625
# Evidence is counted in frames that a term explains alone. A step is the gradient over the evidence so far.
_FIRST_EVIDENCE, _MAX_EVIDENCE = 10.0, np.float32(100)
_FIRST_PATH_EVIDENCE, _MAX_PATH_EVIDENCE = 5.0, np.float32(200)
# Times the square of the evidence, this is how far a weight may pass its path's level: 5 times at first.
_ALLOWANCE = np.float32(5 / _FIRST_EVIDENCE**2)
_MAX_RATIO = np.float32(10)  # of a cell's power to its prediction, so that no single cell counts for much
_ODDS_WHEN_ABSENT, _ODDS_WHEN_PRESENT = np.float32(0.001), np.float32(0.5)


@kernel("void(f4[:, :, ::1], f4[:, ::1], b1[:, ::1], f4[:, ::1])")
def _add(weights: NDArray, powers: NDArray, paths: NDArray, out: NDArray) -> None:
    channels, bins = powers.shape
    for m in range(channels):
        for k in range(channels):
            if paths[m, k]:
                for f in range(bins):
                    out[m, f] += weights[m, k, f] * powers[k, f]


@kernel(
    "void(f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1])"
)
def _adapt(
    weights: NDArray,
    evidence: NDArray,
    path_evidence: NDArray,
    powers: NDArray,
    paths: NDArray,
    observed: NDArray,
    expected: NDArray,
    presence: NDArray,
) -> None:
    """Each weight takes a step of its own, and one that all bins of its path share, which learns sooner."""
    channels, bins = powers.shape
    one = np.float32(1)
    scratch = np.empty((3, bins), np.float32)
    inverse, absence, excess = scratch[0], scratch[1], scratch[2]
    for m in range(channels):
        odds = _ODDS_WHEN_ABSENT + _ODDS_WHEN_PRESENT * presence[m]
        for f in range(bins):
            inverse[f] = one / expected[m, f]
            ratio = min(observed[m, f] * inverse[f], np.float32(1e4))
            root = one + np.float32(0.25) * ratio  # its fourth power is exp(ratio), with a heavier tail
            absence[f] = one / (one + odds * (root * root) * (root * root))
            excess[f] = min(ratio, _MAX_RATIO) - one
        for k in range(channels):
            if paths[m, k]:
                weight, seen, power = weights[m, k], evidence[m, k], powers[k]
                gradient, total = np.float32(0), np.float32(0)
                for f in range(bins):
                    share = min(weight[f] * power[f] * inverse[f], one) + np.float32(1e-9)
                    trust = share * absence[f]
                    seen[f] += trust * share * (one - seen[f] / _MAX_EVIDENCE)
                    weight[f] *= one + trust * excess[f] / seen[f]
                    gradient += trust * excess[f]
                    total += trust
                count = np.float32(bins)
                path_evidence[m, k] += total / count * (one - path_evidence[m, k] / _MAX_PATH_EVIDENCE)
                step = one + gradient / count / path_evidence[m, k]
                allowance = _ALLOWANCE * paths[m, k]
                for f in range(bins):
                    largest = min(allowance * seen[f] * seen[f], _MAX_WEIGHT)
                    weight[f] = min(max(weight[f] * step, _MIN_WEIGHT), largest)


class Residual:
    """Powers are (channels, bins). `links[m, k]` says whether source k is heard at microphone m."""

    def __init__(self, framing: Framing, channels: int) -> None:
        shape = (2, channels, channels, framing.bins)
        self.weights = np.empty(shape, np.float32)
        self.weights[_PRESENT], self.weights[_TAIL] = _FIRST_WEIGHTS
        self.evidence = np.full(shape, _FIRST_EVIDENCE, np.float32)
        self.path_evidence = np.full(shape[:3], _FIRST_PATH_EVIDENCE, np.float32)
        self._tails = np.zeros(shape[2:], np.float32)
        self._tail_speed = 1 - framing.decay(_TAIL_SECONDS)

    def forget_sound(self) -> None:
        self._tails[:] = 0

    def of_past(self, links: Flags) -> Floats:
        """What the sources' earlier frames leave."""
        out = np.full_like(self._tails, TINY)
        _add(self.weights[_TAIL], self._tails, links, out)
        return out

    def with_present(self, past: Floats, sources: Floats, links: Flags) -> Floats:
        """`past`, and what this frame of `sources` leaves."""
        out = past.copy()
        _add(self.weights[_PRESENT], sources, links, out)
        return out

    def adapt(
        self, sources: Floats, observed: Floats, expected: Floats, presence: Floats, paths: Floats
    ) -> None:
        """`expected` is the prediction with the noise added. `paths` are as for the canceller."""
        for term, powers in ((_PRESENT, sources), (_TAIL, self._tails)):
            state = self.weights[term], self.evidence[term], self.path_evidence[term]
            _adapt(*state, powers, paths, observed, expected, presence)

    def finish(self, sources: Floats) -> None:
        """Keep the final estimate of this frame's sources."""
        self._tails += self._tail_speed * (sources + TINY - self._tails)
