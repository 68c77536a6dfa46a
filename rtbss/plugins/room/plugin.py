"""The `room` plugin: a causal filter that runs, and a learner that replaces it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.activity import Activity
from rtbss.dsp.convolver import Convolver
from rtbss.dsp.declip import Declipper
from rtbss.dsp.lanes import WIDTH
from rtbss.dsp.noise_suppression import DEFAULT_DEPTH_DB
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_determined, check_sources
from rtbss.plugins.room import model_format, offline
from rtbss.plugins.room.diagnosis import diagnose
from rtbss.plugins.room.framing import Framing
from rtbss.plugins.room.history import CHUNK_FRAMES
from rtbss.plugins.room.live import LiveLearner, Model
from rtbss.plugins.room.microphones import MAX_MICROPHONES
from rtbss.plugins.room.postfilter import PostFilter, filter_recording
from rtbss.plugins.room.tracker import Tracker

MAX_CHANNELS = 32
MIN_RATE, MAX_RATE = 8_000, 192_000
_DELAY_SECONDS = 0.008
_FADE_HOPS = 24


class Room(Plugin):
    """Separates and dereverberates the sources in a real room."""

    parameters = (
        Parameter(
            "dereverb", 1.0, "How much of the room's sound to take away.", minimum=0, maximum=1, live=True
        ),
        Parameter(
            "memory",
            24.0,
            "How much recent sound counts, live. Less adapts faster, and more separates better.",
            minimum=3,
            maximum=40,
            unit="s",
            live=True,
        ),
        Parameter("postfilter", False, "Turn down noise, and what is left of the other sources.", live=True),
        Parameter(
            "postfilter_depth",
            DEFAULT_DEPTH_DB,
            "The most that the post-filter turns anything down.",
            minimum=0,
            maximum=40,
            unit="dB",
            live=True,
        ),
        FREEZE,
        RELEARN,
    )
    counts_sources = True

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or min(setup.channels, MAX_MICROPHONES)
        _check(setup, self.outputs)
        delay = int(_DELAY_SECONDS * setup.samplerate)
        self.hop = delay // 4 // WIDTH * WIDTH  # the rest of the delay is look-ahead, which separates
        self.latency = delay - self.hop
        self._framing = Framing(setup.samplerate)
        self.learn_interval = CHUNK_FRAMES * self._framing.hop
        self._learner = self._new_learner()
        self._settings = params
        self._diagnosis: Mapping[str, str] = {}  # replaced whole, so that any thread may read it
        self._start_from(self._learner.model(params))
        self._declipper = Declipper(setup.channels)
        self._postfilter = PostFilter(setup, self.outputs, self.hop, self.latency)
        self._activity = Activity(self.outputs, setup.samplerate)

    def _new_learner(self, saved: model_format.Arrays | None = None) -> LiveLearner:
        tracker = Tracker(
            self._framing, self.setup.channels, self.outputs, counting=self.setup.sources is None
        )
        if saved is not None:
            model_format.restore(tracker, saved)
        return LiveLearner(tracker, self.hop, self.latency)

    def _start_from(self, model: Model) -> None:
        self._model, self._convolver = model, Convolver(model.partitions, self.setup.channels, _FADE_HOPS)

    def process(self, block: Audio) -> Audio:
        block = self._declipper.process(block, self._model.clipping)
        out = self._postfilter.process(block, self._convolver.process(block), self._depth(), self._model)
        self._activity.hear(out)
        return out

    def _depth(self) -> float:
        return self.params["postfilter_depth"] if self.params["postfilter"] else 0.0

    def learn(self, audio: Audio) -> Model | None:
        params, before = self.params, self._settings
        self._settings = params
        if params["relearn"] != before["relearn"]:
            self._learner = self._new_learner()
        learned = not params["freeze"] and self._learner.push(audio, params["memory"])
        self._diagnosis = diagnose(self._learner.tracker, is_late=self._learner.is_late)
        self.learn_delay = round(self._learner.seconds_spent * self.setup.samplerate) * learned
        if learned or any(params[name] != before[name] for name in ("relearn", "dereverb", "postfilter")):
            return self._learner.model(params)
        return None

    def adopt(self, model: Model) -> None:
        self._model = model
        self._convolver.change(model.partitions)

    def readings(self) -> list[Reading]:
        model = self._model
        return [
            Reading("activity", "per-output", self._activity.levels() * model.present),
            Reading("convergence", "per-output", model.convergence),
            Reading("sources", "number", np.array(float(model.present.sum()))),
        ]

    def diagnose(self) -> Mapping[str, str]:
        return self._diagnosis

    def export_model(self) -> Mapping[str, NDArray[Any]]:
        return model_format.export(self._learner.tracker)

    def import_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._learner = self._new_learner(arrays)
        self._start_from(self._learner.model(self.params))

    def render(self, recording: Recording) -> Iterator[Audio] | None:
        return None if self.params["freeze"] else self._render(recording)

    def _render(self, recording: Recording) -> Iterator[Audio]:
        loaded = self.export_model() or None

        def segments() -> Iterator[offline.Segment]:
            self._learner = self._new_learner(loaded)
            with offline.every_core() as self._learner.tracker.each:
                yield from offline.segments(recording, self._learner.tracker, self.params["dereverb"])

        kept = self.outputs
        if self.setup.sources is None:  # counting takes a pass of its own, as filters are too large to keep
            kept = 1 + max(int(np.flatnonzero(part.present).max(initial=0)) for part in segments())
        pieces: Iterator[Audio] = (piece[:, :kept] for piece in offline.render(recording, segments()))
        if depth := self._depth():
            pieces = filter_recording(recording, pieces, self._framing, kept, depth)
        yield from pieces
        self._diagnosis = diagnose(self._learner.tracker, is_over=True)


def _check(setup: Setup, outputs: int) -> None:
    check_channels(setup, MAX_CHANNELS)
    check_determined(setup, outputs)
    check_sources(outputs, MAX_MICROPHONES)
    if not MIN_RATE <= setup.samplerate <= MAX_RATE:
        raise ValueError(f"it takes {MIN_RATE} to {MAX_RATE} Hz, not {setup.samplerate}. Resample the input.")
