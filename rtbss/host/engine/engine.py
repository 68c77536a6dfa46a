"""The live engine: an input, a chain, and whatever listens or records, with the threads that they need."""

import math
import os
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from rtbss.errors import Error, Fault, UsageError, unknown
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.chain.chain import Chain
from rtbss.host.config.checks import checked_setup
from rtbss.host.analysis.doa import Compass
from rtbss.host.builder.recording import session_details
from rtbss.host.engine.loop import Loop, Outlet
from rtbss.host.chain.models import save_model
from rtbss.host.engine.crossfade import Abandoned, Pipeline
from rtbss.host.config.presets import Preset
from rtbss.host.chain.supervisor import Rack
from rtbss.host.engine.snapshot import Snapshot
from rtbss.io.record.buffered import Background, Writer
from rtbss.io.device.devices import find_device
from rtbss.io.device.monitor import MARGIN_SECONDS, Monitor
from rtbss.io.blocks import Input, Piece
from rtbss.io.record.pipe import PipeClosed
from rtbss.io.record.session import Session

_WATCH_SECONDS = 0.1
_HANG_WATCHES = 20  # counted, not timed: a process that was stopped has not hung
_SWITCH_SECONDS = 0.0005  # Python's 5 ms would let any busy thread hold the processing thread up


class Engine:
    """Its methods are for one controlling thread. None of them is needed to keep the sound going."""

    def __init__(
        self,
        source: Input,
        preset: Preset,
        sources: int | str,
        *,
        channels: Sequence[int] | None = None,
        model: str | os.PathLike[str] | None = None,
        examples: Mapping[int, ArrayLike] | None = None,
        duration: float | None = None,
        history: float = 0.0,
        positions: ArrayLike | None = None,
    ) -> None:
        """Build and compile the chain, then open `source`, which is the engine's to close from now on.

        `channels` count from 0. `history` is the seconds kept for `recent` and for recording the past.
        With `positions`, (channels, 3) in metres, snapshots and recordings have each source's direction.
        """
        self.source = source
        self.channels = list(range(source.channels) if channels is None else channels)
        self.error: Error | None = None
        """The first fault of the input or of a writer."""
        self.details: Mapping[str, Any] = {}
        self._session: Session | None = None
        self._writers: list[Background] = []
        self._monitor: Monitor | None = None  # to close it here, once the loop has dropped one that failed
        self._ended = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="rtbss-watchdog", daemon=True)
        with ExitStack() as opened:
            opened.callback(source.close)
            setup = checked_setup(source.samplerate, len(self.channels), sources)
            self._compass = (
                None if positions is None else Compass(positions, setup.channels, setup.samplerate)
            )
            self._rack = Rack(Chain(preset, setup, model=model, examples=examples, threaded=True))
            opened.callback(lambda: self._rack.close())
            opened.enter_context(one_blas_thread())
            opened.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_SECONDS)
            frames = math.inf if duration is None else round(duration * source.samplerate)
            pipeline = Pipeline(self._rack, timed=not source.waits)
            self._loop = Loop(source, self.channels, pipeline, frames=frames, history=history)
            source.open()
            if self._compass is not None:
                self.add_writer(self._compass)
                self.describe(directions=self._compass.degrees)
            self._opened = opened.pop_all()

    @property
    def chain(self) -> Chain:
        """For its preset, setup, outputs and latency."""
        return self._rack.chain

    @property
    def snapshot(self) -> Snapshot:
        return self._compass.added_to(self._loop.snapshot) if self._compass else self._loop.snapshot

    @property
    def recording(self) -> Session | None:
        """For its folder and its frames so far."""
        return (
            self._session if any(w.writer is self._session and not w.error for w in self._writers) else None
        )

    def start(self) -> None:
        """Writers and recordings that were added before get the very first frame."""
        self._watcher.start()

    def wait(self, timeout: float | None = None) -> bool:
        """True once the input has ended or failed, or the duration is over."""
        return self._ended.wait(timeout)

    def notices(self) -> list[str]:
        """What the user should be told, since the last call."""
        for writer in [writer for writer in self._writers if writer.error]:
            self.remove_writer(writer)
        return [self._loop.notices.popleft() for _ in range(len(self._loop.notices))]

    def recent(self, since: int = 0) -> list[tuple[int, Piece]]:
        """The pieces of the history from that frame on, each with the frame at which it starts."""
        return [entry for entry in self._loop.history.copy() if entry[0] >= since]

    def set(self, key: str, value: object = True) -> None:
        """Change the live parameter "plugin.parameter", or press that button."""
        self.chain.set(key, value)
        self.describe()

    def bypass(self, plugin_id: str, bypassed: bool) -> None:
        slots = {slot.stage.step.id: slot for slot in self._rack.slots}
        if plugin_id not in slots:
            raise unknown("plugin in the chain", plugin_id, slots)
        slots[plugin_id].bypassed = bypassed

    @property
    def bypassed(self) -> frozenset[str]:
        """The ids of the plugins that the user has bypassed. A snapshot shows them only a little later."""
        return frozenset(slot.stage.step.id for slot in self._rack.slots if slot.bypassed)

    def change(self, preset: Preset, sources: int | str) -> None:
        """Glide to another chain. If it is refused, the old one runs on."""
        old = self._rack
        setup = checked_setup(self.source.samplerate, len(self.channels), sources)
        new, done = old.successor(preset, setup), threading.Event()
        self._rack = new
        self._in_loop(lambda: self._loop.pipeline.replace(new, done.set))
        if self._is_running():
            done.wait(1 + max(old.chain.latency, new.chain.latency) / setup.samplerate)
        self._in_loop(self._loop.pipeline.hurry)  # in case no sound flows
        old.close(new.shared)
        self.describe()

    def listen(self, device: str | None, margin: float = MARGIN_SECONDS) -> None:
        """Monitor on that output device, or on none. "default" is the system's."""
        if (old := self._monitor) is not None:
            self._in_loop(lambda: setattr(self._loop, "monitor", None))
            self._monitor = None
            old.close()
        if device is not None:
            self._monitor = self._loop.monitor = Monitor(
                find_device(device, "output"), self.source.samplerate, margin
            )

    @property
    def is_listening(self) -> bool:
        return self._loop.monitor is not None

    def mix(self, gains: Sequence[float], *, raw: bool = False) -> None:
        """What the monitor plays: the outputs with these gains, or the raw microphone."""
        self._loop.mix.gains, self._loop.mix.raw = tuple(gains), raw

    def add_outlet(self, outlet: Outlet) -> None:
        self._loop.outlets += (outlet,)

    def add_writer(self, writer: Writer, *, past: bool = False) -> Background:
        """Give `writer` the aligned sound in a thread of its own. With `past`, the history first."""
        background = Background(writer)

        def attach() -> None:
            for _, piece in self._loop.history if past else ():
                background.put(piece)
            self._loop.writers.append(background)

        self._writers.append(background)
        self._in_loop(attach)
        return background

    def remove_writer(self, background: Background) -> None:
        """Let it finish."""
        self._writers.remove(background)
        self._in_loop(lambda: self._loop.writers.remove(background))
        background.close()
        if isinstance(background.error, PipeClosed):
            self._loop.stopping.set()
        elif background.error is not None:
            self.error = self.error or background.error
            self._loop.notices.append(str(background.error))

    def record(
        self, folder: Path, *, encoding: str = "float", overwrite: bool = False, past: bool = False
    ) -> None:
        if self.recording is not None:
            raise UsageError("A recording is under way. Stop it first.")
        earlier = sum(piece.frames for _, piece in self.recent()) / self.source.samplerate if past else 0
        started = datetime.now().astimezone() - timedelta(seconds=earlier)
        self._session = Session(
            folder,
            self.source.samplerate,
            self._details() | {"started": started.isoformat(timespec="seconds")},
            sources=self.chain.outputs if self.chain.setup.sources else 1,
            input_channels=len(self.channels),
            encoding=encoding,
            overwrite=overwrite,
        )
        self.add_writer(self._session, past=past)

    def stop_recording(self) -> None:
        for background in [background for background in self._writers if background.writer is self._session]:
            self.remove_writer(background)

    def describe(self, **details: Any) -> None:
        """Add to session.json, of this recording and later ones. `names` are the sources' names."""
        self.details = {**self.details, **details}
        if self._session is not None:
            self._session.details = {**self._session.details, **self._details()}

    def save_model(self, path: str | os.PathLike[str]) -> None:
        save_model(path, self.chain.stages)

    def stop(self) -> None:
        """End the sound and finish the files. The model can still be saved."""
        self._loop.stopping.set()
        if self._watcher.ident is not None:
            self._watcher.join()
        for background in list(self._writers):
            self.remove_writer(background)
        self.listen(None)

    def close(self) -> None:
        with self._opened:
            self.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _details(self) -> dict[str, Any]:
        return session_details(self.chain, self.source.name, self.channels, live=True) | dict(self.details)

    def _is_running(self) -> bool:
        return self._watcher.ident is not None and not self._ended.is_set()

    def _in_loop(self, action: Callable[[], object]) -> None:
        """Do it between two blocks, and wait until it is done."""
        done = threading.Event()

        def command() -> None:
            action()
            done.set()

        self._loop.commands.put(command)
        while self._is_running() and not done.wait(0.005):
            pass
        while not done.is_set():
            self._loop.commands.get()()

    def _process(self) -> None:
        try:
            with suppress(Abandoned):
                self._loop.run()
        except Exception as error:
            self.error = (
                error if isinstance(error, Error) else Fault(f"The engine failed: {error!r}. Report this.")
            )

    def _watch(self) -> None:
        """Run the processing thread, and a new one whenever a plugin hangs in it."""
        pipeline, hung = self._loop.pipeline, True
        while hung:
            thread = threading.Thread(target=self._process, name="rtbss-processing", daemon=True)
            thread.start()
            call, watches, hung = None, 0, False
            while thread.is_alive() and not hung:
                thread.join(_WATCH_SECONDS)
                call, watches = pipeline.inside, watches + 1 if pipeline.inside is call else 0
                if call is not None and watches >= _HANG_WATCHES:
                    hung = True
                    pipeline.abandon(*call)
        self._ended.set()
