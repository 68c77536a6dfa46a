"""Inputs that are read in a thread of their own: a recording played at its own pace, and a pipe."""

import queue
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from rtbss.audio import Audio
from rtbss.errors import Error, Fault

_BLOCK_SECONDS = 0.004


class PrefetchedInput:
    """Hands on `blocks`, either as fast as they are wanted or, if `paced`, as a device would."""

    latency = 0.0
    is_lost = False

    def __init__(
        self,
        name: str,
        samplerate: int,
        channels: int,
        blocks: Iterable[Audio],
        *,
        paced: bool,
        release: Callable[[], None] = lambda: None,
    ) -> None:
        """`release` is called when nothing more will be taken from `blocks`."""
        self.name, self.samplerate, self.channels = name, samplerate, channels
        self.waits = not paced
        self._blocks, self._release = blocks, release
        self._fetched: queue.Queue[Audio | Error | None] = queue.Queue(8)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._fetch, name="rtbss-reader", daemon=True)
        self._ready = np.zeros((0, channels), np.float32)
        self._started: float | None = None
        self._delivered = 0

    def open(self) -> None:
        self._thread.start()

    def read(self) -> Audio | None:
        if not len(self._ready):
            try:
                fetched = self._fetched.get_nowait()
            except queue.Empty:
                return self._ready
            if isinstance(fetched, Error):
                raise fetched
            if fetched is None:
                return None
            self._ready = fetched
        count = len(self._ready) if self.waits else self._due()
        audio, self._ready = self._ready[:count], self._ready[count:]
        self._delivered += len(audio)
        return audio

    def _due(self) -> int:
        self._started = self._started or time.monotonic()
        block = round(_BLOCK_SECONDS * self.samplerate)
        return int((time.monotonic() - self._started) * self.samplerate) // block * block - self._delivered

    def _fetch(self) -> None:
        try:
            if all(self._offer(block) for block in self._blocks):
                self._offer(None)
        except Exception as error:
            self._offer(error if isinstance(error, Error) else Fault(f"Cannot read {self.name}: {error}."))
        finally:
            self._release()

    def _offer(self, item: Audio | Error | None) -> bool:
        while not self._closing.is_set():
            with suppress(queue.Full):
                self._fetched.put(item, timeout=0.02)
                return True
        return False

    def close(self) -> None:
        self._closing.set()
        if self._thread.ident is None:
            self._release()
        else:
            self._thread.join(0.2)  # a pipe that sends nothing cannot be interrupted
