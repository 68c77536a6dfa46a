"""The array types of this package, and the two normalisations that it keeps needing."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]
Indices = NDArray[np.intp]

_TINY = 1e-30


def unit_rows(rows: Array) -> Array:
    """`rows` at unit length along the last axis. Zeros stay zeros."""
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + _TINY)


def shares(parts: Array, axis: int) -> Array:
    """`parts` scaled to add up to one along `axis`; equal shares where all are zero."""
    parts = parts + _TINY
    return parts / parts.sum(axis=axis, keepdims=True)
