"""A preset's plugins, running one into the next."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from rtbss.audio import Audio, finite
from rtbss.errors import Error, Fault, UsageError, unknown
from rtbss.events import EventQueue
from rtbss.host.chain.alignment import process_aligned
from rtbss.host.chain.instance import PluginInstance
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.chain.supervisor import Supervisor
from rtbss.host.config.presets import Preset, Step
from rtbss.host.loader.parameters import split_key
from rtbss.host.loader.registry import load_plugin
from rtbss.io.blocks import Block
from rtbss.io.read.spool import Spool
from rtbss.plugin import Plugin, Reading, Recording, Setup

_DIAGNOSIS_SECONDS = 1


class Chain:
    """The one route to plugins, for `Stream`, files and the engine.

    With a supervisor it runs live: plugins learn in threads, and one that fails is bypassed. Without
    one, everything happens in the caller's thread, and a failure is raised.
    """

    def __init__(
        self,
        preset: Preset,
        setup: Setup,
        supervisor: Supervisor | None = None,
        running: Sequence[PluginInstance] = (),
        events: EventQueue | None = None,
    ) -> None:
        """`running` are the instances of the chain that this one replaces. It keeps those that it can."""
        counts = [load_plugin(step.plugin).counts_sources for step in preset.chain]
        if setup.sources is None and not any(counts):
            raise UsageError(f"Preset {preset.name!r} cannot count the sources. Give their number.")
        self.setup = setup
        self.instances: list[PluginInstance] = []
        self.kept: list[tuple[int, int]] = []
        """For each instance that was kept, its place among the `running` and its place here."""
        self._preset, self._supervisor, self._is_closed = preset, supervisor, False
        self.events = supervisor.events if supervisor else events or EventQueue()
        with ExitStack() as opened:
            opened.callback(self.close, running)
            channels = setup.channels
            for step, can_count in zip(preset.chain, counts, strict=True):
                own = Setup(setup.samplerate, channels, setup.sources or (None if can_count else channels))
                self.instances.append(
                    self._keep(running, step, own)
                    or PluginInstance(step, own, events=self.events, threaded=supervisor is not None)
                )
                channels = self.instances[-1].plugin.outputs
            opened.pop_all()
        self.outputs = channels
        self.latency = sum(instance.latency for instance in self.instances)
        self.has_spare_outputs = "auto" in (setup.sources or "auto", preset.sources) and not any(
            instance.plugin.outputs_are_channels for instance in self.instances
        )
        """Whether the last outputs are zero until as many sources have been found."""
        self.activity: Audio | None = None
        """The separator's judgement of who speaks in the frames that `process` last returned."""
        self._judge, lag = self._find_judge()
        self._activity_line = np.zeros((lag, channels), np.float32)
        self._frames = self._diagnosed_at = 0

    def _keep(self, running: Sequence[PluginInstance], step: Step, setup: Setup) -> PluginInstance | None:
        """One that has learned, wherever it stands. Any other only if nothing before it has changed."""
        place = len(self.instances)
        for index in range(self.kept[-1][0] + 1 if self.kept else 0, len(running)):
            one = running[index]
            is_sound = not (self._supervisor and self._supervisor.failure_of(one))
            is_same = (one.step, one.plugin.setup) == (step, setup)
            if is_sound and is_same and (one.learner or index == place == len(self.kept)):
                self.kept.append((index, place))
                return one
        return None

    def latency_before(self, index: int) -> int:
        return sum(instance.latency for instance in self.instances[:index])

    def _find_judge(self) -> tuple[PluginInstance | None, int]:
        """The plugin whose activity describes the outputs, and the latency of the effects after it."""
        lag = 0
        for instance in reversed(self.instances):
            if instance.plugin.labels_from_activity:
                return instance, lag
            if instance.learner or instance.plugin.outputs != instance.plugin.setup.channels:
                break
            lag += instance.latency
        return None, 0

    @property
    def preset(self) -> Preset:
        """The preset with the parameters as they are now."""
        return replace(self._preset, chain=tuple(instance.step for instance in self.instances))

    def find(self, plugin_id: str) -> PluginInstance:
        by_id = {instance.step.id: instance for instance in self.instances}
        if plugin_id not in by_id:
            raise unknown(f"plugin of preset {self._preset.name!r}:", plugin_id, by_id)
        return by_id[plugin_id]

    def learn_example(self, number: int, audio: Audio) -> None:
        takers = [one for one in self.instances if type(one.plugin).learn_example is not Plugin.learn_example]
        if not takers:
            raise UsageError(f"Preset {self._preset.name!r} does not learn from examples. Leave them out.")
        for instance in takers:
            instance.learn_example(number, audio)

    def process(self, block: Audio) -> Audio:
        """(frames, channels) to (frames, outputs), `latency` frames late."""
        if self._supervisor is None:
            self.events.frame = self._frames
        self._frames += len(block)
        outputs = self.process_part(block, slice(None))
        if self._judge is not None:
            judged = self._judge.activity
            if judged is None or (self._supervisor and not self._supervisor.is_heard(self._judge)):
                judged = np.full_like(outputs, np.nan)
            line = np.concatenate([self._activity_line, judged])
            self.activity, self._activity_line = line[: len(block)], line[len(block) :]
        return outputs

    def process_part(self, block: Audio, part: slice) -> Audio:
        """Through some of the instances only."""
        block, supervisor = finite(block), self._supervisor
        for instance in self.instances[part]:
            block = supervisor.process(instance, block) if supervisor else instance.process(block)
        return block

    def simulate_live(self, recording: Recording) -> Generator[Block, None, None]:
        """What the live path makes of a whole signal, with its latency taken out."""
        for block in process_aligned(self, recording):
            yield block
            self.diagnose_when_due()
        self.diagnose()

    def render(self, recording: Recording) -> Generator[Block, None, None]:
        """A whole signal through each plugin in turn, in blocks, so that memory stays flat."""
        if not len(recording):
            return
        *earlier, last = self.instances
        with one_blas_thread(), ExitStack() as spools:
            judged = spools.enter_context(closing(Spool(())))
            for instance in earlier:
                made = spools.enter_context(closing(Spool(())))
                for block in self._clocked(instance.render(recording)):
                    assert block.outputs is not None
                    made.append(block.outputs)
                    if instance is self._judge and block.activity is not None:
                        judged.append(block.activity)
                recording = made
            given = recording[:1].shape[1]
            found = slice(given if given < last.plugin.setup.channels else None)
            for block in self._clocked(last.render(recording)):
                assert block.outputs is not None
                frames = slice(self.events.frame, self.events.frame + block.frames)
                activity = judged[frames] if len(judged) else block.activity
                yield Block(block.frames, None, block.outputs[:, found], activity=activity)
            self.diagnose()

    def _clocked(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Keeps the events' frame at the start of the block that is being made."""
        self.events.frame = 0
        for block in blocks:
            yield block
            self.events.frame += block.frames

    def diagnose(self) -> None:
        """Post the plugins' new doubts about the result."""
        self._diagnosed_at = self._frames
        for instance in self.instances:
            if self._supervisor:
                self._supervisor.diagnose(instance)
            else:
                instance.diagnose()

    def diagnose_when_due(self) -> None:
        if self._frames - self._diagnosed_at >= _DIAGNOSIS_SECONDS * self.setup.samplerate:
            self.diagnose()

    def set(self, key: str, value: object) -> None:
        plugin_id, name = split_key(key)
        self.find(plugin_id).set(name, value)

    def readings(self) -> dict[str, Reading]:
        """What the plugins show, by "plugin.reading"."""
        return {
            f"{instance.step.id}.{reading.name}": reading
            for instance in self.instances
            for reading in (self._supervisor.readings(instance) if self._supervisor else instance.readings())
        }

    def successor(self, preset: Preset, setup: Setup) -> "Chain":
        """For another preset. A separator that is itself unchanged runs on, with what it has learned."""
        chain = Chain(preset, setup, self._supervisor, self.instances)
        before = {(old.step.id, old.step.plugin): old for old in self.instances}
        for new in chain.instances:
            if (old := before.get((new.step.id, new.step.plugin), new)) is not new:
                self._hand_over(old, new)
        return chain

    def _hand_over(self, old: PluginInstance, new: PluginInstance) -> None:
        supervisor = self._supervisor
        if old.plugin.setup == new.plugin.setup and not (supervisor and supervisor.failure_of(old)):
            if supervisor and supervisor.is_bypassed(old):
                supervisor.bypass(new, True)
            with suppress(Error):  # else it learns anew
                if model := old.export_model():
                    return new.import_model(model)
        if new.learner and new.step.params.get("freeze") is True:
            with suppress(Error):  # frozen with no model, it would never separate
                new.set("freeze", False)
                self.events.post("info", f"{new.step.id!r} has to learn anew, so it is no longer frozen.")

    def close(self, keeping: Sequence[PluginInstance] = ()) -> None:
        """Live, a plugin that fails at this harms nothing any more."""
        closed, self._is_closed = [] if self._is_closed else self.instances, True
        with suppress(*[Fault] if self._supervisor else []), ExitStack() as closings:
            for instance in closed:
                if instance not in keeping:
                    closings.callback(instance.close)
