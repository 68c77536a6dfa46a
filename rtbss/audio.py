"""What counts as audio everywhere in rtbss: its type and its limits."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Audio: TypeAlias = NDArray[np.float32]
"""Of shape (frames, channels)."""

MIN_RATE, MAX_RATE = 4_000, 384_000
MAX_CHANNELS = 64
_LOUDEST = 1e10  # above 32-bit integer samples, and still finite when squared in float32


def finite(audio: Audio) -> Audio:
    """`audio` with silence for NaN, infinity and absurd values, any of which would poison a model."""
    usable = np.abs(audio) <= _LOUDEST
    return audio if usable.all() else np.where(usable, audio, np.float32(0))
