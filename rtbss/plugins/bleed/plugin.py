"""The `bleed` plugin."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from rtbss.dsp.proximity import spread_excerpts
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.bleed.balance import Balance, BalanceLearner
from rtbss.plugins.bleed.framing import FILE_HOP_SECONDS, LIVE_HOP_SECONDS, OVERLAP, Framing
from rtbss.plugins.bleed.remover import Remover
from rtbss.plugins.common import FREEZE, RELEARN, check_channels

MAX_CHANNELS = 32
_MAX_REDUCTION_DB = 60.0
_UPDATE_SECONDS = 1.0
_FIRST_PASS_SECONDS = 60
_HOPS_PER_READ = 8


class Bleed(Plugin):
    """Removes from each close microphone the people or instruments that belong to the other ones."""

    parameters = (
        Parameter(
            "reduction",
            _MAX_REDUCTION_DB,
            "How far to turn the leak down. At 0 the tracks are untouched.",
            minimum=0,
            maximum=_MAX_REDUCTION_DB,
            unit="dB",
            live=True,
        ),
        FREEZE,
        RELEARN,
    )
    counts_sources = True
    labels_from_activity = True
    outputs_are_channels = True

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        check_channels(setup, MAX_CHANNELS)
        framing = Framing.within(LIVE_HOP_SECONDS, setup.samplerate)
        self.hop, self.latency = framing.hop, framing.size - framing.hop
        self.learn_interval = self.hop * round(
            framing.frames_in(_UPDATE_SECONDS * max(setup.channels / 8, 1))
        )
        self.learn_delay = self.learn_interval // 8
        self._remover = Remover(framing, setup.channels)
        self._learner = BalanceLearner(setup.samplerate, setup.channels)
        self._restarts = self._learner_restarts = params["relearn"]
        self._twins_are_sure = False

    def process(self, block: Audio) -> Audio:
        params = self.params
        if params["relearn"] != self._restarts:
            self._restarts = params["relearn"]
            self._remover.restart(self._remover.trims)
        (outputs,) = self._remover.clean(block, kept=self._kept(), adapt=not params["freeze"])
        return outputs

    def _kept(self) -> float:
        return 10 ** (-self.params["reduction"] / 20)

    def learn(self, audio: Audio) -> Balance | None:
        params = self.params
        if params["relearn"] != self._learner_restarts:
            self._learner_restarts = params["relearn"]
            self._learner = BalanceLearner(self.setup.samplerate, self.setup.channels)
        if params["freeze"]:
            return None
        self._learner.push(audio)
        return self._learner.balance()

    def adopt(self, model: Balance) -> None:
        if not np.array_equal(model.trims, self._remover.trims):
            self._remover.restart(model.trims)
        self._remover.twins, self._twins_are_sure = model.twins, model.is_sure

    def readings(self) -> list[Reading]:
        return [Reading("activity", "per-output", self._remover.activity())]

    def diagnose(self) -> dict[str, str]:
        remover = self._remover
        alike = np.flatnonzero((remover.twins & remover.links.found).any(axis=0)) + 1
        if not (self._twins_are_sure and len(alike)):
            return {}
        return {
            "not-close-microphones": f"Outputs {', '.join(map(str, alike))} come from microphones that hear "
            "the sound about as well as another one does, so what they share is left in. Give each source a "
            "microphone close to it, or use the preset room for an array."
        }

    def render(self, recording: Recording) -> Iterator[Audio]:
        """With longer frames, and after a first pass over the opening, so that it is clean from the start."""
        rate = self.setup.samplerate
        self._remover = Remover(Framing.within(FILE_HOP_SECONDS, rate), self.setup.channels)
        for excerpt in spread_excerpts(recording, rate):
            self._learner.push(excerpt, follows=False)
        self.adopt(self._learner.balance())
        for _ in self._clean_hops(recording, min(len(recording), _FIRST_PASS_SECONDS * rate)):
            pass
        self._remover.rewind()
        hop, length = self._remover.framing.hop, len(recording)
        # A hop at a time, so that the reading `activity` keeps up with the output.
        hops = islice(self._clean_hops(recording, length + OVERLAP * hop), OVERLAP - 1, None)
        return (
            outputs[: length - start] for start, outputs in zip(range(0, length, hop), hops, strict=False)
        )

    def _clean_hops(self, recording: Recording, frames: int) -> Iterator[Audio]:
        """At least that many `frames`, with silence after the end."""
        step, length = _HOPS_PER_READ * self._remover.framing.hop, len(recording)
        for start in range(0, frames, step):
            audio = recording[min(start, length) : min(start + step, length)]
            yield from self._remover.clean(np.pad(audio, ((0, step - len(audio)), (0, 0))), kept=self._kept())
