"""Carries out the user's commands on the engine. Only the controller's thread calls it, as it may block."""

import math
import shutil
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rtbss import frontend
from rtbss.errors import Error, UsageError
from rtbss.frontend import Engine, InputSpec, PickedInput, Preset, RunOptions
from rtbss.plugin import Audio, Plugin, Value

from . import edits
from .consent import Consent, Question
from .remedies import caption_of, usable_remedy
from .state import Message, Offer, PluginInfo, State

PAST_SECONDS = 30
_MAX_MESSAGES = 100
FOR_ONE_INPUT: dict[str, Any] = dict.fromkeys(("channels", "array", "raw", "samplerate", "tracks", "late"))
_FOR_ONE_CHAIN: dict[str, Any] = {"model": None, "examples": {}}


class EngineCommands:
    def __init__(
        self, options: RunOptions, recordings: Path, presets: Path, consent: Consent, *, starts: bool
    ) -> None:
        """Unless it `starts`, no input is opened before the user asks for it."""
        self._starts, self._has_failed = starts, False
        preset = None if options.preset is None else frontend.load_preset(options.preset)
        self._params = options.params  # from the command line, for the first chain only
        options = replace(options, preset=preset, params=None, caller="window")
        self.state = State(replace(options, history=PAST_SECONDS, reconnect=math.inf), preset=preset)
        self.messages: deque[Message] = deque(maxlen=_MAX_MESSAGES)
        """For the window, at once."""
        self.outcomes: deque[Message] = deque(maxlen=_MAX_MESSAGES)
        """For the window, once it can see the state that they speak of."""
        self.questions: deque[Question] = deque(maxlen=_MAX_MESSAGES)
        self._consent = consent
        self.free_bytes: int | None = None
        self._recordings, self._presets = recordings, presets
        self._engine: Engine | None = None
        self._sample: Audio | None = None
        self._output = "default"
        self._gains: Sequence[float] = ()
        self._raw = False
        self._names: list[str] = []

    def launch(self) -> None:
        """Look around, and start if the command named an input."""
        if (preset := self.state.preset) is not None:
            if question := self._consent.question(preset, self._launch_if):
                return self.questions.append(question)
            try:  # last time's was only previewed
                for step in preset.chain:
                    step.with_params(step.params)
            except Error as error:
                self._say(f"Last time's setup is not restored in full. {error}")
                return self._launch_if(False)
        installed = tuple(frontend.plugin_names())
        self.state = replace(self.state, installed=installed, plugins={n: _info(n) for n in installed})
        self._meet(self.state.preset)
        self._list_presets()
        self._list_devices()
        if self._starts:
            self._switch(self.state.options)

    def _launch_if(self, keeps_preset: bool) -> None:
        if not keeps_preset:
            self.state = replace(self.state, options=replace(self.state.options, preset=None), preset=None)
        self.launch()

    def begin(self, spec: InputSpec, situation: str | None) -> None:
        """With no `situation`, a preset of the user's own is kept, and otherwise rtbss picks one."""
        options, last = self.state.options, self.state.options.preset
        name = last.name if isinstance(last, Preset) else None
        if spec != options.input and options.input is not None:
            options = replace(options, **FOR_ONE_INPUT, **_FOR_ONE_CHAIN)
        if situation != name and (situation is not None or name in frontend.SITUATIONS):
            preset = None if situation is None else frontend.load_preset(situation)
            sources = None if last is not None or (preset and preset.sources) else options.sources
            options = replace(options, preset=preset, sources=sources, **_FOR_ONE_CHAIN)
            self._params = None
            self._show_chain(self.state.options, preset)
        self._list_devices()
        self._switch(replace(options, input=spec))

    def set_up(self, options: RunOptions) -> None:
        same_sound = replace(self.state.options, encoding=options.encoding) == options
        if same_sound or (self._engine is None and not self._has_failed):
            self.state = replace(self.state, options=options)
        else:
            self._switch(options)

    def save_model(self, path: Path) -> None:
        self._running().save_model(path)
        self._say(f"The model is saved as {path}. To start from it, choose it in Setup.")

    def leave(self) -> None:
        """The live view is no longer on show, so nothing may start by itself."""
        self._has_failed = False
        self.stop(quietly=True)
        self.state = replace(self.state, view=None)

    def start(self) -> None:
        if self._engine is None:
            self._list_devices()
            self._switch(self.state.options)

    def stop(self, *, quietly: bool = False) -> None:
        """A run's verdict comes at its end. It is of no use if the user is going on to something else."""
        if (engine := self._engine) is None:
            return
        try:
            self.stop_recording()
        finally:
            self._engine = None
            self.state = replace(self.state, running=False, monitoring=False, recording=None)
            engine.close()
        if not quietly:
            self._report(engine)

    def open(self, spec: InputSpec) -> None:
        if spec != self.state.options.input or self._engine is None:
            self._switch(replace(self.state.options, input=spec, **FOR_ONE_INPUT, **_FOR_ONE_CHAIN))

    def pick(self, channels: Sequence[int]) -> None:
        if not channels:
            raise UsageError("At least one channel is needed. Tick another first.")
        self._switch(replace(self.state.options, channels=tuple(channels), **_FOR_ONE_CHAIN))

    def rescan(self) -> None:
        """PortAudio sees new devices only while none is open, so any that is open is closed for a moment."""
        state = self.state
        on_device = state.running and state.options.input is not None and state.options.input.kind == "device"
        if on_device:
            self._refuse_while_recording()
            self.stop(quietly=True)
        elif state.monitoring:
            self.monitor(None)
        self._list_devices()
        if on_device:
            self.start()
        if state.monitoring:
            self.monitor(self._output)
        count = sum(device.inputs > 0 for device in self.state.devices)
        self._say(f"Found {count} input device{'s' * (count != 1)}.")

    def choose(self, preset: str | None) -> None:
        """By name or path. None leaves the choice to rtbss."""
        if preset is not None:
            preview = frontend.preview_preset(preset)
            if question := self._consent.question(
                preview, lambda agrees: self.choose(preset) if agrees else None
            ):
                return self.questions.append(question)
            self._announce_code(preview)  # before loading runs it
        loaded = None if preset is None else frontend.load_preset(preset)
        sources = None if loaded and loaded.sources else self.state.options.sources
        self._change(replace(self.state.options, preset=loaded, sources=sources, **_FOR_ONE_CHAIN))

    def mend(self, remedy: Mapping[str, Any]) -> None:
        """As a warning advises."""
        options = replace(self.state.options, **_FOR_ONE_CHAIN)
        if "preset" in remedy:
            preset = frontend.load_preset(remedy["preset"])
            options = replace(options, preset=preset, sources=None if preset.sources else options.sources)
        options = replace(options, **{key: value for key, value in remedy.items() if key != "preset"})
        (self._switch if "late" in remedy else self._change)(options)

    def set_sources(self, sources: int | str) -> None:
        self._change(replace(self.state.options, sources=sources, **_FOR_ONE_CHAIN))

    def edit(self, change: Callable[[Preset], Preset]) -> None:
        preset = edits.marked(change(self._preset()))
        if self._engine is not None:
            self._engine.change(preset, self._engine.chain.setup.sources or "auto")
            preset = self._engine.chain.preset  # a separator that has to learn anew is no longer frozen
        options = replace(self.state.options, preset=edits.without_freeze(preset), **_FOR_ONE_CHAIN)
        self._show_chain(options, preset)

    def set(self, key: str, value: Value, *, live: bool) -> None:
        if self._engine is None or not live:
            self.edit(lambda preset: preset.with_params({key: value}))
            return
        options, before = self.state.options, edits.without_freeze(self._preset())
        self._engine.set(key, value)
        preset = replace(self._engine.chain.preset, name=before.name)
        if edits.without_freeze(preset) != before:
            options = replace(options, preset=edits.marked(edits.without_freeze(preset)))
        self._show_chain(options, preset)

    def press(self, key: str) -> None:
        self._running().set(key)

    def bypass(self, step_id: str, bypassed: bool) -> None:
        self._running().bypass(step_id, bypassed)
        self._show_chain(self.state.options, self.state.preset)

    def save_preset(self, path: Path) -> None:
        preset = replace(self._preset(), name=path.stem)
        frontend.save_preset(edits.without_freeze(preset), path)
        self._show_chain(replace(self.state.options, preset=edits.without_freeze(preset)), preset)
        self._list_presets()
        self._say(f"The preset is saved as {path}.")

    def monitor(self, output: str | None) -> None:
        engine = self._running()
        self._output = output or self._output
        try:
            engine.monitor(output)
        finally:
            self.state = replace(self.state, monitoring=engine.is_monitoring)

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
        engine.record(folder, past=past, encoding=self.state.options.encoding)
        self.state = replace(self.state, recording=engine.recording, last_recording=folder)

    def stop_recording(self) -> None:
        if self._engine is None or (session := self.state.recording) is None:
            return
        self.state = replace(self.state, recording=None)
        self._engine.stop_recording()
        self._say(f"The recording is in {session.folder}.", offer=Offer("Review", "review", session.folder))
        self._report(self._engine)

    def tend(self) -> None:
        """Notice what has happened by itself."""
        with suppress(OSError, StopIteration):
            folders = (self._recordings, *self._recordings.absolute().parents)
            self.free_bytes = shutil.disk_usage(next(path for path in folders if path.exists())).free
        if (engine := self._engine) is None:
            return
        monitoring, recording = engine.is_monitoring, engine.recording
        if (monitoring, recording) != (self.state.monitoring, self.state.recording):
            self.state = replace(self.state, monitoring=monitoring, recording=recording)
        self._report(engine)
        if engine.wait(0):
            self._say("The input has ended. Press Start to play it again.")
            self.stop()
            if engine.error is not None:
                self._say(str(engine.error), is_fault=True)

    def _switch(self, options: RunOptions) -> None:
        """Run those options with a new engine. If that is refused, go back to the one that ran."""
        self._refuse_while_recording()
        before = self.state
        self._has_failed = not before.running
        if not before.running:  # keep the options even if it fails, for the user to mend
            self.state = replace(before, options=options, view=None, channels=0, picked=())
        picked = _pick(options)
        self.stop(quietly=True)
        try:
            self._run(options, picked)
        except Error:
            if before.running:
                with suppress(Error):
                    self._run(before.options, _pick(before.options))
            raise
        finally:
            spec = self.state.options.input
            could_howl = spec is not None and spec.kind == "device" and spec != before.options.input
            if before.monitoring and self._engine is not None and not could_howl:
                self.monitor(self._output)

    def _run(self, options: RunOptions, picked: PickedInput) -> None:
        input, params, self._params = picked.input, self._params, None
        if options.input is not None and options.input.kind == "device":
            options = replace(options, input=InputSpec("device", input.name))  # in full, if a part was given
        positions = () if picked.positions is None else tuple(map(tuple, picked.positions.tolist()))
        self.state = replace(
            self.state,
            options=options,
            view=None,
            channels=input.channels,
            picked=tuple(picked.channels),
            positions=positions,
        )
        engine = frontend.build_engine(replace(options, params=params), picked)
        self._engine, self._sample, preset = engine, picked.sample, engine.chain.preset
        engine.mix(self._gains, raw=self._raw)
        engine.describe(names=self._names)
        engine.start()
        self._has_failed = False
        self.state = replace(self.state, view=engine, running=True, samplerate=input.samplerate)
        edited = edits.marked(edits.without_freeze(preset))
        self._show_chain(replace(options, preset=edited) if params else options, preset)
        self._report(engine)

    def _change(self, options: RunOptions) -> None:
        if (engine := self._engine) is None:
            self._show_chain(
                options, None if options.preset is None else frontend.load_preset(options.preset)
            )
            if self._has_failed:  # this may be the remedy
                self.start()
            return
        preset, setup = frontend.choose_chain(
            options, engine.input.samplerate, len(engine.channels), self._sample
        )
        engine.change(preset, setup.sources or "auto")
        self._show_chain(options, preset)

    def _show_chain(self, options: RunOptions, preset: Preset | None) -> None:
        self._meet(preset)
        self.state = replace(self.state, options=options, preset=preset)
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
        self.messages.extend(Message(notice) for notice in frontend.code_warnings(preset))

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

    def _report(self, engine: Engine) -> None:
        for event in engine.events.take():
            if event.kind in ("device-lost", "change"):  # both are on show for as long as they last
                continue
            is_advice = event.remedy or event.kind == "diagnosis"
            remedy = usable_remedy(event.remedy, event.text, self.state.presets) if is_advice else {}
            is_new = remedy not in ({}, {"preset": engine.chain.preset.name})
            offer = Offer(caption_of(remedy), "remedy", remedy) if is_new else None
            self._say(event.text, is_fault=event.is_fault, offer=offer)

    def _say(self, text: str, *, is_fault: bool = False, offer: Offer | None = None) -> None:
        self.outcomes.append(Message(text, is_fault, offer))


def _pick(options: RunOptions) -> PickedInput:
    if options.input is None:
        raise UsageError("There is no input. Choose a device, a file or the demo.")
    return frontend.pick_input(options)


def _info(name: str) -> PluginInfo:
    try:
        plugin = frontend.load_plugin(name)
    except Error as error:
        return PluginInfo(str(error))
    separates = plugin.learn is not Plugin.learn or plugin.render is not Plugin.render
    return PluginInfo(frontend.summary(plugin), plugin.parameters, separates)
