"""One row of the review: a channel strip beside a waveform."""

from collections.abc import Callable

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLayout, QLineEdit, QMenu, QSizePolicy, QSlider, QWidget

from rtbss.frontend import grade

from ..model.review.overview import RAW, Overview
from ..model.review.take import Person
from ..model.wording import clock
from ..widgets.basic import Card, button, column, described, holding, label, row
from ..widgets.meters import Light
from ..widgets.theme import Theme
from .span import Span
from .timeline import Waveform

MARGIN = 8
_STRIP_LETTERS = 42
_LONGEST_NAME = 60


def strip_width(widget: QWidget) -> int:
    return _STRIP_LETTERS * widget.fontMetrics().averageCharWidth()


class Row(Card):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__()
        self.waveform = waveform
        self.note = label(role="faint")
        self.note.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setMaximumHeight(220)

    def _lay_out(self, *parts: QWidget | QLayout) -> None:
        strip = holding(column(*parts, None, spacing=2))
        strip.setFixedWidth(strip_width(self))
        self.hold(row(strip, self.waveform, grow=self.waveform, spacing=MARGIN), margin=4)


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
        figure = label("+0 dB", "faint")
        figure.setFixedWidth(self.fontMetrics().horizontalAdvance("+24 dB") + 2)
        self.gain.valueChanged.connect(lambda gain: figure.setText(f"{gain:+d} dB"))
        self.gain.valueChanged.connect(lambda _: on_mix())
        parts = [f"Active {clock(person.talk_seconds)} ({person.talk_seconds / span.whole:.0%})"]
        if person.sources[1:]:
            parts.append(f"sources {', '.join(str(k + 1) for k in person.sources)}")
        elif word := grade(person.separation):
            parts.append(f"{word} separation")
        self.note.setText(" · ".join(parts))
        self._lay_out(
            row(self.light, self.name, self.mute, self.solo, grow=self.name, spacing=3),
            row(self.gain, figure, self.more, grow=self.gain),
            self.note,
        )

    def set_theme(self, theme: Theme, *, is_heard: bool) -> None:
        colour = theme.colour(self.person.sources[0])
        self.waveform.set_colours(theme, colour if is_heard else theme.line)
        self.light.set_colour(colour)

    def show_time(self, seconds: float) -> None:
        self.light.show_lit(bool(np.searchsorted(self.person.turns.ravel(), seconds, "right") % 2))
