"""The `tri-isnmf` plugin."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.plugin import Audio, Parameter, Reading, Setup
from rtbss.plugins.common import FREEZE, RELEARN
from rtbss.plugins.nmf.analysis import fine_spectrogram, thesis_spectrogram
from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.features import MAX_SOURCES, FeatureExtractor
from rtbss.plugins.nmf.incremental import IncrementalLearner, IncrementalMasker
from rtbss.plugins.nmf.masking import SEGMENT_FRAMES, MaskingPlugin
from rtbss.plugins.nmf.refitting import DictionaryMasker, RefittingLearner
from rtbss.plugins.nmf.thesis import ThesisTriIsnmf

EXAMPLE_SECONDS = 5.0
_THESIS_WINDOW_FRAMES = 200


class TriIsnmf(MaskingPlugin):
    """Separates pitched sources in one channel, blindly or from an example of each."""

    parameters = (
        Parameter(
            "method",
            "incremental",
            "Follow each source's pitch and learn as it goes, or do as the thesis prints.",
            choices=("incremental", "thesis"),
        ),
        Parameter(
            "start",
            "pitch",
            "For the thesis's method: begin with the pitches found, with preset ones, or at random.",
            choices=("pitch", "harmonic", "random"),
        ),
        Parameter("smooth_resonance", 10.0, "For the thesis's method: its lambda.", minimum=0, maximum=1000),
        Parameter("smooth_activation", 10.0, "For the thesis's method: its mu.", minimum=0, maximum=1000),
        Parameter(
            "alone_output", 1, "The output that `alone` teaches.", minimum=1, maximum=MAX_SOURCES, live=True
        ),
        Parameter(
            "alone",
            0,
            f"One source sounds alone for the next {EXAMPLE_SECONDS:g} s: pin it to `alone_output`.",
            live=True,
            button=True,
        ),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params, MAX_SOURCES)
        self._alone_presses = params["alone"]
        self._example: list[Array] = []
        if params["method"] == "thesis":
            self._assemble_thesis()
        else:
            self._assemble_incremental()

    def _assemble_thesis(self) -> None:
        new_analysis, params = partial(thesis_spectrogram, self.setup.samplerate), self.params
        hz = new_analysis().hz
        method = ThesisTriIsnmf(hz, params["start"], params["smooth_resonance"], params["smooth_activation"])
        new_learner = partial(RefittingLearner, method, self.outputs, len(hz), _THESIS_WINDOW_FRAMES)
        self._assemble(
            new_analysis, new_learner, DictionaryMasker(method), spectra_hz=hz, interval=1, delay=0.25
        )

    def _assemble_incremental(self) -> None:
        new_analysis = partial(fine_spectrogram, self.setup.samplerate)
        analysis = new_analysis()
        extractor = FeatureExtractor(float(analysis.hz[1]), len(analysis.hz), self.outputs)
        shared = extractor, self.outputs, analysis.hop / self.setup.samplerate
        self._assemble(
            new_analysis,
            partial(IncrementalLearner, *shared),
            IncrementalMasker(*shared),
            spectra_hz=extractor.knots.hz,
            interval=0.25,
            delay=0.05,
        )

    def _forget(self) -> None:
        super()._forget()
        self._example = []

    def _update(self, magnitudes: Array, params: Mapping[str, Any]) -> None:
        learner = self._learner
        if not isinstance(learner, IncrementalLearner):
            super()._update(magnitudes, params)
        elif params["alone"] != self._alone_presses:  # most of this update came before the press
            self._alone_presses = params["alone"]
            self._end_example(learner)
            if params["alone_output"] <= self.outputs:
                learner.model = replace(learner.model, alone=params["alone_output"] - 1)
        elif learner.model.alone is None:
            super()._update(magnitudes, params)
        else:
            self._example.append(magnitudes)
            # The press came up to an update before the example began.
            heard = sum(map(len, self._example)) * self.hop + 2 * self.learn_interval
            if heard >= EXAMPLE_SECONDS * self.setup.samplerate:
                self._end_example(learner)

    def _end_example(self, learner: IncrementalLearner) -> None:
        if learner.model.alone is not None and self._example:
            learner.learn_example(learner.model.alone, np.concatenate(self._example))
        learner.model, self._example = replace(learner.model, alone=None), []

    def _incremental(self, action: str) -> IncrementalLearner:
        if not isinstance(self._learner, IncrementalLearner):
            raise ValueError(f"the thesis's method cannot {action}. Set method=incremental.")
        return self._learner

    def learn_example(self, output: int, audio: Audio) -> None:
        learner, analysis = self._incremental("learn from examples"), self._new_analysis()
        step = SEGMENT_FRAMES * self.hop
        blocks = (
            analysis.push(audio[start : start + step].mean(axis=1)) for start in range(0, len(audio), step)
        )
        if not sum(learner.learn_example(output, block) for block in blocks if len(block)):
            raise ValueError(
                f"the example for output {output + 1} has no pitched sound. "
                "Give a few seconds of that voice or instrument alone."
            )
        self._model = learner.model

    def export_model(self) -> Mapping[str, NDArray[Any]]:
        learner = self._learner
        has_learned = isinstance(learner, IncrementalLearner) and len(learner.model.components)
        return learner.model.arrays() if has_learned else {}

    def import_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        learner = self._incremental("load a model")
        self._model = learner.model = learner.model.load(arrays)

    def readings(self) -> list[Reading]:
        if self.params["method"] == "thesis":
            return super().readings()
        model = self._model
        pinned = np.where(np.arange(self.outputs) == model.alone, 0.5, model.pinned)
        counts = np.bincount(model.components.source, minlength=self.outputs).astype(float)
        own = Reading("pinned", "per-output", pinned), Reading("components", "per-output", counts)
        return [*super().readings(), *own]
