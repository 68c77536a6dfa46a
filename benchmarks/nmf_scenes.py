"""Clean sources for the one-microphone benchmarks, as (frames, sources) at equal power."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.corpus import read

MUSIC_RATE, SPEECH_RATE = 44_100, 16_000


def drawn(folder: Path, patterns: list[str], seconds: float, rate: int, rng: np.random.Generator) -> NDArray:
    """A stretch of one file for each pattern. A note starts at its onset; other sounds anywhere, looped."""
    columns, frames = [], round(seconds * rate)
    taken: set[Path] = set()
    for pattern in patterns:
        files = sorted(set(folder.glob(f"{pattern}.flac")) - taken)
        if not files:
            raise SystemExit(f"{folder} has too few files like {pattern}.flac.")
        taken.add(file := files[rng.integers(len(files))])
        audio = read(file, rate)[:, 0]
        if folder.name == "notes":
            columns.append(np.pad(audio, (0, frames))[:frames])
        else:
            columns.append(audio.take(rng.integers(len(audio)) + np.arange(frames), mode="wrap"))
    return levelled(np.stack(columns, axis=1))


def levelled(clean: NDArray) -> NDArray:
    return 0.05 * clean / clean.std(axis=0)


def mixed(clean: NDArray) -> NDArray[np.float32]:
    return clean.sum(axis=1, keepdims=True, dtype=np.float32)


def instruments(corpus: Path) -> list[str]:
    return sorted(folder.name for folder in (corpus / "notes").iterdir() if folder.is_dir())
