"""Runs rtbss as a program would, and times it."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import rtbss

Result = TypeVar("Result")


def live(mixture: NDArray, rate: int, *, block: int = 256, **options: Any) -> NDArray[np.float32]:
    """`mixture`, (frames, channels), through a `Stream` with those options, aligned."""
    with rtbss.Stream(rate, mixture.shape[1], **options) as stream:
        flushed = np.concatenate([mixture, np.zeros((stream.latency, mixture.shape[1]))], dtype=np.float32)
        outputs = [stream.process(piece) for piece in np.split(flushed, range(block, len(flushed), block))]
        return np.concatenate(outputs)[stream.latency :]


def timed(job: Callable[[], Result]) -> tuple[Result, float]:
    """The job's result, and the processor seconds that it took with one thread."""
    with threadpool_limits(1):
        start = time.process_time()
        return job(), time.process_time() - start
