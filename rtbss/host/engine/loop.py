"""The processing thread: reads the input, runs the pipeline, and hands the sound on. It waits for nothing."""

import threading
import time
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Protocol

import numpy as np

from rtbss.errors import Error
from rtbss.host.config.checks import finite
from rtbss.host.engine.monitor_mix import Mix
from rtbss.host.engine.crossfade import Pipeline
from rtbss.host.engine.snapshot import HealthWatch, Levels, Snapshot
from rtbss.host.chain.alignment import joined
from rtbss.io.record.buffered import Background
from rtbss.io.device.monitor import Monitor
from rtbss.io.blocks import Gap, Input, Piece
from rtbss.plugin import Audio, Reading

_POLL_SECONDS = 0.001
_PUBLISH_SECONDS = 1 / 30
_LONGEST_BLOCK_SECONDS = 0.1
_MOST_CATCH_UP_SECONDS = 1.0  # a backlog that would take longer to work off is shed
_MOST_NOTICES = 100


class Outlet(Protocol):
    """Takes the outputs the moment that they exist, and never waits."""

    def play(self, outputs: Audio, /) -> None: ...


class Loop:
    """Other threads may replace `monitor` and `outlets`, and read the rest. For more they queue a command."""

    def __init__(
        self, source: Input, picked: list[int], pipeline: Pipeline, *, frames: float, history: float
    ) -> None:
        """It ends after that many `frames`, and keeps that many seconds of `history`."""
        self.source, self.pipeline = source, pipeline
        self.commands: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.stopping = threading.Event()
        self.mix = Mix(source.samplerate)
        self.monitor: Monitor | None = None
        self.outlets: tuple[Outlet, ...] = ()
        self.writers: list[Background] = []
        self.history: deque[tuple[int, Piece]] = deque()
        """The latest pieces, each with the frame at which it starts."""
        self.notices: deque[str] = deque(maxlen=_MOST_NOTICES)
        self._picked, self._last_frame, self._history_frames = picked, frames, history * source.samplerate
        self._health = HealthWatch(source.channels, picked, source.samplerate)
        self._backlog = np.zeros((0, source.channels), np.float32)
        self._after_backlog: list[Gap | None] = []  # a gap, or the end, that has been read ahead
        self._heard: list[Audio] = []
        self._played: list[Audio] = []
        self._frames = self._published = self._gaps = 0
        self._cause, self._troubles = "", set[str]()
        self._effort = self._load = 0.0
        self._clocks = time.monotonic(), time.process_time()
        self.snapshot = self._snapshot(self._backlog, {})

    def run(self) -> None:
        """Until the input ends or `stopping` is set. After a hang, a new thread calls it again."""
        try:
            while not self.stopping.is_set() and self._frames < self._last_frame and self._step():
                if time.monotonic() - self._clocks[0] >= _PUBLISH_SECONDS:
                    self._publish()
        except Error:
            self._finish()
            raise
        self._finish()

    def _finish(self) -> None:
        while len(self._backlog) and self._frames < self._last_frame and not self.source.waits:
            self._process_backlog()
        self.pipeline.flush()
        self._publish()

    def _step(self) -> bool:
        while not self.commands.empty():
            self.commands.get()()
        if self.source.waits and self._should_hold_back():
            time.sleep(_POLL_SECONDS)
            return True
        # A device is read even with a backlog, or its ring would overflow behind a slow plugin.
        if not self._after_backlog and not (self.source.waits and len(self._backlog)):
            self._read()
        if len(self._backlog):
            self._process_backlog()
        elif not self._after_backlog:
            time.sleep(_POLL_SECONDS)
        elif (gap := self._after_backlog.pop()) is None:
            return False
        else:
            self._skip(int(min(gap.frames, self._last_frame - self._frames)), gap.cause)
        return True

    def _should_hold_back(self) -> bool:
        """A pipe can deliver an hour in a minute, of which neither disk nor learner must miss any."""
        return self.pipeline.rack.outruns_a_learner or any(writer.is_behind for writer in self.writers)

    def _read(self) -> None:
        arrived = self.source.read()
        if arrived is None or isinstance(arrived, Gap):
            self._after_backlog.append(arrived)
        elif len(arrived):
            backlog = np.concatenate([self._backlog, arrived])
            self._backlog = backlog[: int(min(len(backlog), self._last_frame - self._frames))]

    def _process_backlog(self) -> None:
        rate = self.source.samplerate
        longest = round(_LONGEST_BLOCK_SECONDS * rate)
        if (
            not self.source.waits
            and (len(self._backlog) - longest) / rate * min(self._effort, 1) > _MOST_CATCH_UP_SECONDS
        ):
            shed, self._backlog = self._backlog[:-longest], self._backlog[-longest:]
            self._skip(len(shed), "processing too slow", shed[:, self._picked])
        raw, self._backlog = self._backlog[:longest], self._backlog[longest:]
        self._frames, self._cause = self._frames + len(raw), ""
        self._heard.append(raw)
        block, began = raw[:, self._picked], time.monotonic()
        outputs = self.pipeline.process(block)
        self._played.append(outputs)
        if (monitor := self.monitor) is not None:
            try:
                monitor.play(self.mix.stereo(finite(block[:, :1]), outputs))
            except Error as error:
                self.notices.append(str(error))
                self.monitor = None
        for outlet in self.outlets:
            outlet.play(outputs)
        seconds = len(raw) / rate
        self._effort += min(time.monotonic() - began, 2 * seconds + 0.05) - self._effort * seconds

    def _skip(self, frames: int, cause: str, audio: Audio | None = None) -> None:
        if frames <= 0:
            return
        if cause != self._cause:
            self._gaps += 1
            kept = "The input is kept" if audio is not None else "The files keep their timing"
            self.notices.append(f"Gap at {self._frames / self.source.samplerate:.1f} s: {cause}. {kept}.")
        self._frames, self._cause = self._frames + frames, cause
        self.pipeline.timeline.add_gap(frames, cause, audio)

    def _publish(self) -> None:
        for piece in self.pipeline.timeline.finished():
            for writer in self.writers:
                writer.put(piece)
            self.history.append((self._published, piece))
            self._published += piece.frames
        while (
            self.history
            and self.history[0][0] + self.history[0][1].frames < self._published - self._history_frames
        ):
            self.history.popleft()
        readings = self.pipeline.readings()
        heard = np.concatenate([self._backlog[:0], *self._heard])
        self.notices.extend(self._health.hear(heard))
        (then, spent), self._clocks = self._clocks, (time.monotonic(), time.process_time())
        elapsed = self._clocks[0] - then
        self._load += (self._clocks[1] - spent - self._load * elapsed) / (2 + elapsed)
        self.snapshot, self._heard, self._played = self._snapshot(heard, readings), [], []
        self._notice_troubles()

    def _notice_troubles(self) -> None:
        troubles = {self.source.trouble, *(slot.trouble for slot in self.pipeline.rack.slots)} - {""}
        self.notices.extend(sorted(troubles - self._troubles))
        self._troubles = troubles

    def _snapshot(self, heard: Audio, readings: dict[str, Reading]) -> Snapshot:
        rack, rate, monitor = self.pipeline.rack, self.source.samplerate, self.monitor
        played = joined([np.zeros((0, rack.chain.outputs), np.float32), *self._played])
        waiting = (rack.chain.latency + len(self._backlog)) / rate
        return Snapshot(
            self._frames / rate,
            Levels.of(heard),
            Levels.of(played[:, : rack.chain.outputs]),
            self._health.states,
            self._load,
            self.source.latency + waiting + (monitor.latency if monitor else 0),
            self._gaps,
            monitor.dropouts if monitor else 0,
            readings,
            {slot.stage.step.id: slot.failure for slot in rack.slots if slot.bypassed or slot.failure},
            self.source.trouble,
        )
