"""One running plugin: its parameters, its hops and its learner."""

import dis
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio, finite
from rtbss.errors import TRACEBACK_VARIABLE, Error, Fault, UsageError, show_traceback
from rtbss.events import EventQueue
from rtbss.host.chain.alignment import BLOCK_FRAMES, concatenate, join_activity, process_aligned
from rtbss.host.chain.bursts import BurstGuard, is_guarded
from rtbss.host.chain.learners import STUCK_SECONDS, Learner, ThreadedLearner
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.config.presets import Step
from rtbss.host.config.remedies import remedy_for
from rtbss.host.loader.parameters import check_value, find_parameter
from rtbss.host.loader.registry import load_plugin
from rtbss.io.blocks import Block
from rtbss.plugin import Plugin, Reading, Recording, Setup

_DIMENSIONS = {"number": (0, 1), "per-output": (1,), "curves": (1, 2)}
_JUDGING_SECONDS = 0.01
_MAX_DIAGNOSES = 50
_LIBRARIES = {"numba", "numpy", "scipy", "sklearn", "torch", *sys.stdlib_module_names}


class PluginInstance:
    """Takes blocks of any length, and gives the plugin the same hops however they were cut."""

    def __init__(
        self, step: Step, setup: Setup, *, events: EventQueue | None = None, threaded: bool = False
    ) -> None:
        self.step, self._events = step, events or EventQueue()
        self.plugin = plugin = self._activate(setup)
        waiting = max(plugin.hop - 1, 0)
        self.latency = plugin.latency + waiting
        self._unprocessed = np.zeros((0, setup.channels), np.float32)
        self.activity: Audio | None = None
        """The plugin's judgement of who speaks in the frames that `process` last returned."""
        # That judgement travels through the buffering as further columns of the outputs.
        self._undelivered = np.zeros(
            (waiting, plugin.outputs * (1 + plugin.labels_from_activity)), np.float32
        )
        self._judgement, self._unjudged = np.zeros(plugin.outputs, np.float32), 0
        self._guard = BurstGuard(step.id, plugin, self.latency, self._events) if is_guarded(plugin) else None
        self._diagnosed: set[str] = set()
        self.learner: Learner | None = None
        if plugin.learn_interval:
            self.learner = ThreadedLearner(plugin, self._report_update) if threaded else Learner(plugin)

    def _report_update(self, error: BaseException) -> None:
        show_traceback(error)
        text = f"Plugin {self.step.id!r} failed in an update: {error!r}. Its last model stays in use."
        self._events.post("update-failed", text)

    def _activate(self, setup: Setup) -> Plugin:
        kind = load_plugin(self.step.plugin)
        params = {parameter.name: parameter.default for parameter in kind.parameters} | dict(self.step.params)
        with self.wrap_plugin_errors(refusals=_always):
            plugin = kind(setup, MappingProxyType(params))
        counts = [getattr(plugin, name, None) for name in ("outputs", "hop", "latency", "learn_interval")]
        is_whole = all(isinstance(count, int | np.integer) and count >= 0 for count in counts)
        if not (is_whole and counts[0] and getattr(plugin, "setup", None) == setup):
            raise Fault(
                f"Plugin {self.step.id!r} is not set up. Its __init__ must call "
                "super().__init__(setup, params), and set outputs, hop and latency to whole numbers."
            )
        if plugin.learn_interval and not plugin.hop:
            raise Fault(f"Plugin {self.step.id!r} has a learn_interval but no hop. Tell its author.")
        return plugin

    @contextmanager
    def wrap_plugin_errors(self, *, refusals: Callable[[ValueError], bool] | None = None) -> Iterator[None]:
        """Turn what the plugin raises into an error that names it. `refusals` picks those for the user."""
        try:
            yield
        except Error:
            raise
        except Exception as error:
            if refusals and isinstance(error, ValueError) and refusals(error):
                raise UsageError(f"{self.step.id}: {error}") from error
            raise self.fault(error) from error

    def fault(self, error: BaseException) -> Fault:
        show_traceback(error)
        return Fault(
            f"Plugin {self.step.id!r} failed: {error!r}. Try another preset, and tell its author. "
            f"{TRACEBACK_VARIABLE}=1 in the environment shows where it failed."
        )

    def process(self, block: Audio) -> Audio:
        """(frames, channels) to (frames, outputs), `latency` frames late."""
        try:
            made = self._run_hops(block) if self.plugin.hop else self._checked(self._run(block))
        except Exception as error:
            raise self.fault(error) from error
        if self.plugin.labels_from_activity:
            made, self.activity = np.hsplit(made, 2)
        return self._guard.process(block, made) if self._guard else np.ascontiguousarray(made)

    def _run_hops(self, block: Audio) -> Audio:
        hop, audio = self.plugin.hop, np.concatenate([self._unprocessed, block])
        whole = len(audio) - len(audio) % hop
        hops = [self._run(audio[start : start + hop]) for start in range(0, whole, hop)]
        ready = self._checked(np.concatenate([self._undelivered, *hops]))
        self._unprocessed, self._undelivered = audio[whole:], ready[len(block) :]
        return ready[: len(block)]

    def _run(self, block: Audio) -> Audio:
        # Copies both ways: the input is being recorded, and the plugin may reuse its buffer.
        out = np.array(self.plugin.process(block.copy()), np.float32)
        if out.shape != (len(block), self.plugin.outputs):
            raise ValueError(f"process returned shape {out.shape}, not {(len(block), self.plugin.outputs)}")
        if (activity := self._judge(out)) is not None:
            out = np.hstack([out, activity])
        if self.learner:
            self.learner.push(block)
        return out

    def _checked(self, made: Audio) -> Audio:
        if not np.isfinite(made[:, : self.plugin.outputs]).all():
            raise ValueError("process returned NaN or infinity")
        return made

    def _judge(self, out: Audio) -> Audio | None:
        """The reading "activity" for each frame and output that the plugin has just made."""
        if not self.plugin.labels_from_activity:
            return None
        self._unjudged += len(out)
        if self._unjudged >= _JUDGING_SECONDS * self.plugin.setup.samplerate:
            self._judgement, self._unjudged = np.full(self.plugin.outputs, np.nan, np.float32), 0
            for reading in self.plugin.readings():
                if getattr(reading, "name", "") == "activity" and (checked := check_reading(reading)):
                    values = checked.values.ravel()[: self.plugin.outputs]
                    self._judgement[:], self._judgement[: len(values)] = 0, values
        return np.broadcast_to(self._judgement[: out.shape[1]], out.shape)

    def render(self, recording: Recording) -> Iterator[Block]:
        """The plugin's whole-signal form, or its live form where it has no other."""
        recording = _Conditioned(recording, self.plugin.setup.channels)
        with self.wrap_plugin_errors(refusals=_is_deliberate):
            if (parts := self.plugin.render(recording)) is None:
                yield from process_aligned(self, recording)
            else:
                blocks = self._gather(parts, recording)
                yield from self._guard.render(blocks, recording) if self._guard else blocks

    def _gather(self, parts: Iterable[Audio], recording: Recording) -> Iterator[Block]:
        """Checks what `render` yields, and joins it into long blocks: each costs a write to every file."""
        plugin, frames, given = self.plugin, 0, 0
        widths = range(1 if plugin.setup.sources is None else plugin.outputs, plugin.outputs + 1)
        gathered: list[tuple[Audio, Audio | None]] = []
        for part in parts:
            out = np.array(part, np.float32)
            if out.ndim != 2 or out.shape[1] not in widths:
                raise RuntimeError(f"render gave shape {out.shape}, not (frames, {plugin.outputs})")
            if not np.isfinite(out).all():
                raise RuntimeError("render gave NaN or infinity")
            gathered.append((out, self._judge(out)))
            if (frames := frames + len(out)) > len(recording):
                break
            if frames - given >= min(BLOCK_FRAMES, len(recording) - given) > 0:
                outputs = concatenate([out for out, _ in gathered])
                yield Block(len(outputs), None, outputs, activity=join_activity(gathered))
                gathered, given = [], frames
        if frames != len(recording):
            raise RuntimeError(f"render gave {frames} frames for {len(recording)}")

    def diagnose(self) -> None:
        """Post each of the plugin's doubts about the result, once."""
        with self.wrap_plugin_errors():
            doubts = {str(name): str(text) for name, text in self.plugin.diagnose().items()}
        for name, text in doubts.items():
            if name not in self._diagnosed and len(self._diagnosed) < _MAX_DIAGNOSES:
                self._diagnosed.add(name)
                is_limited = self.plugin.counts_sources and self.plugin.setup.sources is not None
                self._events.advise(name, text, remedy_for(self.step.plugin, name, is_limited=is_limited))

    def readings(self) -> list[Reading]:
        """Those that are well formed. Any other could end a recording, in the front end that shows it."""
        with self.wrap_plugin_errors():
            return list(filter(None, map(check_reading, self.plugin.readings())))

    def learn_example(self, number: int, audio: Audio) -> None:
        """`number` counts from 1."""
        if number not in range(1, self.plugin.outputs + 1):
            raise UsageError(f"An example needs an output from 1 to {self.plugin.outputs}, not {number!r}.")
        with self.wrap_plugin_errors(refusals=_always), one_blas_thread():
            self.plugin.learn_example(int(number) - 1, audio)

    def import_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        with self.wrap_plugin_errors(refusals=_always):
            self.plugin.import_model(arrays)

    def set(self, name: str, value: object) -> None:
        """Change a live parameter, or press a button."""
        parameter = find_parameter(self.plugin.parameters, self.step.id, name)
        if parameter.button:
            value = self.plugin.params[name] + 1
        elif parameter.live:
            value = check_value(parameter, value, self.step.id)
            self.step = self.step.with_params({name: value})
        else:
            raise UsageError(f"{self.step.id}.{name} cannot change while sound runs. Set it at the start.")
        self.plugin.params = MappingProxyType({**self.plugin.params, name: value})

    def export_model(self) -> Mapping[str, NDArray[Any]]:
        with ExitStack() as held, self.wrap_plugin_errors():
            if learner := self.learner:
                if learner.is_stuck or not learner.busy.acquire(timeout=STUCK_SECONDS):
                    raise Fault(f"Plugin {self.step.id!r} hangs in learning, so its model cannot be saved.")
                held.callback(learner.busy.release)
            arrays = {name: np.array(array) for name, array in self.plugin.export_model().items()}
            if objects := [name for name, array in arrays.items() if array.dtype.hasobject]:
                raise TypeError(f"export_model gave Python objects as {objects[0]!r}, and not a plain array")
            return arrays

    def close(self) -> None:
        if self.learner:
            self.learner.close()
        with self.wrap_plugin_errors():
            self.plugin.close()


def _always(error: ValueError) -> bool:
    return True


def _is_deliberate(error: ValueError) -> bool:
    """Whether a `raise` of the plugin's own made it, and not a misused operator or library."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None or trace.tb_frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        return False
    return dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"


def check_reading(reading: object) -> Reading | None:
    """The reading with arrays of floats, or None if it is not of the kind that it claims."""
    if not isinstance(reading, Reading):
        return None
    texts = reading.name, reading.kind, reading.unit, reading.axis_unit
    try:
        values = np.asarray(reading.values, float)
        axis = None if reading.axis is None else np.asarray(reading.axis, float).ravel()
    except (TypeError, ValueError):
        return None
    fits = all(isinstance(text, str) for text in texts) and values.ndim in _DIMENSIONS.get(reading.kind, ())
    return replace(reading, values=values, axis=axis) if fits else None


class _Conditioned:
    """A recording as a plugin expects it: finite, with the spare outputs of "auto" put back as silence."""

    def __init__(self, recording: Recording, channels: int) -> None:
        self._recording, self._channels = recording, channels

    def __len__(self) -> int:
        return len(self._recording)

    def __getitem__(self, frames: slice) -> Audio:
        audio = finite(self._recording[frames])
        return np.pad(audio, ((0, 0), (0, self._channels - audio.shape[1])))  # never the caller's own array
