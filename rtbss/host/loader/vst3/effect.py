"""Runs a VST3 effect or an Audio Unit as a plugin, with an instance of its own for each source."""

import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rtbss.errors import UsageError
from rtbss.host.loader.float_mode import float_mode_kept
from rtbss.host.loader.vst3 import scanner
from rtbss.plugin import Audio, Parameter, Plugin, Setup

# Many effects smooth their controls once per call, so only equal calls give repeatable sound.
_HOP = 64
_SCAN_SECONDS = 120
_MAX_LATENCY_SECONDS = 10


def vst3_plugin(bundle: Path, name: str) -> type[Plugin]:
    """`name` picks one from a bundle that has several."""
    found = _scan(bundle, name)
    if "missing" in found:
        raise UsageError(
            f"VST3 effects need the package pedalboard, which is under the GPL ({found['missing']}). "
            "Install it with `pip install 'rtbss[vst3]'`."
        )
    if "refusal" in found:
        raise UsageError(
            f"{bundle} does not load. Check that it is whole and made for this machine, and if it holds "
            f"several effects, name one as in vst3:{bundle.stem}:NAME. The cause was: {found['refusal']}"
        )
    if not found["is_effect"]:
        raise UsageError(
            f"{found['name']} in {bundle} is an instrument, and takes no sound in. Pick an effect."
        )
    members = {
        "__doc__": ", by ".join(filter(None, (found["name"], found["maker"]))),
        "parameters": tuple(
            Parameter(**control | {"choices": tuple(control.get("choices", ()))}, live=True)
            for control in found["controls"]
        ),
        "_bundle": bundle,
        "_name": name or None,
    }
    return type(found["name"], (_Vst3,), members)


def _scan(bundle: Path, name: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        answer, quiet = Path(folder, "answer.json"), subprocess.DEVNULL
        command = [sys.executable, "-P", scanner.__file__, str(bundle), name, str(answer)]
        try:
            subprocess.run(command, stdin=quiet, stdout=quiet, stderr=quiet, timeout=_SCAN_SECONDS)
        except subprocess.TimeoutExpired:
            return {"refusal": f"It did not answer within {_SCAN_SECONDS} s."}
        return dict(json.loads(answer.read_text())) if answer.exists() else {"refusal": "It crashed."}


@cache
def _loading_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "rtbss-vst3")


def _on_message_thread(action: Callable[[], None]) -> None:
    """JUCE lets only the thread that loaded a process's first effect load another."""
    if threading.current_thread() is threading.main_thread():
        try:
            return action()
        except RuntimeError as error:
            if "main thread" not in str(error):
                raise
    try:
        return _loading_thread().submit(action).result()
    except RuntimeError as error:
        if "main thread" not in str(error):
            raise
        raise UsageError(
            "This program loaded its first VST3 effect in another thread, and no other can load one now. "
            "Make every Stream that has such an effect in the main thread, or none of them."
        ) from error


class _Vst3(Plugin):
    hop = _HOP
    _bundle: ClassVar[Path]
    _name: ClassVar[str | None]

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self._effects: list[Any] = []
        _on_message_thread(self._load)

    @float_mode_kept()
    def _load(self) -> None:
        import pedalboard

        self._effects = [
            pedalboard.load_plugin(str(self._bundle), plugin_name=self._name)
            for _ in range(self.setup.channels)
        ]
        self._controls = [dict(effect.parameters) for effect in self._effects]
        self._applied: Mapping[str, Any] = {one.name: one.default for one in self.parameters}
        self._set_controls(self.params)
        self._width = self._narrowest_bus()
        self.latency = int(self._effects[0].reported_latency_samples)  # known only once it has run
        if not 0 <= self.latency <= _MAX_LATENCY_SECONDS * self.setup.samplerate:
            raise ValueError(f"it reports a latency of {self.latency} frames. Check its parameters.")
        for effect in self._effects:
            effect.reset()

    def _narrowest_bus(self) -> int:
        for width in (1, 2):
            try:
                self._run(self._effects[0], np.zeros((width, _HOP), np.float32))
            except ValueError:
                continue
            return width
        raise ValueError("it runs neither in mono nor in stereo. Pick another effect.")

    def _set_controls(self, params: Mapping[str, Any]) -> None:
        for name, value in params.items():
            if value != self._applied[name]:
                raw = self._controls[0][name].get_raw_value_for(value)
                for controls in self._controls:
                    controls[name].raw_value = raw
        self._applied = params

    def _run(self, effect: Any, channels: Audio) -> Audio:
        return np.asarray(effect.process(channels, self.setup.samplerate, _HOP, reset=False))

    def process(self, block: Audio) -> Audio:
        if (params := self.params) is not self._applied:
            self._set_controls(params)
        out = np.zeros_like(block)
        for channel, effect in enumerate(self._effects):
            made = self._run(effect, np.repeat(block[None, :, channel], self._width, axis=0))
            if made.size:  # pedalboard leaves out the frames of the latency, which our host takes out itself
                out[_HOP - made.shape[1] :, channel] = made[0]
        return out

    def diagnose(self) -> Mapping[str, str]:
        if all(effect.reported_latency_samples == self.latency for effect in self._effects):
            return {}
        return {
            "latency-changed": f"{type(self).__name__} has changed its latency, so the outputs no longer "
            "line up with the input. Start again with these settings."
        }

    def close(self) -> None:
        def release() -> None:  # an effect that hangs stays alive, through the call that it hangs in
            for effect in self._effects:
                vars(effect).clear()  # its parameters refer back to it, and would keep it loaded
            self._effects, self._controls = [], []

        _on_message_thread(release)
