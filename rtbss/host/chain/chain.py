"""A preset's plugins, running one into the next."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from numpy.typing import ArrayLike

from rtbss.errors import UsageError, unknown
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.config.checks import checked_audio, finite
from rtbss.host.chain.models import load_model
from rtbss.host.loader.parameters import split_key
from rtbss.host.config.presets import Preset
from rtbss.host.loader.registry import load_plugin
from rtbss.host.chain.instance import Stage
from rtbss.plugin import Audio, Plugin, Reading, Setup


class Chain:
    """The one route to plugins: `Stream`, `separate` and the live engine all run a `Chain`."""

    def __init__(
        self,
        preset: Preset,
        setup: Setup,
        *,
        model: str | os.PathLike[str] | None = None,
        examples: Mapping[int, ArrayLike] | None = None,
        threaded: bool = False,
        shared: Sequence[Stage] = (),
    ) -> None:
        """`shared` are running stages of another chain that serve as the first of this one."""
        counts = [load_plugin(step.plugin).counts_sources for step in preset.chain]
        if setup.sources is None and not any(counts):
            raise UsageError(f"Preset {preset.name!r} cannot count the sources. Give their number.")
        self.setup = setup
        self.stages = list(shared)
        self._preset = preset
        with ExitStack() as opened:
            channels = shared[-1].plugin.outputs if shared else setup.channels
            for step, can_count in list(zip(preset.chain, counts, strict=True))[len(shared) :]:
                sources = setup.sources or (None if can_count else channels)
                stage = Stage(step, Setup(setup.samplerate, channels, sources), threaded=threaded)
                opened.callback(stage.close)
                self.stages.append(stage)
                channels = stage.plugin.outputs
            if model is not None:
                load_model(model, self.stages)
            for number, audio in (examples or {}).items():
                self._learn_example(number, finite(checked_audio(audio)))
            self._opened = opened.pop_all()
        self.outputs = channels
        self.latency = sum(stage.latency for stage in self.stages)

    def _learn_example(self, number: int, audio: Audio) -> None:
        takers = [s for s in self.stages if type(s.plugin).learn_example is not Plugin.learn_example]
        if not takers:
            raise UsageError(f"Preset {self._preset.name!r} does not learn from examples. Leave them out.")
        for stage in takers:
            if number not in range(1, stage.plugin.outputs + 1):
                raise UsageError(
                    f"An example needs an output from 1 to {stage.plugin.outputs}, not {number!r}."
                )
            with stage.blamed(refusals=True), one_blas_thread():
                stage.plugin.learn_example(int(number) - 1, audio)

    @property
    def preset(self) -> Preset:
        """The preset with the parameters as they are now."""
        return replace(self._preset, chain=tuple(stage.step for stage in self.stages))

    def process(self, block: Audio) -> Audio:
        """(frames, channels) to (frames, outputs), `latency` frames late."""
        block = finite(block)
        for stage in self.stages:
            block = stage.process(block)
        return block

    def set(self, key: str, value: object) -> None:
        step_id, name = split_key(key)
        stages = {stage.step.id: stage for stage in self.stages}
        if step_id not in stages:
            raise unknown(f"plugin of preset {self._preset.name!r}:", step_id, stages)
        stages[step_id].set(name, value)

    def readings(self) -> dict[str, Reading]:
        """What the plugins show, by "plugin.reading"."""
        found: dict[str, Reading] = {}
        for stage in self.stages:
            with stage.blamed():
                found |= {f"{stage.step.id}.{reading.name}": reading for reading in stage.plugin.readings()}
        return found

    def close(self) -> None:
        self._opened.close()
