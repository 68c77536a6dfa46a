"""Carries out the user's commands on the engine. Only the controller's thread calls it, as it may block."""

import math
import shutil
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

from rtbss import frontend
from rtbss.errors import Error, UsageError
from rtbss.frontend import Choice, Engine, Preset
from rtbss.plugin import Audio, Value

from . import edits
from ..plan import Origin, Plan
from .state import Message, PluginInfo, State

PAST_SECONDS = 30
_DEMO_SECONDS = 30
_MOST_MESSAGES = 100
_demo_scene = cache(frontend.demo_scene)


class Desk:
    def __init__(self, plan: Plan, recordings: Path, presets: Path) -> None:
        self.state = State(plan, preset=plan.preset)
        self.messages: deque[Message] = deque(maxlen=_MOST_MESSAGES)
        """For the window, at once."""
        self.outcomes: deque[Message] = deque(maxlen=_MOST_MESSAGES)
        """For the window, once it can see the state that they speak of."""
        self.free_bytes: int | None = None
        self._recordings, self._presets = recordings, presets
        self._engine: Engine | None = None
        self._sample: Audio | None = None
        self._output = "default"
        self._gains: Sequence[float] = ()
        self._raw = False
        self._names: list[str] = []
        self._params: Mapping[str, str] = {}  # from the command line, for the first chain only

    def launch(self, params: Mapping[str, str]) -> None:
        """Look around, and start on the planned input or else on the system's microphone."""
        installed = tuple(frontend.plugin_names())
        self.state = replace(self.state, installed=installed, plugins={n: _info(n) for n in installed})
        self._meet(self.state.preset)
        self._params = params
        self._list_presets()
        self._list_devices()
        plan = self.state.plan
        microphones = sorted(
            (d for d in self.state.devices if d.inputs), key=lambda d: not d.is_default_input
        )
        if plan.origin is None and microphones:
            plan = replace(plan, origin=Origin("device", microphones[0].name))
        if plan.origin is not None:
            self._switch(plan)

    def start(self) -> None:
        if self._engine is None:
            self._list_devices()
            self._switch(self.state.plan)

    def stop(self) -> None:
        if (engine := self._engine) is None:
            return
        try:
            self.stop_recording()
        finally:
            self._engine = None
            self.state = replace(self.state, running=False, listening=False, recording=None)
            engine.close()

    def open(self, origin: Origin) -> None:
        if origin != self.state.plan.origin or self._engine is None:
            self._switch(replace(self.state.plan, origin=origin, channels=None))

    def pick(self, channels: Sequence[int]) -> None:
        if not channels:
            raise UsageError("At least one channel is needed. Tick another first.")
        self._switch(replace(self.state.plan, channels=tuple(channels)))

    def rescan(self) -> None:
        """PortAudio sees new devices only while none is open, so any that is open is closed for a moment."""
        state = self.state
        on_device = state.running and state.plan.origin is not None and state.plan.origin.kind == "device"
        if on_device:
            self._refuse_while_recording()
            self.stop()
        elif state.listening:
            self.listen(None)
        self._list_devices()
        if on_device:
            self.start()
        if state.listening:
            self.listen(self._output)
        self._say(f"Found {sum(device.inputs > 0 for device in self.state.devices)} input device(s).")

    def choose(self, preset: str | None) -> None:
        """By name or path. None leaves the choice to rtbss."""
        if preset is not None:
            self._announce_code(frontend.preview_preset(preset))  # before loading runs it
        self._change(
            replace(self.state.plan, preset=None if preset is None else frontend.load_preset(preset))
        )

    def set_sources(self, sources: int | str) -> None:
        self._change(replace(self.state.plan, sources=sources))

    def edit(self, change: Callable[[Preset], Preset]) -> None:
        preset = edits.marked(change(self._preset()))
        if self._engine is not None:
            self._engine.change(preset, self.state.plan.sources)
        self._show_chain(replace(self.state.plan, preset=edits.thawed(preset)), preset)

    def set(self, key: str, value: Value, *, live: bool) -> None:
        if self._engine is None or not live:
            self.edit(lambda preset: preset.with_params({key: value}))
            return
        plan, before = self.state.plan, edits.thawed(self._preset())
        self._engine.set(key, value)
        preset = replace(self._engine.chain.preset, name=before.name)
        if edits.thawed(preset) != before:
            plan = replace(plan, preset=edits.marked(edits.thawed(preset)))
        self._show_chain(plan, preset)

    def press(self, key: str) -> None:
        self._running().set(key)

    def bypass(self, step_id: str, bypassed: bool) -> None:
        self._running().bypass(step_id, bypassed)
        self._show_chain(self.state.plan, self.state.preset)

    def save_preset(self, path: Path) -> None:
        preset = replace(self._preset(), name=path.stem)
        frontend.save_preset(edits.thawed(preset), path)
        self._show_chain(replace(self.state.plan, preset=edits.thawed(preset)), preset)
        self._list_presets()
        self._say(f"The preset is saved as {path}.")

    def listen(self, output: str | None) -> None:
        engine = self._running()
        self._output = output or self._output
        try:
            engine.listen(output)
        finally:
            self.state = replace(self.state, listening=engine.is_listening)

    def mix(self, gains: Sequence[float], raw: bool) -> None:
        self._gains, self._raw = gains, raw
        if self._engine is not None:
            self._engine.mix(gains, raw=raw)

    def name(self, names: list[str]) -> None:
        self._names = names
        if self._engine is not None:
            self._engine.describe(names=names)

    def record_into(self, recordings: Path) -> None:
        self._recordings = recordings

    def record(self, past: bool) -> None:
        engine = self._running()
        folder = frontend.unused_folder(self._recordings / f"{datetime.now():%Y-%m-%d_%H-%M-%S}")
        engine.record(folder, past=past)
        self.state = replace(self.state, recording=engine.recording, last_recording=folder)

    def stop_recording(self) -> None:
        if self._engine is None or (session := self.state.recording) is None:
            return
        self.state = replace(self.state, recording=None)
        self._engine.stop_recording()
        self._say(f"The recording is in {session.folder}.")
        for notice in self._engine.notices():
            self._say(notice, is_fault=self._engine.error is not None)

    def tend(self) -> None:
        """Notice what has happened by itself."""
        with suppress(OSError, StopIteration):
            folders = (self._recordings, *self._recordings.absolute().parents)
            self.free_bytes = shutil.disk_usage(next(path for path in folders if path.exists())).free
        if (engine := self._engine) is None:
            return
        # In this order, so that whatever has stopped has also been reported.
        listening, recording = engine.is_listening, engine.recording
        notices, trouble = engine.notices(), engine.source.trouble
        is_hurt = (listening, recording) != (self.state.listening, self.state.recording)
        if is_hurt:
            self.state = replace(self.state, listening=listening, recording=recording)
        for notice in notices:
            if notice != trouble:  # that is shown for as long as it lasts
                self._say(notice, is_fault=is_hurt or notice == str(engine.error))
        if engine.wait(0):
            self._say("The input has ended. Press Start to play it again.")
            self.stop()
            if engine.error is not None:
                self._say(str(engine.error), is_fault=True)

    def _switch(self, plan: Plan) -> None:
        """Run a plan with a new engine. If that is refused, go back to the one that ran."""
        self._refuse_while_recording()
        before = self.state
        if not before.running:  # keep the plan even if it fails, for the user to mend
            self.state = replace(before, plan=plan, view=None, channels=0, picked=())
        choice = _choice(plan)
        self.stop()
        try:
            self._run(plan, choice)
        except Error:
            if before.running:
                with suppress(Error):
                    self._run(before.plan, _choice(before.plan))
            raise
        finally:
            origin = self.state.plan.origin
            could_howl = origin is not None and origin.kind == "device" and origin != before.plan.origin
            if before.listening and self._engine is not None and not could_howl:
                self.listen(self._output)

    def _run(self, plan: Plan, choice: Choice) -> None:
        source, params, self._params = choice.source, self._params, {}
        if plan.origin is not None and plan.origin.kind == "device":
            plan = replace(plan, origin=Origin("device", source.name))  # in full, if a part was given
        self.state = replace(
            self.state, plan=plan, view=None, channels=source.channels, picked=tuple(choice.channels)
        )
        try:
            setup = frontend.checked_setup(source.samplerate, len(choice.channels), plan.sources)
            preset = frontend.choose_preset(plan.preset, setup, params, choice.sample)
        except Error:
            source.close()
            raise
        engine = Engine(
            source,
            preset,
            plan.sources,
            channels=choice.channels,
            positions=choice.positions,
            history=PAST_SECONDS,
        )
        self._engine, self._sample = engine, choice.sample
        engine.mix(self._gains, raw=self._raw)
        engine.describe(names=self._names)
        engine.start()
        self.state = replace(self.state, view=engine, running=True, samplerate=source.samplerate)
        self._show_chain(replace(plan, preset=edits.marked(edits.thawed(preset))) if params else plan, preset)
        for remark in choice.remarks:
            self._say(remark)

    def _change(self, plan: Plan) -> None:
        if (engine := self._engine) is None:
            has_failed = self.state.view is None and plan.origin is not None
            self._show_chain(plan, plan.preset)
            if has_failed:  # this may be the cure
                self.start()
            return
        setup = frontend.checked_setup(engine.source.samplerate, len(engine.channels), plan.sources)
        preset = frontend.choose_preset(plan.preset, setup, None, self._sample)
        engine.change(preset, plan.sources)
        self._show_chain(plan, preset)

    def _show_chain(self, plan: Plan, preset: Preset | None) -> None:
        self._meet(preset)
        self.state = replace(self.state, plan=plan, preset=preset)
        if (engine := self._engine) is not None:
            self.state = replace(self.state, outputs=engine.chain.outputs, bypassed=engine.bypassed)

    def _meet(self, preset: Preset | None) -> None:
        """A preset may name plugins that are not installed: files, whose running the user should know of."""
        if preset is None:
            return
        if new := {step.plugin for step in preset.chain} - self.state.plugins.keys():
            self.state = replace(self.state, plugins={**self.state.plugins, **{n: _info(n) for n in new}})
            self._announce_code(preset)

    def _announce_code(self, preset: Preset) -> None:
        self.messages.extend(Message(notice) for notice in frontend.notices(preset))

    def _preset(self) -> Preset:
        if self.state.preset is None:
            raise UsageError("There is no chain yet. Choose a preset or an input first.")
        return self.state.preset

    def _running(self) -> Engine:
        if self._engine is None:
            raise UsageError("No sound is running. Press Start first.")
        return self._engine

    def _refuse_while_recording(self) -> None:
        if self.state.recording is not None:
            raise UsageError("The input cannot change during a recording. Stop recording first.")

    def _list_devices(self) -> None:
        try:
            self.state = replace(self.state, devices=tuple(frontend.list_devices()))
        except Error as error:  # files and the demo work all the same
            self._say(str(error))

    def _list_presets(self) -> None:
        own = {str(path): f"Your preset in {path}" for path in sorted(self._presets.glob("*.toml"))}
        self.state = replace(self.state, presets=frontend.built_in_descriptions() | own)

    def _say(self, text: str, *, is_fault: bool = False) -> None:
        self.outcomes.append(Message(text, is_fault))


def _choice(plan: Plan) -> Choice:
    channels = None if plan.channels is None else list(plan.channels)
    if plan.origin is None:
        raise UsageError("There is no input. Choose a device, a file or the demo.")
    if plan.origin.kind == "device":
        return frontend.from_device(plan.origin.name, channels, None, patience=math.inf)
    if plan.origin.kind == "file":
        return frontend.from_file(Path(plan.origin.name), channels)
    choice = frontend.from_demo(_demo_scene(_DEMO_SECONDS), looped=True)
    picked = frontend.checked_channels(channels, choice.source.channels, "The demo")
    return replace(
        choice, channels=picked, positions=None if choice.positions is None else choice.positions[picked]
    )


def _info(name: str) -> PluginInfo:
    try:
        plugin = frontend.load_plugin(name)
    except Error as error:
        return PluginInfo(str(error))
    return PluginInfo(frontend.summary(plugin), plugin.parameters)
