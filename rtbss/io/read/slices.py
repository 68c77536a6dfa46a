"""Signals that are read by slices of frames, wherever they are kept."""

from pathlib import Path
from typing import Protocol

import numpy as np

from rtbss.audio import Audio
from rtbss.errors import Fault


class Sliceable(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> Audio: ...


def unreadable(path: Path, cause: object) -> Fault:
    return Fault(f"Cannot read {path} any further: {cause}. Check its disk.")


def excerpts(signal: Sliceable, samplerate: int, seconds: int = 12) -> Audio:
    """About that many seconds, taken evenly from the whole."""
    starts = range(0, max(len(signal), 1), max(len(signal) // seconds, samplerate))
    return np.concatenate([signal[start : start + samplerate] for start in starts])
