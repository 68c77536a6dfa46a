"""A finished recording, whole: every track with its turns, and the gaps and events."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtWidgets import QListWidget, QScrollBar, QWidget

from rtbss.errors import Error

from ..model.review.overview import Overview
from ..model.review.player import Player
from ..model.review.take import Person, Take
from ..model.settings import Settings
from ..model.state import Message, State
from ..model.wording import clock, for_window, titled_name
from ..panels.monitor_bar import fill_outputs
from ..widgets.basic import Card, Line, column, described, discard, label, plain_caption, plain_tip, row
from ..widgets.theme import DARK, Theme
from .rows import Lanes, PersonRow, RawRow, Row
from .span import Span
from .timeline import Ruler
from .transport import Transport

_MAX_LISTED = 500
_SCROLL_STEPS = 100  # a second


class ReviewPage(QWidget):
    def __init__(
        self, settings: Settings, post: Callable[[Message], None], home: QWidget, *actions: QWidget
    ) -> None:
        super().__init__()
        self.take: Take | None = None
        self.overview: Overview | None = None
        self.player: Player | None = None
        self.rows: list[PersonRow] = []
        self.raw_row: RawRow | None = None
        self._settings, self._post, self._theme = settings, post, DARK
        self._drawn, self._told = -1, 0
        self.span = span = Span()
        self.transport = Transport(span, self._toggle, self._choose_output)
        self.transport.loop.toggled.connect(self._set_loop)
        self.transport.raw.toggled.connect(self._remix)
        self.title, self._about = label(role="heading"), Line(role="faint")
        self.ruler = Ruler(span)
        self._bar = described(QScrollBar(Qt.Orientation.Horizontal), "Scroll in time", "")
        self._bar.valueChanged.connect(lambda value: span.show(value / _SCROLL_STEPS, span.length))
        self.events = described(QListWidget(), "Gaps and events", "Click one to go there.")
        self.events.setWordWrap(True)
        self.events.currentRowChanged.connect(self._go_to_event)
        self.events.clicked.connect(lambda index: self._go_to_event(index.row()))
        span.moved.connect(self._show_span)
        span.sought.connect(self.seek)
        span.selected.connect(self._loop_selection)
        head = Card()
        head.hold(row(home, self.title, self._about, *actions, grow=self._about, spacing=10), margin=6)
        self._stack = column(spacing=4)
        lanes = Lanes(self.ruler, self._stack, self._bar)
        self.setLayout(column(head, self.transport, lanes, self.events, grow=lanes))

    def open(self, take: Take) -> None:
        self.leave()
        self.take, self.overview, self.player = take, Overview(take), Player(take)
        self._drawn, self._told = -1, 0
        self.transport.raw.setChecked(False)
        self.transport.loop.setChecked(False)
        self.span.reset(take.seconds)
        name = take.folder.name
        self.title.setText(self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 300))
        self.title.setToolTip(plain_tip(str(take.folder)))
        preset = titled_name(str(take.session.get("preset", "Unknown preset")))
        self._about.setText(f"{preset} · {take.samplerate / 1000:g} kHz")
        self.ruler.marks = take.marks
        self.raw_row = RawRow(self.span, self.overview)
        self._stack.addWidget(self.raw_row, 2)
        self._show_people()
        self._list_events()
        self.show_frame()

    def leave(self) -> None:
        for each in self.rows:
            each.name.clearFocus()  # keeps a name that is being typed
        if self.player is not None and self.overview is not None:
            self.player.close()
            self.overview.close()
        for part in self._all_rows():
            discard(part)
        self.take, self.overview, self.player, self.raw_row, self.rows = None, None, None, None, []

    @property
    def is_in_use(self) -> bool:
        """Whether it would interrupt the user to show another recording."""
        is_playing = self.player is not None and self.player.is_playing
        return is_playing or any(each.name.hasFocus() for each in self.rows)

    def gains(self) -> list[float]:
        """By person."""
        solos = [each.solo.isChecked() for each in self.rows]
        heard = solos if any(solos) else [not each.mute.isChecked() for each in self.rows]
        return [
            is_heard * 10 ** (each.gain.value() / 20) for each, is_heard in zip(self.rows, heard, strict=True)
        ]

    def seek(self, seconds: float) -> None:
        if self.take is None or self.player is None:
            return
        if (part := self.span.selection) and not part[0] <= seconds < part[1]:
            self.span.select(None)
            self.transport.loop.setChecked(False)
        self.player.seek(round(seconds * self.take.samplerate))
        self.span.follow(self.player.position / self.take.samplerate, reveal=True)

    def skip(self, seconds: float) -> None:
        self.seek(self.span.playhead + seconds)

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        self.ruler.set_theme(theme)
        self._remix()

    def show_state(self, state: State) -> None:
        fill_outputs(self.transport.output, state, self._settings.output)

    def show_frame(self) -> None:
        if self.take is None or self.player is None:
            return
        self.span.follow(seconds := self.player.position / self.take.samplerate)
        self.transport.time.setText(f"{clock(seconds, 1)} / {clock(self.take.seconds)}")
        self.transport.play.setText("❚❚ Pause" if self.player.is_playing else "▶ Play")
        for each in self.rows:
            each.show_time(seconds)
        if self._drawn < 0:
            self.show_figures()

    def show_figures(self) -> None:
        take, overview = self.take, self.overview
        if take is None or overview is None or self.player is None or self.raw_row is None:
            return
        while self.player.errors:
            self._post(
                Message(f"Cannot play. {self.player.errors.popleft()}", is_fault=True, is_about_page=True)
            )
        if problems := take.problems[self._told :]:
            self._told += len(problems)
            self._post(Message(" ".join(problems), is_fault=True, is_about_page=True))
        if (version := overview.version) != self._drawn:
            self._drawn, reach = version, max(overview.loudest, 1e-3)
            absent = "Its file was not found" if overview.is_done else "Reading…"
            self.raw_row.note.setText("Before separation" if take.raw else absent)
            self.transport.raw.setEnabled(take.raw is not None)
            for each in self._all_rows():
                each.waveform.reach = reach
                each.waveform.redraw()

    def _all_rows(self) -> list[Row]:
        return [] if self.raw_row is None else [self.raw_row, *self.rows]

    def _show_people(self) -> None:
        assert self.take is not None and self.overview is not None
        before = {each.person.sources[0]: each for each in self.rows}
        self.rows = [PersonRow(person, self.span, self.overview, self._remix) for person in self.take.people]
        for each in self.rows:
            self._stack.addWidget(each, 3)
            each.name.editingFinished.connect(partial(self._rename, each))
            each.menu.aboutToShow.connect(partial(self._offer_merges, each))
            each.more.setEnabled(len(self.take.readers) > 1)
            if old := before.get(each.person.sources[0]):
                each.gain.setValue(old.gain.value())
                each.mute.setChecked(old.mute.isChecked())
                each.solo.setChecked(old.solo.isChecked())
        for old in before.values():
            discard(old)
        for part in self._all_rows():
            part.waveform.marks = self.take.marks
        self._drawn = -1
        self._remix()

    def _list_events(self) -> None:
        marks = self.take.marks[:_MAX_LISTED] if self.take else []
        self.events.clear()
        self.events.addItems(f"{clock(mark.start)}   {for_window(mark.text)}" for mark in marks)
        self.events.setFixedHeight(min(max(len(marks), 2), 4) * self.events.fontMetrics().height() + 10)
        self.events.setVisible(bool(marks))

    def _go_to_event(self, index: int) -> None:
        if self.take is not None and index >= 0:
            self.seek(self.take.marks[index].start)

    def _offer_merges(self, shown: PersonRow) -> None:
        assert self.take is not None
        take, person = self.take, shown.person
        shown.menu.clear()
        for other in (each.person for each in self.rows if each is not shown):
            caption = plain_caption(f"Same person as {other.name}")
            shown.menu.addAction(caption, partial(self._regroup, partial(take.merge, person, other)))
        if person.sources[1:]:
            shown.menu.addAction("Take apart again", partial(self._regroup, partial(take.split, person)))

    def _regroup(self, change: Callable[[], None]) -> None:
        self._keep(change)
        self._show_people()

    def _rename(self, shown: PersonRow) -> None:
        if self.take is None or shown not in self.rows or shown.name.text() == shown.person.name:
            return
        self._keep(partial(self.take.rename, shown.person, shown.name.text()))
        people: list[Person] = self.take.people
        shown.person = people[self.rows.index(shown)]
        shown.name.setText(shown.person.name)
        shown.name.setCursorPosition(0)

    def _keep(self, change: Callable[[], None]) -> None:
        try:
            change()
        except Error as error:
            self._post(Message(str(error), is_fault=True))

    def _remix(self) -> None:
        if self.take is None or self.player is None or self.raw_row is None:
            return
        gains, is_raw = [0.0] * len(self.take.readers), self.transport.raw.isChecked()
        for each, gain in zip(self.rows, self.gains(), strict=True):
            each.set_theme(self._theme, is_heard=gain > 0 and not is_raw)
            for source in each.person.sources:
                gains[source] = gain
        self.raw_row.waveform.set_colours(self._theme, self._theme.text if is_raw else self._theme.mixture)
        self.player.mix(gains, is_raw)

    def _toggle(self) -> None:
        if self.player is not None and self.player.is_playing:
            self.player.pause()
        elif self.player is not None:
            self.player.play(self._settings.output)

    def _choose_output(self, name: object) -> None:
        self._settings.output = str(name)
        if self.player is not None and self.player.is_playing:
            self.player.play(self._settings.output)

    def _loop_selection(self) -> None:
        self.transport.loop.setChecked(True)
        self._set_loop()
        if self.span.selection:
            self.seek(self.span.selection[0])

    def _set_loop(self) -> None:
        if self.take is None or self.player is None:
            return
        start, end = (round(t * self.take.samplerate) for t in self.span.selection or (0, self.take.seconds))
        self.player.loop = (start, end) if self.transport.loop.isChecked() and start < end else None

    def _show_span(self) -> None:
        span = self.span
        with QSignalBlocker(self._bar):
            self._bar.setRange(0, round((span.whole - span.length) * _SCROLL_STEPS))
            self._bar.setPageStep(round(span.length * _SCROLL_STEPS))
            self._bar.setSingleStep(round(span.length * _SCROLL_STEPS / 10))
            self._bar.setValue(round(span.start * _SCROLL_STEPS))
        self._bar.setEnabled(span.length < span.whole)
