"""Decides when a plugin learns, and when what it learned takes effect."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

import numpy as np

from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.plugin import Audio, Plugin

BACKLOG_SECONDS = 30
LONGEST_UPDATE_SECONDS = 10
STUCK_SECONDS = 60
_MAX_AHEAD_SECONDS = 0.05
_MAX_FAILURES = 2  # in a row
_QUIET_SECONDS = 10


class Learner:
    """Learns on a schedule counted in samples, in the caller's thread, so that runs repeat exactly."""

    def __init__(self, plugin: Plugin) -> None:
        self.busy = threading.Lock()
        """Held during `learn`."""
        self._plugin = plugin
        most = max(BACKLOG_SECONDS * plugin.setup.samplerate, 2 * plugin.learn_interval)
        self._backlog: deque[Audio] = deque(maxlen=most // plugin.hop + 1)
        self._since_start = 0
        self._update: Future[Any] | None = None

    def push(self, block: Audio) -> None:
        """Take the hop that was just processed. Adopts a model and starts an update when they are due."""
        self._backlog.append(block)
        self._since_start += len(block)
        if self._update is not None and self._is_over(self._update):
            update, self._update = self._update, None
            self._adopt(update)
        if self._update is None and 0 < self._plugin.learn_interval <= self._since_start:
            blocks, self._backlog = self._backlog, deque(maxlen=self._backlog.maxlen)
            self._since_start = 0
            self._update = self._start(blocks)

    @property
    def is_outrun(self) -> bool:
        """Whether more sound has passed during this update than a device would have delivered."""
        return False

    @property
    def is_stuck(self) -> bool:
        return False

    @property
    def has_given_out(self) -> bool:
        """Whether its updates fail, and not just one of them."""
        return False

    def close(self) -> None:
        self._backlog.clear()

    def _adopt(self, update: Future[Any]) -> None:
        if (model := update.result()) is not None:
            self._plugin.adopt(model)

    def _learn(self, blocks: deque[Audio]) -> Any:
        with self.busy, one_blas_thread():
            return self._plugin.learn(np.concatenate(blocks))

    def _start(self, blocks: deque[Audio]) -> Future[Any]:
        update: Future[Any] = Future()
        update.set_result(self._learn(blocks))
        return update

    def _is_over(self, update: Future[Any]) -> bool:
        delay = self._plugin.learn_delay
        return self._since_start >= (self._plugin.learn_interval if delay is None else delay)


class ThreadedLearner(Learner):
    """Learns in a thread of its own. A late update costs adaptation speed, never a sample."""

    def __init__(self, plugin: Plugin, report: Callable[[BaseException], None]) -> None:
        """`report` gets the first error of each run of failed updates. The last good model stays in use."""
        super().__init__(plugin)
        self._report, self._failures, self._reported_at = report, 0, -math.inf
        self._requests: SimpleQueue[tuple[deque[Audio], Future[Any]] | None] = SimpleQueue()
        self._began = 0.0
        # A daemon, so that a plugin that hangs cannot keep the program from ending.
        self._thread = threading.Thread(target=self._work, name="rtbss-learner", daemon=True)
        self._thread.start()

    @property
    def is_outrun(self) -> bool:
        ahead = self._since_start / self._plugin.setup.samplerate - (time.monotonic() - self._began)
        return self._is_learning() and ahead > _MAX_AHEAD_SECONDS

    @property
    def is_stuck(self) -> bool:
        # Judged by sound and not by the clock, which runs on while the process is stopped.
        return self._is_learning() and self._since_start > STUCK_SECONDS * self._plugin.setup.samplerate

    @property
    def has_given_out(self) -> bool:
        return self._failures >= _MAX_FAILURES

    def _adopt(self, update: Future[Any]) -> None:
        try:
            super()._adopt(update)
        except BaseException as error:  # sys.exit() in a plugin too
            self._failures += 1
            if self._failures == 1 and time.monotonic() > self._reported_at + _QUIET_SECONDS:
                self._reported_at = time.monotonic()
                self._report(error)
        else:
            self._failures = 0

    def _is_learning(self) -> bool:
        return self._update is not None and not self._update.done()

    def close(self) -> None:
        self._requests.put(None)
        self._thread.join(0 if self.is_stuck else LONGEST_UPDATE_SECONDS)
        super().close()

    def _work(self) -> None:
        # Not at a lower priority: starved while it holds Python's lock, it would hold up the sound.
        while (request := self._requests.get()) is not None:
            blocks, update = request
            try:
                update.set_result(self._learn(blocks))
            except BaseException as error:  # sys.exit() in a plugin too
                update.set_exception(error)

    def _start(self, blocks: deque[Audio]) -> Future[Any]:
        update: Future[Any] = Future()
        self._began = time.monotonic()
        self._requests.put((blocks, update))
        return update

    def _is_over(self, update: Future[Any]) -> bool:
        return update.done()
