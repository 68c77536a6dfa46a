"""The live engine: an input, a chain and its sinks, with the threads that they need."""

import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from rtbss.errors import Error, Fault, UsageError, show_traceback
from rtbss.events import Event
from rtbss.host.analysis.doa import DoaTracker
from rtbss.host.analysis.verdict import Verdict
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.details import session_details
from rtbss.host.chain.models import save_model
from rtbss.host.chain.process_settings import one_blas_thread, quick_thread_switches
from rtbss.host.chain.supervisor import Abandoned, Supervisor
from rtbss.host.config.checks import check_setup
from rtbss.host.config.presets import Preset
from rtbss.host.engine.loop import Loop
from rtbss.host.engine.sinks import RealtimeSink
from rtbss.host.engine.snapshot import Snapshot
from rtbss.io.blocks import Block, Input
from rtbss.io.device.devices import find_device
from rtbss.io.device.monitor import Monitor, SourceChannels
from rtbss.io.record.buffered import BufferedSink, Sink
from rtbss.io.record.session import Session

Result = TypeVar("Result")

_POLL_SECONDS = 0.005
_WATCH_SECONDS = 0.1
_HANG_WATCHES = 20  # counted, not timed: a process that was stopped has not hung
_PIPE_HANG_WATCHES = 200


class Engine:
    """Its methods are for one controlling thread. None of them is needed to keep the sound going."""

    def __init__(
        self,
        input: Input,
        channels: list[int],
        chain: Chain,
        supervisor: Supervisor,
        *,
        duration: float | None = None,
        history: float = 0.0,
        positions: ArrayLike | None = None,
    ) -> None:
        """Opens `input`. That and `chain` are the engine's to close. `build_engine` makes the arguments."""
        self.input, self.channels, self.events = input, channels, supervisor.events
        self.details: Mapping[str, Any] = {}
        self.is_provisional = False
        """Whether the preset was picked before there was sound to judge by."""
        self.verdict: Verdict | None = None
        self._recording_verdict: Verdict | None = None
        self._supervisor = supervisor
        self._crash: Fault | None = None
        self._is_stopping = False
        self._ended = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, name="rtbss-watchdog", daemon=True)
        frames = math.inf if duration is None else round(duration * input.samplerate)
        self._loop = Loop(input, channels, chain, supervisor, frames, history)
        self._sinks = self._loop.sinks
        with ExitStack() as opened:
            opened.callback(input.close)
            opened.callback(lambda: self.chain.close())
            self._doa = None if positions is None else DoaTracker(positions, len(channels), input.samplerate)
            opened.enter_context(one_blas_thread())
            opened.enter_context(quick_thread_switches())
            input.open()
            if self._doa is not None:
                self.add_sink(self._doa)
                self.describe(directions=self._doa.degrees)
            self._opened = opened.pop_all()

    @property
    def chain(self) -> Chain:
        """For its preset, setup, outputs and latency."""
        return self._loop.switch.chain

    @property
    def error(self) -> Error | None:
        """The first fault of the input or of a sink."""
        return self._crash or self._loop.error or self._sinks.error

    @property
    def loss(self) -> Fault | None:
        """After `stop`: why the outputs are not all that was asked for, if a plugin was lost."""
        return self._supervisor.loss(self.chain.instances)

    @property
    def snapshot(self) -> Snapshot:
        snapshot = self._loop.snapshot
        if self.verdict is not None and self.verdict.is_separating:
            reading = self.verdict.reading(len(snapshot.outputs.peak))
            snapshot = replace(snapshot, readings={**snapshot.readings, "verdict.separation": reading})
        return snapshot.with_directions(self._doa.degrees) if self._doa else snapshot

    @property
    def recording(self) -> Session | None:
        """For its folder and its frames so far."""
        working = (buffered.sink for buffered in self._sinks.buffered if buffered.error is None)
        return next((sink for sink in working if isinstance(sink, Session)), None)

    @property
    def bypassed(self) -> frozenset[str]:
        """The ids of the plugins that the user has bypassed. A snapshot shows them only a little later."""
        return frozenset(one.step.id for one in self.chain.instances if self._supervisor.is_bypassed(one))

    @property
    def is_monitoring(self) -> bool:
        return self._sinks.is_monitoring

    def start(self) -> None:
        """Sinks that were added before get the very first frame."""
        self._watchdog.start()

    def wait(self, timeout: float | None = None) -> bool:
        """True once the input has ended or failed, or the duration is over."""
        return self._ended.wait(timeout)

    def recent(self, since: int = 0) -> list[tuple[int, Block]]:
        """The blocks of the history from that frame on, each with the frame at which it starts."""
        return [entry for entry in self._loop.history.copy() if entry[0] >= since]

    def set(self, key: str, value: object = True) -> None:
        """Change the live parameter "plugin.parameter", or press that button."""
        self._in_loop(lambda: self.chain.set(key, value))
        self.describe()

    def bypass(self, plugin_id: str, bypassed: bool) -> None:
        self._in_loop(lambda: self._supervisor.bypass(self.chain.find(plugin_id), bypassed))
        self.events.post("change", f"Plugin {plugin_id!r} is {'bypassed' if bypassed else 'back in use'}.")

    def change(self, preset: Preset, sources: int | str) -> None:
        """Crossfade to another chain. If it is refused, the old one runs on."""
        old, rate = self.chain, self.input.samplerate
        new = old.successor(preset, check_setup(rate, len(self.channels), sources))
        self._in_loop(lambda: self._loop.switch.fade_to(new))
        deadline = time.monotonic() + 1 + max(old.latency, new.latency) / rate
        while self._is_running() and self.chain is old and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        self._in_loop(self._loop.switch.cut)  # in case no sound flows
        old.close(keeping=new.instances)
        plugins = ", ".join(step.id for step in preset.chain)
        self.events.post("change", f"The preset is now {preset.name} ({plugins}), for {sources} source(s).")
        self.describe()

    def monitor(self, device: str | None, margin: float | None = None) -> None:
        """Play the monitor mix on that output device, or on none. "default" is the system's."""
        if old := self._in_loop(lambda: self._sinks.swap_monitor(None)):
            old.close()
        if device is not None:
            new = Monitor(find_device(device, "output"), self.input.samplerate, margin, self.events.post)
            self._in_loop(lambda: self._sinks.swap_monitor(new))

    def play_sources(self, device: str | None, margin: float | None = None) -> None:
        """Play each source on its own channel of that output device, or on none."""
        if old := self._in_loop(lambda: self._sinks.swap_source_channels(None)):
            old.close()
        if device is not None:
            found, outputs = find_device(device, "output"), self.chain.outputs
            if found.outputs < outputs and not self.chain.has_spare_outputs:
                raise UsageError(
                    f"{found.name!r} has {found.outputs} channel(s), and there are {outputs} sources. "
                    "Choose an output with a channel for each from `rtbss devices`, or ask for fewer sources."
                )
            new = SourceChannels(found, outputs, self.input.samplerate, margin, self.events.post)
            self._in_loop(lambda: self._sinks.swap_source_channels(new))

    def mix(self, gains: Sequence[float], *, raw: bool = False) -> None:
        """What the monitor plays: the outputs with these gains, or the raw microphone."""
        self._in_loop(lambda: self._sinks.mix.set(gains, raw))

    def add_realtime_sink(self, sink: RealtimeSink) -> None:
        """It is closed along with the engine."""
        self._opened.callback(sink.close)
        self._in_loop(lambda: self._sinks.realtime.append(sink))

    def add_sink(self, sink: Sink) -> None:
        """Give `sink` the aligned sound in a thread of its own."""
        self._add_sink(sink, False, lambda history: None)

    def _add_sink(self, sink: Sink, past: bool, begin: Callable[[list[Block]], None]) -> None:
        """With `past` it gets the history first. `begin` is called with that, between two blocks."""
        buffered = BufferedSink(sink)

        def connect() -> None:
            begin(history := [block for _, block in self.recent()] if past else [])
            self._sinks.add(buffered, history)

        self._in_loop(connect)

    def record(
        self,
        folder: Path,
        *,
        encoding: str = "float",
        overwrite: bool = False,
        past: bool = False,
        mix: bool = False,
    ) -> None:
        if self.recording is not None:
            raise UsageError("A recording is under way. Stop it first.")
        earlier = sum(block.frames for _, block in self.recent()) / self.input.samplerate if past else 0
        started = datetime.now().astimezone() - timedelta(seconds=earlier)
        session = Session(
            folder,
            self.input.samplerate,
            self._details() | {"started": started.isoformat(timespec="seconds")},
            sources=1 if self.chain.has_spare_outputs else self.chain.outputs,
            input_channels=len(self.channels),
            encoding=encoding,
            overwrite=overwrite,
            mix=mix,
        )

        def begin(history: list[Block]) -> None:
            start = self._loop.published - sum(block.frames for block in history)
            idle = [
                Event("plugin-failed" if why else "change", f"Plugin {name!r} is bypassed. {why}".strip())
                for name, why in self.snapshot.bypassed.items()
            ]
            session.note_events(idle)
            session.follow(self.events.reader(start))

        if self.verdict is not None and self._is_running():
            self._recording_verdict = self.verdict.for_recording()
            self._add_sink(self._recording_verdict, past, lambda history: None)
        self._add_sink(session, past, begin)

    def stop_recording(self) -> None:
        for buffered in self._sinks.buffered:
            if isinstance(buffered.sink, Session) or buffered.sink is self._recording_verdict:
                self._finish(buffered)

    def describe(self, **details: Any) -> None:
        """Add to session.json, of this recording and later ones. `names` are the sources' names."""
        self.details = {**self.details, **details}
        if (session := self.recording) is not None:
            session.details = {**session.details, **self._details()}

    def save_model(self, path: str | os.PathLike[str], *, keeps_previous: bool = False) -> None:
        save_model(path, self.chain.instances, keeps_previous=keeps_previous)

    def stop(self) -> None:
        """End the sound and finish the files. The model can still be saved."""
        self._is_stopping = True
        self._in_loop(self._loop.stop)
        if self._watchdog.ident is not None:
            self._watchdog.join()
        for buffered in self._sinks.buffered:
            self._finish(buffered)
        self.monitor(None)
        self.play_sources(None)

    def close(self) -> None:
        with self._opened:
            self.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _finish(self, buffered: BufferedSink) -> None:
        if isinstance(buffered.sink, Session) and (error := self._crash or self._loop.error):
            buffered.sink.note_events([Event("run-failed", str(error), buffered.sink.frames)])
        buffered.close(complete=self._crash is None)
        self._in_loop(lambda: self._sinks.remove(buffered))

    def _details(self) -> dict[str, Any]:
        read = self._in_loop(lambda: session_details(self.chain, self.input.name, self.channels, live=True))
        return read | dict(self.details)

    def _is_running(self) -> bool:
        return self._watchdog.ident is not None and not self._ended.is_set()

    def _in_loop(self, command: Callable[[], Result]) -> Result:
        """The one route into the loop: run `command` between two blocks, and wait for its outcome."""
        outcome: Future[Result] = Future()
        self._loop.commands.put((command, outcome))
        while self._is_running() and not outcome.done():
            wait([outcome], _POLL_SECONDS)
        if not outcome.done():
            self._loop.run_commands()
        return outcome.result()

    def _process(self) -> None:
        try:
            with suppress(Abandoned):
                self._loop.run()
        except Exception as error:
            show_traceback(error)
            self._crash = Fault(f"The engine failed: {error!r}. Report this.")

    def _patience(self) -> int:
        """A pipe loses nothing by waiting."""
        return _PIPE_HANG_WATCHES if self.input.waits and not self._is_stopping else _HANG_WATCHES

    def _watch(self) -> None:
        """Run the processing thread, and a new one whenever a plugin hangs in it."""
        supervisor, has_hung = self._supervisor, True
        while has_hung:
            thread = threading.Thread(target=self._process, name="rtbss-processing", daemon=True)
            thread.start()
            call, watches, has_hung = None, 0, False
            while thread.is_alive() and not has_hung:
                thread.join(_WATCH_SECONDS)
                call, watches = supervisor.call, watches + 1 if supervisor.call is call else 0
                if (
                    call is not None
                    and watches >= self._patience()
                    and (has_hung := supervisor.abandon(call))
                ):
                    self._loop.lose_block()
        self._ended.set()
