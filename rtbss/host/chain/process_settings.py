"""Settings of the whole process that a run needs. The last run to end gives the caller's back."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, and only a loaded one can be limited)
from threadpoolctl import ThreadpoolController

_SWITCH_SECONDS = 0.0005
_controller = cache(ThreadpoolController)


class _SharedSetting:
    def __init__(self, apply: Callable[[], Callable[[], None]]) -> None:
        """`apply` makes the setting, and returns what takes it back."""
        self._apply, self._lock, self._users = apply, threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._restore = self._apply()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._restore()


@_SharedSetting
def one_blas_thread() -> Callable[[], None]:
    """BLAS's spinning workers would starve the audio."""
    return _controller().limit(limits=1, user_api="blas").restore_original_limits


@_SharedSetting
def quick_thread_switches() -> Callable[[], None]:
    """Python's 5 ms would let any busy thread hold the processing thread up."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    return lambda: sys.setswitchinterval(before)
