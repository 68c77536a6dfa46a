"""The `bca` plugin: a matrix per sample, refitted to a sliding window."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rtbss.dsp.activity import Activity
from rtbss.dsp.demixing import Demixer, Demixing
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.bca.contrast import outermost
from rtbss.plugins.bca.learner import BcaLearner, Model
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_determined

MAX_CHANNELS = 8
MAX_SAMPLES = 1 << 17  # that one fit sees
_FILE_RESTARTS, _FILE_SCANS = 6, 3
_READ = 1 << 16


class Bca(Plugin):
    """Separates instantaneous mixtures of bounded signals, even correlated ones. Poor on audio."""

    parameters = (
        Parameter("memory", 2.0, "How much recent sound counts, live.", minimum=0.5, maximum=30, unit="s"),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or setup.channels
        check_channels(setup, MAX_CHANNELS)
        check_determined(setup, self.outputs)
        self.hop = max(16, setup.samplerate // 500)
        self.learn_interval = (
            setup.samplerate * min(self.outputs, 7) // 4
        )  # any longer and a change takes 5 s
        self.learn_delay = self.learn_interval * 2 // 3
        unseparated = Demixing.unseparated(self.outputs, setup.channels)
        self._demixer = Demixer(unseparated, setup.samplerate)
        self._model = Model(unseparated, 0.0, np.zeros(self.outputs))
        self._activity = Activity(self.outputs, setup.samplerate)
        self._learner = BcaLearner(self.outputs)
        self._window = np.zeros((0, setup.channels), np.float32)
        self._relearned = params["relearn"]

    def process(self, block: Audio) -> Audio:
        out = self._demixer.apply(block)
        self._activity.hear(out)
        return out

    def learn(self, audio: Audio) -> Model | None:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned, self._learner = params["relearn"], BcaLearner(self.outputs)
            self._window = self._window[:0]
        if params["freeze"] or not audio.any():
            return None
        frames = round(params["memory"] * self.setup.samplerate)
        stride = -(-frames // MAX_SAMPLES)
        self._window = np.concatenate([self._window, audio[::stride]])[-(frames // stride) :]
        return self._learner.update(self._window, restarts=1)

    def adopt(self, model: Model) -> None:
        self._model = model
        self._demixer.change(model.demixing)

    def readings(self) -> list[Reading]:
        return [
            Reading("activity", "per-output", self._activity.levels()),
            Reading("convergence", "per-output", self._model.convergence),
            Reading("contrast", "number", np.array(self._model.contrast)),
        ]

    def render(self, recording: Recording) -> Iterator[Audio]:
        def blocks() -> Iterator[Audio]:
            return (recording[start : start + _READ] for start in range(0, len(recording), _READ))

        rng, share = np.random.default_rng(0), MAX_SAMPLES / len(recording)
        samples = np.concatenate([block[rng.random(len(block)) < share] for block in blocks()])
        model = self._learner.update(samples, _FILE_RESTARTS) or self._model
        for _ in range(_FILE_SCANS if share < 1 else 0):  # a sample may have missed the extremes
            extremes = samples[:0]
            for block in blocks():
                extremes = np.concatenate([extremes, block])
                extremes = extremes[outermost(model.demixing.matrix @ extremes.T)]
            samples = np.concatenate([samples, extremes])
            model = self._learner.update(samples, restarts=0) or model
        demixer = Demixer(model.demixing, self.setup.samplerate)
        for block in blocks():
            yield demixer.apply_to_long(block)
