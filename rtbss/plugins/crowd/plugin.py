"""The `crowd` plugin: masks per frame, and a learner that finds where the talkers are."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from rtbss.dsp.activity import Activity
from rtbss.dsp.pieces import aligned_pieces
from rtbss.dsp.spatial_mixture import BAND
from rtbss.dsp.stft import Analyser
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_sources
from rtbss.plugins.crowd.delays import delay_curves
from rtbss.plugins.crowd.learner import CrowdLearner, Model
from rtbss.plugins.crowd.masker import OVERLAP, Masker
from rtbss.plugins.crowd.sampling import sample_frames

MAX_CHANNELS = MAX_SOURCES = 8
_HOP_SECONDS = 0.028  # longer frames separate better; these leave a device 15 ms of a 130 ms delay
_MAX_BINS = 56 * BAND  # 8 kHz
_UPDATE_HOPS = 36
_FILE_FRAMES = 600
_HOPS_PER_READ = 32
# A term is one frame of one talker, for one entry of a matrix or its overhead.
_UPDATE_SECONDS_PER_TERM = 1e-5


class Crowd(Plugin):
    """Separates more talkers than microphones in a room, by where each sound comes from."""

    parameters = (
        Parameter("memory", 12.0, "How much recent sound counts, live.", minimum=2, maximum=30, unit="s"),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or setup.channels
        check_channels(setup, MAX_CHANNELS)
        check_sources(self.outputs, MAX_SOURCES)
        self.hop = next_fast_len(round(_HOP_SECONDS * setup.samplerate))
        self._size = OVERLAP * self.hop
        self._frame_seconds = self._size / setup.samplerate
        self._bins = min(self._size // 2 // BAND * BAND, _MAX_BINS)
        self.latency = self._size - self.hop
        capacity = round(2 * params["memory"] / self._frame_seconds)
        terms = capacity * self.outputs * (setup.channels**2 + 12)
        self.learn_delay = round(_UPDATE_SECONDS_PER_TERM * terms * setup.samplerate)
        self.learn_interval = max(_UPDATE_HOPS * self.hop, 3 * self.learn_delay)
        self._masker = Masker(setup.samplerate, self.hop, setup.channels, self.outputs)
        self._model: Model | None = None
        self._activity = Activity(self.outputs, setup.samplerate)
        self._learned_readings = [Reading("convergence", "per-output", np.zeros(self.outputs))]
        self._analyser = Analyser(self._size, self._size // 2, setup.channels)
        self._capacity = capacity
        self._learner = self._new_learner(capacity)
        self._relearned = params["relearn"]

    def _new_learner(self, capacity: int) -> CrowdLearner:
        return CrowdLearner(self.setup.channels, self.outputs, self._bins, self._frame_seconds, capacity)

    def process(self, block: Audio) -> Audio:
        out = self._masker.push(block, self._model)
        self._activity.hear(out)
        return out

    def learn(self, audio: Audio) -> Model | None:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned, self._learner = params["relearn"], self._new_learner(self._capacity)
        spectra = self._analyser.push(audio)[:, :, : self._bins]
        return None if params["freeze"] else self._learner.update(spectra)

    def adopt(self, model: Model) -> None:
        self._model = model
        delays, fits = delay_curves(model.precisions, self._frame_seconds)
        self._learned_readings = [
            Reading("convergence", "per-output", model.convergence),
            Reading("directions", "curves", fits, axis=delays, axis_unit="ms"),
        ]

    def readings(self) -> list[Reading]:
        return [Reading("activity", "per-output", self._activity.levels()), *self._learned_readings]

    def render(self, recording: Recording) -> Iterator[Audio]:
        spectra = sample_frames(recording, self._size, self._size // 2, _FILE_FRAMES, self._bins)
        model = self._new_learner(_FILE_FRAMES).fit_once(spectra)
        return aligned_pieces(
            recording.__getitem__,
            len(recording),
            lambda audio: self._masker.push(audio, model),
            _HOPS_PER_READ * self.hop,
            self.latency,
        )
