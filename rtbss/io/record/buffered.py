"""Writes pieces in a thread of its own, so that the processing thread never waits for a disk or a pipe."""

import threading
from collections import deque
from typing import Protocol

from rtbss.errors import Error, Fault
from rtbss.io.blocks import Piece

MOST_BYTES = 1 << 27
"""A minute of 8 microphones and 3 sources at 48 kHz."""
_PIECE_BYTES = 1024  # what a piece costs beside its samples


class Writer(Protocol):
    def write(self, piece: Piece) -> None: ...

    def close(self, *, complete: bool = True) -> None: ...


class Background:
    def __init__(self, writer: Writer, most_bytes: int = MOST_BYTES) -> None:
        self.writer = writer
        self.error: Error | None = None
        """What stopped the writer. From then on pieces are thrown away."""
        self._most = most_bytes
        self._queue: deque[Piece] = deque()
        self._changed = threading.Condition()
        self._bytes = self._dropped = 0
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="rtbss-writer", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """Whether an input that can wait should."""
        return self.error is None and self._bytes > self._most // 8

    def put(self, piece: Piece) -> None:
        """Never waits. With the queue full, the piece becomes part of a gap, so that timing is kept."""
        with self._changed:
            if self.error is not None or self._closing:
                return
            if self._bytes > self._most:
                self._dropped += piece.frames
                return
            self._queue_dropped()
            self._append(piece)

    def _queue_dropped(self) -> None:
        if self._dropped:
            self._append(Piece(self._dropped, None, None, "writing too slow"))
            self._dropped = 0

    def _append(self, piece: Piece) -> None:
        self._queue.append(piece)
        self._bytes += piece.nbytes + _PIECE_BYTES
        self._changed.notify()

    def close(self, timeout: float | None = None) -> None:
        """Write what is queued, and finish."""
        with self._changed:
            self._queue_dropped()
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout)

    def _next(self) -> Piece | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing)
            if not self._queue:
                return None
            self._bytes -= self._queue[0].nbytes + _PIECE_BYTES
            return self._queue.popleft()

    def _run(self) -> None:
        try:
            while (piece := self._next()) is not None:
                self.writer.write(piece)
        except Exception as error:
            self._fail(error)
        try:
            self.writer.close(complete=self.error is None)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self.error = self.error or (
                error if isinstance(error, Error) else Fault(f"Writing failed: {error!r}.")
            )
            self._queue.clear()
