"""One row of the review: a channel strip beside a waveform."""

from collections.abc import Callable

import numpy as np
from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QLayout, QLineEdit, QMenu, QSlider, QWidget

from rtbss.frontend import grade

from ..model.review.overview import RAW, Overview
from ..model.review.take import Person
from ..model.wording import clock, gain_in_words
from ..widgets.basic import Card, Line, button, column, described, holding, label, plain_tip, row, scrolling
from ..widgets.meters import Light
from ..widgets.theme import Theme
from .span import Span
from .timeline import Waveform

MARGIN = 8
_STRIP_LETTERS = 59
_LONGEST_NAME = 60


def strip_width(widget: QWidget) -> int:
    return _STRIP_LETTERS * widget.fontMetrics().averageCharWidth()


class Lanes(QWidget):
    """The rows scroll, while the ruler above them and the bar below stay in view and in line with them."""

    def __init__(self, over: QWidget, rows: QLayout, under: QWidget) -> None:
        super().__init__()
        self._edges, area = (row(over), row(under)), scrolling(rows)
        self.setLayout(column(self._edges[0], area, self._edges[1], grow=area, spacing=2))
        if viewport := area.viewport():
            viewport.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if isinstance(event, QResizeEvent):
            right = MARGIN + self.width() - event.size().width()
            for edge in self._edges:
                edge.setContentsMargins(strip_width(self) + 2 * MARGIN, 0, right, 0)
        return False


class Row(Card):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__()
        self.waveform = waveform
        self.note = Line(role="faint")
        self.setMaximumHeight(300)

    def _lay_out(self, *parts: QWidget | QLayout) -> None:
        strip = holding(column(*parts, None, spacing=1))
        strip.setFixedWidth(strip_width(self))
        self.hold(row(strip, self.waveform, grow=self.waveform, spacing=MARGIN), margin=3)


class RawRow(Row):
    def __init__(self, span: Span, overview: Overview) -> None:
        super().__init__(Waveform("Raw waveform", span, overview, [RAW], np.zeros((0, 2))))
        self._lay_out(label("Raw sound", "heading"), self.note)


class PersonRow(Row):
    def __init__(self, person: Person, span: Span, overview: Overview, on_mix: Callable[[], None]) -> None:
        title = f"Track {person.sources[0] + 1}"
        super().__init__(Waveform(f"{title} waveform", span, overview, person.sources, person.turns))
        self.person = person
        self.light = Light(f"{title} activity")
        self.name = described(
            QLineEdit(person.name), f"{title} name", "Click to rename it in this recording."
        )
        self.name.setProperty("role", "name")
        self.name.setMaxLength(max(_LONGEST_NAME, len(person.name)))
        self.name.setCursorPosition(0)
        self.name.returnPressed.connect(self.name.clearFocus)
        self.mute, self.solo = (
            button(word, tip, lambda _: on_mix(), name=f"{word} {title}", role="small", checkable=True)
            for word, tip in (("Mute", "Leave this track out of the mix."), ("Solo", "Hear only this track."))
        )
        self.menu = QMenu(self)
        self.more = button(
            "Merge…",
            "Join this track to another that is the same person, or take it apart again.",
            lambda _: self.menu.popup(self.more.mapToGlobal(self.more.rect().bottomLeft())),
            name=f"Merge {title}",
            role="small",
        )
        self.gain = described(QSlider(Qt.Orientation.Horizontal), f"{title} gain", "Its level in the mix.")
        self.gain.setRange(-24, 24)
        self.gain.setPageStep(3)
        self.gain.setFixedWidth(9 * self.fontMetrics().averageCharWidth())
        figure = label(gain_in_words(0), "faint")
        figure.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        figure.setFixedWidth(self.fontMetrics().horizontalAdvance("+24 dB") + 2)
        self.gain.valueChanged.connect(lambda gain: figure.setText(gain_in_words(gain)))
        self.gain.valueChanged.connect(lambda _: on_mix())
        parts = [f"Active {clock(person.talk_seconds)} ({person.talk_seconds / span.whole:.0%})"]
        if person.sources[1:]:
            parts.append(f"merged from {', '.join(str(k + 1) for k in person.sources)}")
        elif word := grade(person.separation):
            parts.append(f"{word} separation")
        self.note.setText(person.damage or " · ".join(parts))
        self.note.setToolTip(plain_tip(self.note.text()))
        self.note.setProperty("role", "warning" if person.damage else "faint")
        self._lay_out(
            row(self.light, self.name, self.mute, self.solo, self.more, grow=self.name, spacing=3),
            row(self.note, self.gain, figure, grow=self.note, spacing=3),
        )

    def set_theme(self, theme: Theme, *, is_heard: bool) -> None:
        colour = theme.colour(self.person.sources[0])
        self.waveform.set_colours(theme, colour if is_heard else theme.line)
        self.light.set_colour(colour)

    def show_time(self, seconds: float) -> None:
        self.light.show_lit(bool(np.searchsorted(self.person.turns.ravel(), seconds, "right") % 2))
