"""Reads a folder of real recordings. docs/development.md describes its layout."""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray


def read(path: Path, rate: int) -> NDArray[np.float64]:
    """A file as (frames, channels) at `rate`."""
    audio, native = soundfile.read(path, always_2d=True)
    return audio if native == rate else soxr.resample(audio, native, rate)


def excerpts(folder: Path, count: int, frames: int, rate: int, rng: np.random.Generator) -> NDArray:
    """A stretch from each of `count` different files, looped if need be, at unit power: (frames, count)."""
    files = sorted(folder.glob("*.flac"))
    if len(files) < count:
        raise SystemExit(f"{folder} has {len(files)} FLAC files and {count} are needed.")
    stretches = np.empty((frames, count))
    for column, choice in enumerate(rng.permutation(len(files))[:count]):
        audio = read(files[choice], rate)[:, 0]
        stretches[:, column] = audio.take(rng.integers(len(audio)) + np.arange(frames), mode="wrap")
    return stretches / stretches.std(axis=0)
