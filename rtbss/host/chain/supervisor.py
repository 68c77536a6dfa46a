"""The one owner of bypass and failure in a live run. Every call into a plugin passes through here.

A plugin that fails is bypassed, and after a while it gets a trial: it is called again, and is heard again
only once it has worked for a moment. A trial that fails doubles the wait, and nobody is told of it.
"""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from rtbss.audio import Audio
from rtbss.errors import Error, Fault
from rtbss.events import EventQueue
from rtbss.host.chain.instance import PluginInstance
from rtbss.plugin import Reading

Result = TypeVar("Result")

FADE_SECONDS = 0.02
_MAX_OVERRUN_SECONDS, _MAX_TRIAL_OVERRUN_SECONDS = 2.0, 0.4
_LONGEST_COUNTED = 0.25  # of one call's time beyond its audio: the whole process may have been stopped
FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 5.0, 120.0
_TRIAL_SECONDS = 0.25  # beyond the plugin's latency, for which it gives out sound from before it failed
_FORGIVING_SECONDS = 60


class Abandoned(BaseException):
    """Raised in a thread that comes back from a plugin after another thread has taken its place."""


@dataclass(eq=False)
class Call:
    instance: PluginInstance


class _State:
    """Times are in seconds of sound."""

    def __init__(self, instance: PluginInstance) -> None:
        self.is_bypassed = self.is_stuck = False
        self.failure = ""
        """Why the plugin is not heard."""
        self.is_hanging = self.is_on_trial = False
        self.clock = self.failed_at = self.wait = self.trial_ends = 0.0
        self.wet_share, self.overrun = 1.0, 0.0
        channels, outputs = instance.plugin.setup.channels, instance.plugin.outputs
        self.dry_routes = np.arange(outputs) if outputs == channels else np.zeros(outputs, int)
        can_be_spare = instance.plugin.counts_sources and not instance.plugin.outputs_are_channels
        self.in_use = 1 if can_be_spare else outputs
        """A bypass leaves the outputs beyond these silent, or each would pass for a source that was found."""
        self.dry_line = np.zeros((instance.latency, channels), np.float32)


class Supervisor:
    def __init__(self, events: EventQueue, *, is_timed: bool) -> None:
        """If it `is_timed`, a plugin that is slower than real time is bypassed."""
        self.events = events
        self.call: Call | None = None
        """The one that is under way, for the watchdog."""
        self._is_timed, self._lock = is_timed, threading.Lock()
        self._states: WeakKeyDictionary[PluginInstance, _State] = WeakKeyDictionary()
        self._crashed = ""

    def bypass(self, instance: PluginInstance, is_bypassed: bool) -> None:
        self._state(instance).is_bypassed = is_bypassed

    def is_bypassed(self, instance: PluginInstance) -> bool:
        """By the user."""
        return self._state(instance).is_bypassed

    def is_heard(self, instance: PluginInstance) -> bool:
        state = self._state(instance)
        return not (state.is_bypassed or state.failure)

    def failure_of(self, instance: PluginInstance) -> str:
        return self._state(instance).failure

    def loss(self, instances: Iterable[PluginInstance]) -> Fault | None:
        """At the end: why the outputs are not what was asked for. A stall that passed is no such reason."""
        lost = self._crashed
        for instance in instances:
            lost = lost or (instance.step.id if self.failure_of(instance) else "")
            if not lost and instance.learner and instance.learner.has_given_out:
                return Fault(f"Plugin {instance.step.id!r} could not learn. Try another preset.")
        text = f"Plugin {lost!r} was lost, and while it was bypassed the outputs carried its input."
        return Fault(f"{text} Try another preset.") if lost else None

    def process(self, instance: PluginInstance, block: Audio) -> Audio:
        """The plugin's output, or its input with the same delay, faded between the two."""
        state, rate = self._state(instance), instance.plugin.setup.samplerate
        is_due = state.failure and state.clock >= state.failed_at + state.wait
        if is_due and not (state.is_hanging or state.is_on_trial):
            state.is_on_trial, state.overrun = True, 0
            state.trial_ends = state.clock + instance.latency / rate + _TRIAL_SECONDS
        wet = self._timed(instance, state, block)
        if wet is not None and state.in_use < wet.shape[1]:
            state.in_use += int(np.flatnonzero(wet[:, state.in_use :].any(axis=0)).max(initial=-1)) + 1
        delayed = np.concatenate([state.dry_line, block])
        state.dry_line = delayed[len(block) :]
        if wet is not None and state.wet_share == 1 and not state.is_bypassed:
            return wet
        dry = delayed[: len(block), state.dry_routes]
        dry[:, state.in_use :] = 0
        if wet is None or state.failure:
            return dry
        steps = np.arange(1, len(block) + 1, dtype=np.float32)[:, None] / np.float32(FADE_SECONDS * rate)
        shares = (state.wet_share + (-steps if state.is_bypassed else steps)).clip(0, 1)
        state.wet_share = float(shares[-1, 0])
        return dry + shares * (wet - dry)

    def _timed(self, instance: PluginInstance, state: _State, block: Audio) -> Audio | None:
        name, seconds, began = (
            instance.step.id,
            len(block) / instance.plugin.setup.samplerate,
            time.perf_counter(),
        )
        has_passed = state.is_on_trial and state.clock >= state.trial_ends
        state.clock += seconds
        if (wet := self._attempt(instance, lambda: instance.process(block))) is None:
            return None
        late = (time.perf_counter() - began - seconds) * self._is_timed
        state.overrun = max(state.overrun + min(late, _LONGEST_COUNTED), 0)
        if state.overrun > (_MAX_TRIAL_OVERRUN_SECONDS if state.is_on_trial else _MAX_OVERRUN_SECONDS):
            self._fail(instance, f"Plugin {name!r} is slower than real time. Try a lower rate.")
        elif has_passed and not state.overrun:
            state.failure, state.is_on_trial, state.failed_at = "", False, state.clock
            self.events.post("recovered", f"Plugin {name!r} works again.")
        return wet

    def readings(self, instance: PluginInstance) -> list[Reading]:
        state = self._state(instance)
        was_stuck, state.is_stuck = state.is_stuck, bool(instance.learner and instance.learner.is_stuck)
        if state.is_stuck and not (was_stuck or state.failure):
            text = f"Plugin {instance.step.id!r} hangs in learning. Its last model stays in use."
            self.events.post("learner-stuck", text)
        return self._attempt(instance, instance.readings) or []

    def diagnose(self, instance: PluginInstance) -> None:
        if not self.is_bypassed(instance):
            self._attempt(instance, instance.diagnose)

    def abandon(self, call: Call) -> bool:
        """[watchdog] Give up on a call that hangs. False if it has just returned after all."""
        with self._lock:
            if self.call is not call:
                return False
            self.call, self._state(call.instance).is_hanging = None, True
        text = (
            f"Plugin {call.instance.step.id!r} hangs. If that lasts, try another preset, and tell its author."
        )
        self._fail(call.instance, text, is_stall=True)
        return True

    def _attempt(self, instance: PluginInstance, action: Callable[[], Result]) -> Result | None:
        """None if the plugin fails, or has failed and is not on trial."""
        state = self._state(instance)
        if state.failure and not state.is_on_trial:
            return None
        self.call = call = Call(instance)
        result, failure = None, ""
        try:
            result = action()
        except BaseException as error:  # sys.exit() in a plugin too
            failure = str(error if isinstance(error, Error) else instance.fault(error))
        with self._lock:
            if self.call is not call:
                state.is_hanging = False
                raise Abandoned
            self.call = None
        if failure:
            self._crashed = self._crashed or instance.step.id
            self._fail(instance, failure)
        return result

    def _fail(self, instance: PluginInstance, failure: str, *, is_stall: bool = False) -> None:
        state = self._state(instance)
        if not state.failure:
            self.events.post("plugin-failed", f"{failure} It is bypassed, and will be tried again.")
        is_first = not state.failure and (
            not state.failed_at or state.clock > state.failed_at + _FORGIVING_SECONDS
        )
        wait = 0 if is_first else min(2 * state.wait, _LONGEST_WAIT_SECONDS)
        state.wait = 0 if is_first and is_stall else max(wait, FIRST_WAIT_SECONDS)
        state.failure, state.failed_at, state.is_on_trial, state.wet_share = failure, state.clock, False, 0

    def _state(self, instance: PluginInstance) -> _State:
        return self._states.get(instance) or self._states.setdefault(instance, _State(instance))
