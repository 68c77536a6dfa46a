"""One track: a mixer's channel strip beside a scope."""

import math
from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QLayout, QLineEdit, QSlider, QWidget

from ..model.wording import gain_in_words
from ..widgets.basic import Card, Line, button, column, described, holding, label, plain_tip, row
from ..widgets.meters import FLOOR_DB, Light, Meter
from ..widgets.scope import Scope
from ..widgets.theme import Theme

_STRIP_LETTERS = 44
_LONGEST_NAME = 60
_PAUSE_SECONDS = 0.4


class Track(Card):
    def __init__(self, title: str, samplerate: int) -> None:
        super().__init__()
        self.scope = Scope(f"{title} spectrogram", samplerate)
        self.meter = Meter(f"{title} level")
        self.note = Line(role="faint")
        self._peak = self._figure("The highest recent peak.")

    def show_note(self, text: str) -> None:
        if text != self.note.text():
            self.note.setText(text)
            self.note.setToolTip(plain_tip(text))

    def set_dense(self, is_dense: bool) -> None:
        self._strip.setSpacing(0 if is_dense else 3)
        if layout := self.layout():
            layout.setContentsMargins(8, margin := 2 if is_dense else 5, 8, margin)

    def show_peak(self) -> None:
        self._peak.setText(f"{round(self.meter.held)} dB" if self.meter.held > FLOOR_DB else "silent")

    def _figure(self, tip: str) -> QLabel:
        figure = label(role="faint")
        figure.setToolTip(plain_tip(tip))
        figure.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        figure.setFixedSize(self.fontMetrics().horizontalAdvance("+12 dB") + 4, self.fontMetrics().height())
        return figure

    def _lay_out(self, *top: QWidget | QLayout) -> None:
        self._strip = column(*top, self.note, None, spacing=3)
        strip = holding(self._strip)
        strip.setFixedWidth(_STRIP_LETTERS * self.fontMetrics().averageCharWidth())
        self.hold(row(strip, self.scope, grow=self.scope), margin=5)


class MixtureTrack(Track):
    def __init__(self, samplerate: int) -> None:
        super().__init__("Mixture", samplerate)
        self._lay_out(label("Raw sound", "heading"), row(self.meter, self._peak, grow=self.meter))

    def set_theme(self, theme: Theme) -> None:
        self.scope.set_colours(theme, theme.mixture)
        self.meter.set_colours(theme, theme.mixture)


class SourceTrack(Track):
    def __init__(
        self, index: int, samplerate: int, name: str, on_mix: Callable[[], None], on_name: Callable[[], None]
    ) -> None:
        title = f"Source {index + 1}"
        super().__init__(title, samplerate)
        self._index = index
        self._colours: tuple[Theme, bool] | None = None
        self.light = Light(f"{title} activity")
        self.name = described(QLineEdit(), f"{title} name", "Click to rename. Recordings keep the name.")
        self.name.setProperty("role", "name")
        self.name.setMaxLength(_LONGEST_NAME)
        self.name.setText(name or title)
        self.name.setPlaceholderText(title)
        self.name.textEdited.connect(lambda _: on_name())
        self.name.returnPressed.connect(self.name.clearFocus)  # gives the letters back to the shortcuts
        self._title = title
        self.talk_seconds, self._last_active = 0.0, -math.inf
        self.mute, self.solo = (
            button(word, tip, lambda _: on_mix(), name=f"{word} {title}", role="small", checkable=True)
            for word, tip in (
                ("Mute", f"Leave this source out of what you hear (Ctrl+{index + 1}). It is still recorded."),
                ("Solo", f"Hear only this source ({index + 1}). The others are still recorded."),
            )
        )
        self.gain = QSlider(Qt.Orientation.Horizontal)
        described(self.gain, f"{title} gain", "How loud you hear this source. Recordings are not affected.")
        self.gain.setRange(-24, 24)
        self.gain.setPageStep(3)
        figure = self._figure("Gain")
        figure.setText(gain_in_words(0))
        self.gain.valueChanged.connect(lambda gain: figure.setText(gain_in_words(gain)))
        self.gain.valueChanged.connect(lambda _: on_mix())
        levels = row(self.meter, self._peak, self.gain, figure, grow=self.meter, spacing=5)
        self.gain.setFixedWidth(9 * self.fontMetrics().averageCharWidth())
        self._lay_out(
            row(self.light, self.name, self.mute, self.solo, grow=self.name, spacing=3),
            levels,
        )

    @property
    def given_name(self) -> str:
        """Empty while it is the default."""
        return "" if self.name.text() == self._title else self.name.text()

    def count_talk(self, seconds: float, elapsed: float, is_active: bool) -> None:
        """Short pauses count as talk, as they do in the labels."""
        if is_active:
            since = seconds - self._last_active
            self.talk_seconds += since if 0 <= since <= _PAUSE_SECONDS else elapsed
            self._last_active = seconds

    def set_theme(self, theme: Theme, *, is_heard: bool) -> None:
        """A source that is left out of the mix loses its colour."""
        if self._colours != (theme, is_heard):
            self._colours, colour = (theme, is_heard), theme.colour(self._index)
            self.scope.set_colours(theme, colour if is_heard else theme.line)
            self.meter.set_colours(theme, colour)
            self.light.set_colour(colour)
