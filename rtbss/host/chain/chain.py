"""A preset's plugins, running one into the next."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from rtbss.audio import Audio, finite
from rtbss.errors import Error, Fault, UsageError, unknown
from rtbss.host.chain.instance import PluginInstance
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.chain.supervisor import Supervisor
from rtbss.host.config.presets import Preset
from rtbss.host.loader.parameters import split_key
from rtbss.host.loader.registry import load_plugin
from rtbss.io.read.spool import Spool
from rtbss.plugin import Plugin, Reading, Recording, Setup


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
        shared: Sequence[PluginInstance] = (),
    ) -> None:
        """`shared` are running instances of another chain that serve as the first of this one."""
        counts = [load_plugin(step.plugin).counts_sources for step in preset.chain]
        if setup.sources is None and not any(counts):
            raise UsageError(f"Preset {preset.name!r} cannot count the sources. Give their number.")
        self.setup, self.instances, self.shared = setup, list(shared), len(shared)
        self._preset, self._supervisor, self._is_closed = preset, supervisor, False
        with ExitStack() as opened:
            opened.callback(self.close, self.shared)
            channels = shared[-1].plugin.outputs if shared else setup.channels
            for step, can_count in list(zip(preset.chain, counts, strict=True))[self.shared :]:
                own = Setup(setup.samplerate, channels, setup.sources or (None if can_count else channels))
                self.instances.append(PluginInstance(step, own, threaded=supervisor is not None))
                channels = self.instances[-1].plugin.outputs
            opened.pop_all()
        self.outputs = channels
        self.latency = sum(instance.latency for instance in self.instances)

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

    def process(self, block: Audio, part: slice = slice(None)) -> Audio:
        """(frames, channels) to (frames, outputs), `latency` frames late. `part` picks the instances."""
        block, supervisor = finite(block), self._supervisor
        for instance in self.instances[part]:
            block = supervisor.process(instance, block) if supervisor else instance.process(block)
        return block

    def render(self, recording: Recording) -> Generator[Audio, None, None]:
        """A whole signal through each plugin in turn, in blocks, so that memory stays flat."""
        if not len(recording):
            return
        *earlier, last = self.instances
        with one_blas_thread(), ExitStack() as spools:
            for instance in earlier:
                recording = spools.enter_context(closing(Spool(instance.render(recording))))
            found = recording[:1].shape[1]
            for block in last.render(recording):
                yield block[:, :found] if found < last.plugin.setup.channels else block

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
        """For another preset. Plugins up to the first change keep running; later ones keep their model."""
        supervisor = self._supervisor
        sound = [one for one in self.instances if not (supervisor and supervisor.failure_of(one))]
        shared: list[PluginInstance] = []
        for instance, step in zip(self.instances, preset.chain, strict=False):
            if setup != self.setup or instance.step != step or instance not in sound:
                break
            shared.append(instance)
        chain = Chain(preset, setup, supervisor, shared)
        before = {(old.step.id, old.step.plugin, old.plugin.setup): old for old in sound}
        for new in chain.instances[len(shared) :]:
            if old := before.get((new.step.id, new.step.plugin, new.plugin.setup)):
                if supervisor and supervisor.is_bypassed(old):
                    supervisor.bypass(new, True)
                with suppress(Error):  # else it learns anew
                    if model := old.export_model():
                        new.import_model(model)
        return chain

    def close(self, first: int = 0) -> None:
        """Close the instances from that one on. Live, a plugin that fails at this harms nothing any more."""
        closed, self._is_closed = [] if self._is_closed else self.instances[first:], True
        with suppress(*[Fault] if self._supervisor else []), ExitStack() as closings:
            for instance in closed:
                closings.callback(instance.close)
