"""The `sos` plugin: a matrix per sample, and a learner that improves it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rtbss.dsp.activity import Activity
from rtbss.dsp.demixing import Demixer, Demixing
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_determined
from rtbss.plugins.sos.batch import mixing_varies
from rtbss.plugins.sos.contrast import window_covariances
from rtbss.plugins.sos.learner import DEFAULT_RATE, Model, SosLearner

MAX_CHANNELS = 16
_YOUNG_STEPS, _LIVE_STEPS, _FILE_STEPS = 12, 6, 500
_YOUNG_SECONDS = 2
_MAX_WINDOWS = 8192
_WINDOWS_PER_READ = 64
_STRETCH_SECONDS = 2


class Sos(Plugin):
    """Separates instantaneous mixtures by their second-order statistics."""

    parameters = (
        Parameter(
            "method",
            "solver",
            "Minimise the contrast fully, by batch gradient descent, by one gradient step per window, "
            "or exactly as the paper prints it.",
            choices=("solver", "gradient", "adaptive", "published"),
        ),
        Parameter("window", 512, "Length of the windows compared.", minimum=64, maximum=8192, unit="frames"),
        Parameter("memory", 8.0, "How much recent sound counts, live.", minimum=1, maximum=60, unit="s"),
        Parameter(
            "rate",
            DEFAULT_RATE,
            "How fast the adaptive method forgets. Higher follows a change sooner, and lower is more exact.",
            minimum=0.05,
            maximum=5,
            unit="1/s",
            live=True,
        ),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or setup.channels
        check_channels(setup, MAX_CHANNELS)
        check_determined(setup, self.outputs)
        self.hop = max(16, setup.samplerate // 500)
        self.learn_interval = setup.samplerate // 4
        self.learn_delay = self.learn_interval // 4
        unseparated = Demixing.unseparated(self.outputs, setup.channels)
        self._demixer = Demixer(unseparated, setup.samplerate)
        self._model = Model(unseparated, 0.0, np.zeros(self.outputs), 0.0)
        self._activity = Activity(self.outputs, setup.samplerate)
        self._learner = self._new_learner()
        self._leftover = np.zeros((0, setup.channels), np.float32)
        self._relearned = params["relearn"]
        self._warnings: dict[str, str] = {}

    def _new_learner(self) -> SosLearner:
        window_seconds = self.params["window"] / self.setup.samplerate
        capacity = min(max(round(self.params["memory"] / window_seconds), 4 * self.outputs), _MAX_WINDOWS)
        return SosLearner(self.setup.channels, self.outputs, self.params["method"], capacity, window_seconds)

    def process(self, block: Audio) -> Audio:
        out = self._demixer.apply(block)
        self._activity.hear(out)
        return out

    def learn(self, audio: Audio) -> Model | None:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned, self._learner = params["relearn"], self._new_learner()
        audio = np.concatenate([self._leftover, audio])
        self._leftover = audio[len(audio) - len(audio) % params["window"] :]
        if params["freeze"]:
            return None
        fresh = window_covariances(audio, params["window"])
        steps = _YOUNG_STEPS if self._learner.seconds < _YOUNG_SECONDS else _LIVE_STEPS
        self._learner.rate = params["rate"]
        return self._learner.update(fresh, steps) if len(fresh) else None

    def adopt(self, model: Model) -> None:
        still_drifting = model.drifting and self._model.drifting
        self._model = model
        self.learn_interval = self.setup.samplerate // (4 if model.seconds < _YOUNG_SECONDS else 2)
        self._demixer.change(model.demixing, self.learn_interval if still_drifting else 0)

    def readings(self) -> list[Reading]:
        return [
            Reading("activity", "per-output", self._activity.levels()),
            Reading("convergence", "per-output", self._model.convergence),
            Reading("contrast", "number", np.array(self._model.contrast)),
        ]

    def diagnose(self) -> Mapping[str, str]:
        return self._warnings

    def render(self, recording: Recording) -> Iterator[Audio] | None:
        return None if self.params["method"] == "adaptive" else self._with_one_matrix(recording)

    def _with_one_matrix(self, recording: Recording) -> Iterator[Audio]:
        window = min(self.params["window"], len(recording))
        step = window * _WINDOWS_PER_READ
        starts = range(0, len(recording), step)
        windows, stride = np.zeros((0, self.setup.channels, self.setup.channels)), 1
        for start in starts:
            fresh = window_covariances(recording[start : start + step], window)
            windows = np.concatenate([windows, fresh[::stride]])
            if len(windows) > _MAX_WINDOWS:  # a long recording is thinned evenly
                windows, stride = windows[::2], 2 * stride
        if len(windows):
            self._model = self._learner.update(windows, _FILE_STEPS, track=False)
            stretch = round(_STRETCH_SECONDS * self.setup.samplerate / window)
            if self.params["method"] == "solver" and mixing_varies(
                self._model.demixing.matrix, windows, stretch
            ):
                self._warnings["mixing-changes"] = (
                    "No one mixing matrix fits the whole recording, so the sources are not fully separated. "
                    "If there are more sources than outputs, ask for more, or use the preset esprit. "
                    "If the mix changes, separate it live, which follows changes."
                )
        demixer = Demixer(self._model.demixing, self.setup.samplerate)
        for start in starts:
            yield demixer.apply_to_long(recording[start : start + step])
