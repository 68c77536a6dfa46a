"""Runs a streaming process over a whole signal, in bounded memory."""

from collections.abc import Callable, Iterator

import numpy as np

from rtbss.dsp.stft import Signal


def aligned_pieces(
    read: Callable[[slice], Signal], length: int, process: Callable[[Signal], Signal], step: int, latency: int
) -> Iterator[Signal]:
    """What `process` makes of `length` frames, with its `latency` taken out. It always gets `step` frames."""
    for start in range(0, length + latency, step):
        audio = read(slice(min(start, length), min(start + step, length)))
        out = process(np.pad(audio, ((0, step - len(audio)), (0, 0))))
        yield out[max(latency - start, 0) : length + latency - start]
