"""The mixture's track and those of the sources, fed from the engine's history."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from PyQt6.QtWidgets import QWidget

from rtbss.frontend import Snapshot
from rtbss.plugin import Audio, Reading

from ..model.controller import Controller
from ..model.settings import Settings
from ..model.state import State, View
from ..model.wording import ONLY_PLOTTED, clock, in_words
from ..widgets.basic import column, discard, scrolling
from ..widgets.picture import SPAN_SECONDS
from ..widgets.theme import DARK, Theme
from .room_map import Talker
from .track import MixtureTrack, SourceTrack, Track

_ROOMY_LINES = 5.5  # of text, that a track needs before the mixture's is left out
_LAG_SECONDS = 0.1
_REACHES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_ACTIVE_RMS = 0.003  # for a chain that does not report activity


class Tracks(QWidget):
    def __init__(self, controller: Controller, settings: Settings, on_mix: Callable[[], None]) -> None:
        super().__init__()
        self.mixture: MixtureTrack | None = None
        self.sources: list[SourceTrack] = []
        self._controller, self._settings, self._on_mix = controller, settings, on_mix
        self._state = controller.state
        self._theme = DARK
        self._view: View | None = None
        self._named_input = settings.options.input
        self._fed, self._shown = 0, 0.0
        self._peaks: deque[tuple[int, float]] = deque()
        self._counted = 0.0
        self._stack = column(spacing=4)
        self.setLayout(column(scrolling(self._stack)))

    def gains(self) -> list[float]:
        return [
            10 ** (track.gain.value() / 20) if is_heard else 0.0
            for track, is_heard in zip(self.sources, self._heard(), strict=True)
        ]

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        if self.mixture is not None:
            self.mixture.set_theme(theme)
        self._colour_sources()

    def show_state(self, state: State) -> None:
        self._state, before = state, list(self.sources)
        if state.view is None:
            self._view = None
            return
        if state.view is not self._view:
            self._view, self._fed, self._shown = state.view, 0, 0.0
            self._peaks.clear()
            self._counted = 0.0
            for source in self.sources:
                source.talk_seconds = 0.0
            self._forget_names_of_another_input(state)
            for track in self._tracks():
                track.scope.restart(state.samplerate)
        if self.mixture is None:
            self.mixture = MixtureTrack(state.samplerate)
            self.mixture.set_theme(self._theme)
            self._stack.addWidget(self.mixture, 1)
        self.mixture.show_note(f"What channel {state.picked[0] + 1} hears")
        while len(self.sources) > state.outputs:
            discard(self.sources.pop())
        for index in range(len(self.sources), state.outputs):
            name = self._settings.names[index] if index < len(self._settings.names) else ""
            self.sources.append(SourceTrack(index, state.samplerate, name, self._remix, self._rename))
            self._stack.addWidget(self.sources[-1], 1)
            self.sources[-1].setVisible(index < state.view.snapshot.sources)
        if self.sources != before:
            self._remix()

    def show_frame(self, snapshot: Snapshot, elapsed: float) -> None:
        if self._view is None or self.mixture is None:
            return
        self._feed(self._view, self.mixture)
        rate, sounding = self._state.samplerate, self._state.running and not snapshot.outage
        # Sound arrives in bursts. Following it by the clock, a little behind, makes the scrolling even.
        lag = _LAG_SECONDS * rate
        pace = 0.9 if sounding and self._fed - self._shown < lag + elapsed * rate else 1.0
        shown = min(max(self._shown + pace * elapsed * rate, self._fed - 2 * lag), self._fed)
        if shown != self._shown:
            self._shown, loudest = shown, max((peak for _, peak in self._peaks), default=0.0)
            reach = next((reach for reach in _REACHES if 1.2 * reach >= loudest), 1.0)
            for track in self._tracks():
                track.scope.scroll_to(shown, reach)
        first, heard, made = self._state.picked[0], snapshot.channels, snapshot.outputs
        self.mixture.meter.show_levels(
            sounding * float(heard.peak[first]), sounding * float(heard.rms[first]), elapsed
        )
        for track, peak, rms, is_active in zip(
            self.sources, made.peak, made.rms, self._active(snapshot), strict=False
        ):
            track.meter.show_levels(sounding * float(peak), sounding * float(rms), elapsed)
            track.light.show_lit(sounding and is_active)

    def count_talk(self, snapshot: Snapshot) -> None:
        """Also while the window is minimised."""
        elapsed, self._counted = max(snapshot.seconds - self._counted, 0), snapshot.seconds
        for track, is_active in zip(self.sources, self._active(snapshot), strict=False):
            track.count_talk(snapshot.seconds, elapsed, is_active)

    def talkers(self, snapshot: Snapshot) -> list[Talker]:
        """Those whose direction is known."""
        directions = self._per_output(snapshot).get("direction")
        return [
            Talker(index, track.given_name, float(degrees), track.light.is_lit)
            for index, (track, degrees) in enumerate(
                zip(self.sources, directions.values if directions else (), strict=False)
            )
            if index < snapshot.sources and math.isfinite(degrees)
        ]

    def show_figures(self, snapshot: Snapshot) -> None:
        readings = [each for name, each in self._per_output(snapshot).items() if name not in ONLY_PLOTTED]
        is_dense = self.height() / (snapshot.sources + 1) < _ROOMY_LINES * self.fontMetrics().height()
        if self.mixture is not None:
            self.mixture.setVisible(not is_dense)
        for index, source in enumerate(self.sources):
            source.setVisible(index < snapshot.sources)
            source.set_dense(is_dense)
            figures = (in_words(each, float(each.values[index])) for each in readings)
            source.show_note(" · ".join([f"Active {clock(source.talk_seconds)}", *filter(None, figures)]))
        for track in self._tracks():
            track.show_peak()

    def _active(self, snapshot: Snapshot) -> list[bool]:
        activity = self._per_output(snapshot).get("activity")
        return (snapshot.outputs.rms > _ACTIVE_RMS if activity is None else activity.values > 0.5).tolist()

    def _feed(self, view: View, mixture: MixtureTrack) -> None:
        span = SPAN_SECONDS * self._state.samplerate
        for start, block in view.recent(self._fed):
            self._fed = start + block.frames
            if block.input is not None:
                mixture.scope.tape.write(start, block.input[:, 0])
                self._note_peak(start, block.input[:, 0])
            if block.outputs is not None:
                self._note_peak(start, block.outputs)  # a close microphone's is far above the first channel's
                for track, output in zip(self.sources, block.outputs.T, strict=False):
                    track.scope.tape.write(start, output)
        while self._peaks and self._peaks[0][0] < self._fed - span:
            self._peaks.popleft()

    def _note_peak(self, start: int, audio: Audio) -> None:
        if math.isfinite(peak := float(np.abs(audio).max(initial=0))):
            while self._peaks and self._peaks[-1][1] <= peak:  # it can never be the loudest again
                self._peaks.pop()
            self._peaks.append((start, peak))

    def _per_output(self, snapshot: Snapshot) -> dict[str, Reading]:
        """By name. Of two plugins that report the same, the later one speaks for the outputs."""
        return {
            reading.name: reading
            for reading in snapshot.readings.values()
            if reading.kind == "per-output" and np.shape(reading.values) == (len(self.sources),)
        }

    def _tracks(self) -> list[Track]:
        return [] if self.mixture is None else [self.mixture, *self.sources]

    def _heard(self) -> list[bool]:
        solos = [track.solo.isChecked() for track in self.sources]
        return solos if any(solos) else [not track.mute.isChecked() for track in self.sources]

    def _colour_sources(self) -> None:
        for track, is_heard in zip(self.sources, self._heard(), strict=True):
            track.set_theme(self._theme, is_heard=is_heard)

    def _remix(self) -> None:
        self._colour_sources()
        self._on_mix()

    def _forget_names_of_another_input(self, state: State) -> None:
        before, self._named_input = self._named_input, state.options.input
        # Tracks in order of first speech go to other people in each run. Those of close microphones do not.
        is_recast = state.options.source_count == "auto" and getattr(state.preset, "name", "") != "bleed"
        if is_recast or before not in (None, self._named_input):
            self._settings.names = []
            for track in self.sources:
                track.name.setText(track.name.placeholderText())
            self._rename()

    def _rename(self) -> None:
        names = [track.given_name for track in self.sources] + self._settings.names[len(self.sources) :]
        self._settings.names = names
        self._controller.send(lambda commands: commands.name(names))
