"""Keeps foreign code from changing how its caller's thread computes."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_ENVIRONMENT_BYTES = 256  # more than any platform's fenv_t


@contextmanager
def float_mode_kept() -> Iterator[None]:
    """Loading a library that was built with fast math makes the thread flush subnormal numbers to zero."""
    runtime = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    if not hasattr(runtime, "fegetenv"):  # a Python that does not link the maths library dynamically
        yield
        return
    saved = ctypes.create_string_buffer(_ENVIRONMENT_BYTES)
    runtime.fegetenv(saved)
    try:
        yield
    finally:
        runtime.fesetenv(saved)
