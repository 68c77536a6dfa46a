"""The one owner of bypass and failure in a live run. Every call into a plugin passes through here."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from rtbss.audio import Audio
from rtbss.errors import Error
from rtbss.events import EventQueue
from rtbss.host.chain.instance import PluginInstance
from rtbss.plugin import Reading

Result = TypeVar("Result")

FADE_SECONDS = 0.02
_MAX_OVERRUN_SECONDS = 2.0
_LONGEST_COUNTED = 0.25  # of one call's time beyond its audio: the whole process may have been stopped


class Abandoned(BaseException):
    """Raised in a thread that comes back from a plugin after another thread has taken its place."""


@dataclass(eq=False)
class Call:
    instance: PluginInstance
    frames: int


class _State:
    def __init__(self, instance: PluginInstance) -> None:
        self.is_bypassed = self.is_stuck = False
        self.failure = ""
        """Why the plugin is not called."""
        self.wet_share, self.overrun = 1.0, 0.0
        channels, outputs = instance.plugin.setup.channels, instance.plugin.outputs
        self.dry_routes = np.arange(outputs) if outputs == channels else np.zeros(outputs, int)
        self.dry_line = np.zeros((instance.latency, channels), np.float32)


class Supervisor:
    def __init__(self, events: EventQueue, *, is_timed: bool) -> None:
        """If it `is_timed`, a plugin that is slower than real time is bypassed."""
        self.events = events
        self.call: Call | None = None
        """The one that is under way, for the watchdog."""
        self._is_timed, self._lock = is_timed, threading.Lock()
        self._states: WeakKeyDictionary[PluginInstance, _State] = WeakKeyDictionary()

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

    def process(self, instance: PluginInstance, block: Audio) -> Audio:
        """The plugin's output, or its input with the same delay, faded between the two."""
        state, rate, began = self._state(instance), instance.plugin.setup.samplerate, time.monotonic()
        wet = self._attempt(Call(instance, len(block)), lambda: instance.process(block))
        late = time.monotonic() - began - len(block) / rate
        state.overrun = max(state.overrun + min(late, _LONGEST_COUNTED), 0)
        if self._is_timed and state.overrun > _MAX_OVERRUN_SECONDS and not state.failure:
            self._fail(instance, f"Plugin {instance.step.id!r} is slower than real time. Try a lower rate.")
        delayed = np.concatenate([state.dry_line, block])
        state.dry_line = delayed[len(block) :]
        if wet is not None and state.wet_share == 1 and not state.is_bypassed:
            return wet
        dry = delayed[: len(block), state.dry_routes]
        if wet is None:
            return dry
        steps = np.arange(1, len(block) + 1, dtype=np.float32)[:, None] / np.float32(FADE_SECONDS * rate)
        shares = (state.wet_share + (-steps if state.is_bypassed else steps)).clip(0, 1)
        state.wet_share = float(shares[-1, 0])
        return dry + shares * (wet - dry)

    def readings(self, instance: PluginInstance) -> list[Reading]:
        state = self._state(instance)
        was_stuck, state.is_stuck = state.is_stuck, bool(instance.learner and instance.learner.is_stuck)
        if state.is_stuck and not (was_stuck or state.failure):
            text = f"Plugin {instance.step.id!r} hangs in learning. Its last model stays in use."
            self.events.post("learner-stuck", text)
        return self._attempt(Call(instance, 0), instance.readings) or []

    def diagnose(self, instance: PluginInstance) -> None:
        if self.is_heard(instance):
            self._attempt(Call(instance, 0), instance.diagnose)

    def abandon(self, call: Call) -> bool:
        """[watchdog] Give up on a call that hangs. False if it has just returned after all."""
        with self._lock:
            if self.call is not call:
                return False
            self.call = None
        name = call.instance.step.id
        self._fail(call.instance, f"Plugin {name!r} hangs. Try another preset, and tell its author.")
        return True

    def _attempt(self, call: Call, action: Callable[[], Result]) -> Result | None:
        """None if the plugin fails, or has failed."""
        if self.failure_of(call.instance):
            return None
        self.call, result, failure = call, None, ""
        try:
            result = action()
        except BaseException as error:  # sys.exit() in a plugin too
            failure = str(error if isinstance(error, Error) else call.instance.fault(error))
        with self._lock:
            if self.call is not call:
                raise Abandoned
            self.call = None
        if failure:
            self._fail(call.instance, failure)
        return result

    def _fail(self, instance: PluginInstance, failure: str) -> None:
        self.events.post("plugin-failed", f"{failure} It is bypassed.")
        self._state(instance).failure = failure

    def _state(self, instance: PluginInstance) -> _State:
        return self._states.get(instance) or self._states.setdefault(instance, _State(instance))
