"""Separation scores in dB. Signals are (frames, sources)."""

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.scenes import Scene
from rtbss.dsp.sdr import pairwise_sdr


def matching(clean: NDArray, outputs: NDArray) -> NDArray:
    """For each clean signal, the index of the output that is most like it."""
    return linear_sum_assignment(pairwise_sdr(clean, outputs), maximize=True)[1]


def sdr(clean: NDArray, outputs: NDArray) -> float:
    """The mean SDR under the best matching."""
    table = pairwise_sdr(clean, outputs)
    return float(table[linear_sum_assignment(table, maximize=True)].mean())


def performance_index(clean: NDArray, outputs: NDArray) -> float:
    """The cross-talk in the overall mapping, as in Gao, Togneri and Sreeram (2017), section 5.1.

    Each output is first scaled to unit gain, so that its level does not count.
    """
    gains = np.linalg.solve(clean.T @ clean, clean.T @ outputs.astype(float)) ** 2
    gains /= gains.sum(axis=0)
    excess = sum((gains.sum(axis) / gains.max(axis) - 1).sum() for axis in (0, 1))
    return float(10 * np.log10(max(excess / (2 * len(gains) * (len(gains) - 1)), 1e-12)))


def gain(scene: Scene, outputs: NDArray, start: float = 0, stop: float | None = None) -> float:
    """The mean SDR between those seconds, less that of the first microphone. It is taken at 16 kHz."""
    span = slice(round(start * scene.rate), None if stop is None else round(stop * scene.rate))
    clean, found, microphone = (
        soxr.resample(signals[span], scene.rate, 16_000)
        for signals in (scene.clean, outputs, scene.mixture[:, :1])
    )
    return sdr(clean, found) - float(pairwise_sdr(clean, microphone).mean())
