"""Lets a program finish its files when it is asked to end."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_INSISTING_SECONDS = 2  # sooner than this, a second signal is an echo of the first
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break on Windows
ENDING_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def interrupt_on_request() -> None:
    """Make SIGTERM and Ctrl-Break act as Ctrl-C does."""
    for name in ("SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)


@contextmanager
def ending_signals() -> Iterator[list[int]]:
    """A list that fills with the signals that ask the program to end, in place of their ending it.

    A later signal interrupts after all: finishing can hang, on a pipe that nobody reads.
    """
    received: list[int] = []
    first = math.inf

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal first
        received.append(number)
        first = min(first, time.monotonic())
        if time.monotonic() - first > _INSISTING_SECONDS:
            first = math.inf
            raise KeyboardInterrupt

    heeded = [
        n for n in ENDING_SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
    ]  # nohup
    before = {number: signal.signal(number, note) for number in heeded}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
