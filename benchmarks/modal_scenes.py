"""Mixes for the modal benchmarks, and the paper's scores. Signals are (frames, sources)."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.corpus import excerpts

_CLOSEST_DEGREES = 25


def voices_and_solos(corpus: Path, count: int, frames: int, rate: int, rng: np.random.Generator) -> NDArray:
    voices = excerpts(corpus / "speech-short", count - count // 2, frames, rate, rng)
    return np.hstack([voices, excerpts(corpus / "solos", count // 2, frames, rate, rng)])


def directions(sources: int, channels: int, rng: np.random.Generator) -> NDArray:
    """Random unit rows, (sources, channels), no two of them close."""
    while True:
        rows = rng.standard_normal((sources, channels))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        if np.abs(np.triu(rows @ rows.T, 1)).max() < np.cos(np.radians(_CLOSEST_DEGREES)):
            return rows


def noisy(mixture: NDArray, snr: float, rng: np.random.Generator) -> NDArray[np.float32]:
    noise = rng.standard_normal(mixture.shape) * 10 ** (-snr / 20)
    return (0.05 * (mixture / mixture.std() + noise)).astype(np.float32)


def nmse(true: NDArray, found: NDArray) -> float:
    """Equation 48 for one run, as a ratio, under the best matching of the columns."""
    norms = np.outer(np.linalg.norm(true, axis=0), np.linalg.norm(found.astype(float), axis=0))
    errors = 1 - (true.T @ found / norms.clip(1e-30)) ** 2
    return float(errors[linear_sum_assignment(errors)].mean())
