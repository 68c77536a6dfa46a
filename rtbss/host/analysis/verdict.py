"""Follows a run's input and outputs, and says whether the separation worked."""

from collections.abc import Callable, Sequence

import numpy as np

from rtbss.dsp.chunks import Chunker
from rtbss.dsp.crosstalk import FAIR
from rtbss.dsp.health import ChannelHealth
from rtbss.dsp.input_meter import InputMeter
from rtbss.dsp.source_meter import SourceMeter, SourceSummary
from rtbss.events import EventQueue
from rtbss.host.analysis.doubts import Doubt, Evidence, Task, find_doubts, shared_sound
from rtbss.io.blocks import Block
from rtbss.plugin import Reading

_POOR_SECONDS = 20  # live, before a warning: a learner needs some of them


class Verdict:
    """A buffered sink. Its warnings come at the end, since a source may yet begin to sound.

    Only outputs that go on holding the same sound are reported while a live run can still be saved.
    """

    def __init__(
        self,
        samplerate: int,
        channels: int,
        task: Callable[[], Task],
        events: EventQueue,
        *,
        is_live: bool = False,
        checks_channels: bool = False,
        picked: Sequence[int] | None = None,
    ) -> None:
        """`checks_channels` adds the warnings about single channels, for a route that has none of its own.

        They number the channels by `picked`, if those are not all of the input's.
        """
        self._samplerate, self._task, self._events, self._is_live = samplerate, task, events, is_live
        self._input = InputMeter(samplerate, channels)
        self._health = ChannelHealth(channels) if checks_channels else None
        self._unchecked = Chunker(samplerate // 2, channels)
        self._numbers = [channel + 1 for channel in picked or range(channels)]
        self._sources = SourceMeter(samplerate)
        self._new_events, self._said = events.reader(), set[str]()
        self._frames = self._judged = self._poor_seconds = 0
        self._sounding_seconds = 0.0

    def for_recording(self) -> "Verdict":
        """Another, for a recording that begins now and may end before the run does."""
        verdict = Verdict(self._samplerate, len(self._input.energies), self._task, self._events)
        verdict._new_events = self._events.reader(self._events.frame + 1)
        return verdict

    def write(self, block: Block) -> None:
        if block.input is not None:
            self._input.push(block.input)
            if self._health is not None:
                for chunk in self._unchecked.push(block.input):
                    self._health.push(chunk)
        if block.outputs is None:
            self._sources.skip(block.frames)
        else:
            self._sources.push(block.outputs, block.activity)
        self._frames += block.frames
        if self._frames - self._judged >= self._samplerate:
            self._judged = self._frames
            self._note_events()
            if self._is_live:
                self._follow()

    def close(self, *, complete: bool = True) -> None:
        self._input.close()
        self._sources.close()
        self._note_events()
        if complete and self._frames:
            for warning in self._channel_warnings():
                self._events.post("input", warning)
                self._said.add("input")
            for doubt in find_doubts(self._evidence()) if self._is_judged() else ():
                self._post(doubt)

    def summaries(self) -> list[SourceSummary]:
        """After `close`: one for each output but the spare ones."""
        summaries = self._sources.summaries()
        while self._task().has_spare_outputs and len(summaries) > 1 and summaries[-1].level_db is None:
            summaries.pop()
        return summaries

    @property
    def is_separating(self) -> bool:
        return self._task().separates

    def reading(self, outputs: int) -> Reading:
        """[any thread] The separation of late."""
        values = self._sources.crosstalk.recent
        return Reading(
            "separation", "per-output", values if len(values) == outputs else np.full(outputs, np.nan)
        )

    def _channel_warnings(self) -> list[str]:
        if self._health is None:  # a live run may end before the engine's first check
            is_silent = self._is_judged() and not self._input.energies.any() and "input" not in self._said
            return ChannelHealth(len(self._numbers)).warnings(self._numbers) if is_silent else []
        self._health.push(self._unchecked.flush())
        return self._health.warnings(self._numbers)

    def _note_events(self) -> None:
        self._said.update(event.name or event.kind for event in self._new_events())

    def _is_judged(self) -> bool:
        """The outputs of a plugin that failed have been accounted for, and effects promise no separation."""
        return self.is_separating and "plugin-failed" not in self._said

    def _follow(self) -> None:
        if self._input.seconds_above_noise() > self._sounding_seconds:
            self._sounding_seconds = self._input.seconds_above_noise()
            is_poor = (self._sources.crosstalk.recent < FAIR).sum() > 1 and self._is_judged()
            self._poor_seconds = self._poor_seconds + 1 if is_poor else 0
            if self._poor_seconds == _POOR_SECONDS and (doubt := shared_sound(self._evidence())):
                self._post(doubt)

    def _evidence(self) -> Evidence:
        return Evidence(
            self._task(), self._samplerate, self._input, self._sources, self.summaries(), self._said
        )

    def _post(self, doubt: Doubt) -> None:
        if doubt.name not in self._said:
            self._said.add(doubt.name)
            self._events.advise(*doubt)
