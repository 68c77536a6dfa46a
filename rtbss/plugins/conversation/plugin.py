"""The `conversation` plugin: a track for each person, and a learner for the room's reverberation."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.plugin import Audio, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_sources
from rtbss.plugins.conversation import stored
from rtbss.plugins.conversation.bearing_log import BearingLog
from rtbss.plugins.conversation.diagnosis import diagnose
from rtbss.plugins.conversation.grid import BLOCK, Grid
from rtbss.plugins.conversation.pipeline import Pipeline
from rtbss.plugins.conversation.predictors import Dereverberator, PredictorBank, Predictors

MAX_CHANNELS, MAX_SOURCES = 16, 8
_LOWEST_RATE = 8000
_UPDATE_BLOCKS, _FILE_UPDATE_BLOCKS = 6, 16
_FILE_LOOKAHEAD = 2
_STEADY_SECONDS = 300

Model = tuple[Dereverberator, Predictors]
"""Predictors, with whom they are for: after a new start, those that are still on their way are void."""


class Conversation(Plugin):
    """Gives each person around one array a track, however many there are."""

    parameters = (FREEZE, RELEARN)
    counts_sources = True
    labels_from_activity = True

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or MAX_SOURCES
        check_channels(setup, MAX_CHANNELS)
        check_sources(self.outputs, MAX_SOURCES)
        if setup.samplerate < _LOWEST_RATE:
            raise ValueError(f"it needs a rate of at least {_LOWEST_RATE} Hz, not {setup.samplerate}.")
        self._grid = Grid(setup.samplerate)
        self._pipeline = Pipeline(self._grid, setup.channels, self.outputs)
        self.hop, self.latency = BLOCK * self._grid.hop, self._pipeline.latency
        self.learn_interval, self.learn_delay = _UPDATE_BLOCKS * self.hop, self.hop
        self._order = list(range(self.outputs))
        self._relearned = params["relearn"]
        self._start_bank(self._pipeline.extractor.dereverberator)

    def _start_bank(self, dereverberator: Dereverberator) -> None:
        self._dereverberator = dereverberator
        self._bank = PredictorBank(self._grid, len(self._pipeline.microphones.picked), self.outputs)

    def process(self, block: Audio) -> Audio:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned = params["relearn"]
            self._pipeline.forget()
        self._pipeline.is_learning = not params["freeze"]
        return self._pipeline.process(block)

    def learn(self, audio: Audio | None = None) -> Model | None:
        """The sound comes as observations, in which `process` has already said whose it is."""
        dereverberator = self._pipeline.extractor.dereverberator
        if dereverberator is not self._dereverberator:
            self._start_bank(dereverberator)
        observations = [
            dereverberator.observations.popleft() for _ in range(len(dereverberator.observations))
        ]
        return (dereverberator, self._bank.update(observations)) if observations else None

    def adopt(self, model: Model) -> None:
        dereverberator, predictors = model
        dereverberator.predictors = predictors

    def readings(self) -> list[Reading]:
        count = sum(seat.is_taken for seat in self._pipeline.scout.seating.seats)
        return [
            Reading("activity", "per-output", self._pipeline.activity[self._order]),
            Reading("sources", "number", np.array(float(count))),
        ]

    def diagnose(self) -> Mapping[str, str]:
        return diagnose(self._pipeline, self.setup)

    def render(self, recording: Recording) -> Iterator[Audio]:
        """The first pass finds everyone and learns their seats, and the second filters."""
        pipeline, length = self._pipeline, len(recording)
        pipeline.is_learning = not self.params["freeze"]
        if pipeline.is_learning:
            self._survey(recording)
        pipeline.rewind(_FILE_LOOKAHEAD)
        seats = pipeline.scout.seating.seats
        taken = sorted(
            (index for index, seat in enumerate(seats) if seat.is_taken), key=lambda index: seats[index].began
        )
        self._order = taken + [index for index in range(self.outputs) if index not in taken]
        columns = self._order[: self.setup.sources or len(taken) or 1]
        # The first pass leaves the predictors of the end, which suit the start unless much has changed.
        adapts = length > _STEADY_SECONDS * self.setup.samplerate or any(seat.has_walked for seat in seats)
        position = -pipeline.latency
        for blocks in self._stretches(recording, length + pipeline.latency):
            for block in blocks:
                out = pipeline.process(block)[max(-position, 0) : length - position, columns]
                position += self.hop
                if len(out):
                    yield out
            adapts |= pipeline.extractor.dereverberator is not self._dereverberator
            if adapts and (model := self.learn()):
                self.adopt(model)
        pipeline.is_finished = True

    def _survey(self, recording: Recording) -> None:
        pipeline, scout = self._pipeline, self._pipeline.scout
        log = BearingLog(scout.locator, len(pipeline.microphones.picked))
        scout.locate, pipeline.is_filtering = log.record, False
        for blocks in self._stretches(recording, len(recording)):
            for block in blocks:
                pipeline.to_spectra(block)
            if model := self.learn():
                self.adopt(model)
        pipeline.extractor.dereverberator.predictors = self._bank.solve_all()
        scout.locate, pipeline.is_filtering = log.replay(), True

    def _stretches(self, recording: Recording, frames: int) -> Iterator[list[Audio]]:
        """The blocks that cover `frames`, an update's worth at a time, with silence after the recording."""
        step, length = _FILE_UPDATE_BLOCKS * self.hop, len(recording)
        for start in range(0, frames, step):
            audio = recording[min(start, length) : min(start + step, length)]
            count = -(-min(step, frames - start) // self.hop)
            yield np.split(np.pad(audio, ((0, count * self.hop - len(audio)), (0, 0))), count)

    def export_model(self) -> Mapping[str, NDArray[Any]]:
        return stored.to_arrays(self._pipeline, self._bank)

    def import_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        stored.restore(arrays, self._pipeline, self._bank)
        self._dereverberator = self._pipeline.extractor.dereverberator
