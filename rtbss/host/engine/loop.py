"""The processing thread: reads the input, runs the chain, and feeds the sinks. It waits for nothing."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

import numpy as np

from rtbss.audio import Audio
from rtbss.errors import Error
from rtbss.host.chain.alignment import concatenate
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.supervisor import Supervisor
from rtbss.host.engine.crossfade import ChainSwitch
from rtbss.host.engine.sinks import Sinks
from rtbss.host.engine.snapshot import HealthWatch, Levels, Snapshot, describe_outage
from rtbss.io.blocks import Block, Gap, Input
from rtbss.io.record.buffered import TOO_SLOW
from rtbss.plugin import Reading

_POLL_SECONDS = 0.001
_UNHEARD_POLL_SECONDS = 0.004  # still short enough to time a device's blocks, which is how losses are found
_PUBLISH_SECONDS = 1 / 30
_LONGEST_BLOCK_SECONDS = 0.1
_MAX_CATCH_UP_SECONDS = 1.0  # a backlog that would take longer to work off is dropped
_SAME_GAP_SECONDS = 5  # a sink on the edge drops every other block
_HUNG = "a plugin hung"


class Loop:
    """Other threads may read it. They change it in one way only: by putting a command in `commands`."""

    def __init__(
        self,
        input: Input,
        picked: list[int],
        chain: Chain,
        supervisor: Supervisor,
        frames: float,
        history: float,
    ) -> None:
        """It ends after that many `frames`, and keeps that many seconds of `history`."""
        self.commands: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self.switch = ChainSwitch(chain)
        self.sinks = Sinks(supervisor.events, input.samplerate)
        self.history: deque[tuple[int, Block]] = deque()
        """The latest blocks, each with the frame at which it starts."""
        self._input, self._supervisor, self._events = input, supervisor, supervisor.events
        self._picked, self._last_frame, self._history_frames = picked, frames, history * input.samplerate
        self._health = HealthWatch(input.channels, picked, input.samplerate)
        self._backlog = np.zeros((0, input.channels), np.float32)
        self._after_backlog: list[Gap | None] = []  # a gap, or the end, that has been read ahead
        self._inputs: list[Audio] = []
        self._outputs: list[Audio] = []
        self.published = 0
        """Frames that have gone to the sinks."""
        self._frames = self._gaps = 0
        self.error: Error | None = None
        """What ended the input."""
        self._unwritten_until = -1
        self._counted, self._found = chain, 0
        self._cause, self._is_lost = "", False
        self._is_stopping = False
        self._realtime_factor = self._load = 0.0
        self._clocks = time.perf_counter(), time.process_time()
        self.snapshot = self._snapshot(self._backlog, {})

    def run(self) -> None:
        """Until the input ends or `stop` is called. After a hang, a new thread calls it again."""
        try:
            while self._step():
                if time.perf_counter() - self._clocks[0] >= _PUBLISH_SECONDS:
                    if len(self._backlog) and self._can_gather():
                        self._process_backlog()
                    self._publish()
        except Error as error:
            self.error = error
        self._is_stopping = True  # so that a hang from here on leads straight back to here
        self._finish()

    def lose_block(self) -> None:
        """[watchdog, between two processing threads] A plugin hangs with the block that it was given."""
        if self.switch.lose(_HUNG):
            self._count_gap(self._events.frame, _HUNG, "The input is kept")

    def run_commands(self) -> None:
        while not self.commands.empty():
            command, outcome = self.commands.get()
            try:
                outcome.set_result(command())
            except Exception as error:
                outcome.set_exception(error)

    def stop(self) -> None:
        self._is_stopping = True

    def _finish(self) -> None:
        while len(self._backlog) and self._frames < self._last_frame and not self._input.waits:
            self._process_backlog()
        self.switch.flush()
        self.switch.chain.diagnose()
        self._publish()

    def _step(self) -> bool:
        self.run_commands()
        if self._is_stopping or self.sinks.is_pipe_closed or self._frames >= self._last_frame:
            return False
        if self._input.waits and self._should_hold_back():
            time.sleep(_POLL_SECONDS)
            return True
        # A device is read even with a backlog, or its ring would overflow behind a slow plugin.
        if not self._after_backlog and not (self._input.waits and len(self._backlog)):
            self._read()
        if self._can_gather():
            time.sleep(_UNHEARD_POLL_SECONDS)
        elif len(self._backlog):
            self._process_backlog()
        elif not self._after_backlog:
            time.sleep(_POLL_SECONDS)
        elif (gap := self._after_backlog[0]) is None:
            return False
        else:
            self._after_backlog.clear()
            self._skip(int(min(gap.frames, self._last_frame - self._frames)), gap.cause)
        return True

    def _can_gather(self) -> bool:
        """While nobody listens, sound may wait until it is published. Long blocks cost far less."""
        return (
            not (self._input.waits or self._after_backlog or self.sinks.is_heard)
            and len(self._backlog) < _LONGEST_BLOCK_SECONDS * self._input.samplerate
        )

    def _should_hold_back(self) -> bool:
        """A pipe can deliver an hour in a minute, of which neither disk nor learner must miss any."""
        return any(sink.is_behind for sink in self.sinks.buffered) or any(
            one.learner and one.learner.is_outrun and not self._supervisor.failure_of(one)
            for one in self.switch.chain.instances
        )

    def _read(self) -> None:
        arrived = self._input.read()
        if arrived is None or isinstance(arrived, Gap):
            self._after_backlog.append(arrived)
        elif len(arrived):
            backlog = np.concatenate([self._backlog, arrived])
            self._backlog = backlog[: int(min(len(backlog), self._last_frame - self._frames))]

    def _process_backlog(self) -> None:
        rate = self._input.samplerate
        longest = round(_LONGEST_BLOCK_SECONDS * rate)
        catch_up = (len(self._backlog) - longest) / rate * min(self._realtime_factor, 1)
        if catch_up > _MAX_CATCH_UP_SECONDS and not self._input.waits:
            dropped, self._backlog = self._backlog[:-longest], self._backlog[-longest:]
            self._skip(len(dropped), "processing too slow", dropped[:, self._picked])
        raw, self._backlog = self._backlog[:longest], self._backlog[longest:]
        self._events.frame, self._frames, self._cause = self._frames, self._frames + len(raw), ""
        self._inputs.append(raw)
        block, began, seconds = raw[:, self._picked], time.perf_counter(), len(raw) / rate
        self._outputs.append(outputs := self.switch.process(block))
        self._count_found(outputs)
        self.sinks.play(block, outputs, self._found)
        spent = min(time.perf_counter() - began, 2 * seconds + 0.05)
        self._realtime_factor += spent - self._realtime_factor * seconds

    def _count_found(self, outputs: Audio) -> None:
        chain = self.switch.chain
        if chain is not self._counted:
            self._counted, self._found = chain, 0
        if not chain.has_spare_outputs:
            self._found = outputs.shape[1]
        elif (sounding := np.flatnonzero(outputs[:, self._found :].any(axis=0))).size:
            self._found += int(sounding[-1]) + 1

    def _skip(self, frames: int, cause: str, audio: Audio | None = None) -> None:
        if frames <= 0:
            return
        if cause != self._cause:
            self._count_gap(
                self._frames, cause, "The files keep their timing" if audio is None else "The input is kept"
            )
        self._frames, self._cause = self._frames + frames, cause
        self._events.frame = self._frames
        self.switch.aligner.add_gap(frames, cause, audio)

    def _count_gap(self, frame: int, cause: str, outcome: str) -> None:
        self._gaps += 1
        self._events.post("gap", f"Gap at {frame / self._input.samplerate:.1f} s: {cause}. {outcome}.", frame)

    def _publish(self) -> None:
        for block in self.switch.aligner.take():
            if not self.sinks.write(block):
                if self.published > self._unwritten_until:
                    self._count_gap(
                        self.published,
                        TOO_SLOW,
                        "Silence takes its place, until the disk or the pipe's reader catches up",
                    )
                self._unwritten_until = (
                    self.published + block.frames + _SAME_GAP_SECONDS * self._input.samplerate
                )
            self.history.append((self.published, block))
            self.published += block.frames
        self.sinks.report_failures()
        oldest = self.published - self._history_frames
        while self.history and self.history[0][0] + self.history[0][1].frames < oldest:
            self.history.popleft()
        readings = self.switch.chain.readings()
        self.switch.chain.diagnose_when_due()
        inputs = np.concatenate([self._backlog[:0], *self._inputs])
        for warning in self._health.push(inputs):
            self._events.post("input", warning)
        was_lost, self._is_lost = self._is_lost, self._input.is_lost
        if self._is_lost and not was_lost:
            self._events.post("device-lost", describe_outage(self._input.name))
        elif was_lost and not self._is_lost:
            self._events.post("recovered", f"{self._input.name!r} delivers sound again.")
        (then, spent), self._clocks = self._clocks, (time.perf_counter(), time.process_time())
        elapsed = self._clocks[0] - then
        self._load += (self._clocks[1] - spent - self._load * elapsed) / (2 + elapsed)
        self.snapshot, self._inputs, self._outputs = self._snapshot(inputs, readings), [], []

    def _snapshot(self, inputs: Audio, readings: dict[str, Reading]) -> Snapshot:
        chain, rate, supervisor = self.switch.chain, self._input.samplerate, self._supervisor
        outputs = concatenate([np.zeros((0, chain.outputs), np.float32), *self._outputs])
        playbacks = self.sinks.playbacks
        waiting = (chain.latency + len(self._backlog)) / rate
        idle = [one for one in chain.instances if supervisor.is_bypassed(one) or supervisor.failure_of(one)]
        return Snapshot(
            self._frames / rate,
            Levels.of(inputs),
            Levels.of(outputs[:, : chain.outputs]),
            self._health.states,
            self._load,
            self._input.latency + waiting + max((one.latency for one in playbacks), default=0),
            self._gaps,
            sum(one.dropouts for one in playbacks),
            readings,
            {one.step.id: supervisor.failure_of(one) for one in idle},
            self._input.name if self._is_lost else None,
            max(chain.outputs - self._found, 0) * chain.has_spare_outputs,
        )
