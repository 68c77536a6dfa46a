"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Enough freedom to vectorise sums, without the promise that no value is NaN or infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile at import, cached and without the GIL. With a fixed signature nothing compiles later."""
    return njit(signature, nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")
