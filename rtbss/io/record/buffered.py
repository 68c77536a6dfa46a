"""Writes blocks in a thread of its own, so that the processing thread never waits for a disk or a pipe."""

import threading
from collections import deque
from collections.abc import Iterable
from typing import Protocol

from rtbss.errors import Error, Fault
from rtbss.io.blocks import Block

MAX_BYTES = 1 << 27
"""A minute of 8 microphones and 3 sources at 48 kHz."""
TOO_SLOW = "writing too slow"
_OVERHEAD_BYTES = 1024  # what a block costs beside its samples


class Sink(Protocol):
    def write(self, block: Block) -> None: ...

    def close(self, *, complete: bool = True) -> None: ...


class BufferedSink:
    def __init__(self, sink: Sink, max_bytes: int = MAX_BYTES) -> None:
        self.sink = sink
        self.error: Error | None = None
        """What stopped the sink. From then on blocks are thrown away."""
        self._most = max_bytes
        self._queue: deque[Block] = deque()
        self._changed = threading.Condition()
        self._bytes = self._dropped = 0
        self._closing = self._is_complete = False
        self._thread = threading.Thread(target=self._run, name="rtbss-sink", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """Whether an input that can wait should."""
        return self.error is None and self._bytes > self._most // 8

    def put_past(self, blocks: Iterable[Block]) -> None:
        """Sound that is in memory already, and so comes on top of the limit."""
        with self._changed:
            for block in blocks:
                self._most += block.nbytes + _OVERHEAD_BYTES
                self._append(block)

    def put(self, block: Block) -> bool:
        """Never waits. False if the queue is full: the block joins a gap, so that timing is kept."""
        with self._changed:
            if self.error is not None or self._closing:
                return True
            if self._bytes > self._most:
                self._dropped += block.frames
                return False
            self._queue_dropped()
            self._append(block)
            return True

    def _queue_dropped(self) -> None:
        if self._dropped:
            self._append(Block(self._dropped, None, None, TOO_SLOW))
            self._dropped = 0

    def _append(self, block: Block) -> None:
        self._queue.append(block)
        self._bytes += block.nbytes + _OVERHEAD_BYTES
        self._changed.notify()

    def close(self, timeout: float | None = None, *, complete: bool = True) -> None:
        """Write what is queued, and finish."""
        with self._changed:
            self._queue_dropped()
            self._closing, self._is_complete = True, complete
            self._changed.notify()
        self._thread.join(timeout)

    def _next(self) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing)
            if not self._queue:
                return None
            self._bytes -= self._queue[0].nbytes + _OVERHEAD_BYTES
            return self._queue.popleft()

    def _run(self) -> None:
        try:
            while (block := self._next()) is not None:
                self.sink.write(block)
        except Exception as error:
            self._fail(error)
        try:
            self.sink.close(complete=self._is_complete and self.error is None)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self.error = self.error or (
                error if isinstance(error, Error) else Fault(f"Writing failed: {error!r}.")
            )
            self._queue.clear()
