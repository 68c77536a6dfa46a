"""The level meter and the activity light. Each repaints only when it would look different."""

import math

from PyQt6.QtCore import QLine, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QWidget

from .basic import described
from .theme import DARK, Theme

FLOOR_DB = -60.0
_FALL_DB = 30.0  # a second
_HOLD_SECONDS = 1.2
_STEPS = 5


def decibels(level: float) -> float:
    return min(max(20 * math.log10(level), FLOOR_DB), 0.0) if level > 0 else FLOOR_DB


class Meter(QWidget):
    """The solid bar is the RMS level, the pale one the peak, and the line the highest recent peak."""

    def __init__(self, name: str) -> None:
        super().__init__()
        described(self, name, "RMS level (solid) and peak (pale), from -60 to 0 dB, with a tick every 12 dB.")
        self.setFixedHeight(8)
        self.setMinimumWidth(30)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.rms = self.peak = self.held = FLOOR_DB
        self._held_for = 0.0
        self._drawn = [0, 0, 0]
        self._ticks: list[QLine] = []
        self.set_colours(DARK, DARK.mixture)

    def set_colours(self, theme: Theme, colour: str) -> None:
        self._track, self._gap, self._alarm = QColor(theme.line), QColor(theme.card), QColor(theme.alarm)
        self._solid, self._pale = QColor(colour), QColor(colour)
        self._pale.setAlpha(110)
        self.update()

    def show_levels(self, peak: float, rms: float, elapsed: float) -> None:
        fall = _FALL_DB * elapsed
        self.peak, self.rms = max(decibels(peak), self.peak - fall), max(decibels(rms), self.rms - fall)
        self._held_for += elapsed
        if self.peak >= self.held or self._held_for > _HOLD_SECONDS:
            self.held, self._held_for = self.peak, 0.0
        scale = self.width() / -FLOOR_DB
        lengths = [round(scale * (level - FLOOR_DB)) for level in (self.rms, self.peak, self.held)]
        if lengths != self._drawn:
            self._drawn = lengths
            self.update()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        places = (round(self.width() * step / _STEPS) for step in range(1, _STEPS))
        self._ticks = [QLine(x, 0, x, self.height()) for x in places]

    def paintEvent(self, event: QPaintEvent | None) -> None:
        (rms, peak, held), height = self._drawn, self.height()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self._track)
            painter.fillRect(0, 0, peak, height, self._pale)
            painter.fillRect(0, 0, rms, height, self._alarm if self.held > -0.1 else self._solid)
            painter.setPen(self._gap)
            painter.drawLines(self._ticks)
            painter.fillRect(held - 2, 0, 2, height, self._solid)


class Light(QWidget):
    """A ring that is filled while the source sounds."""

    def __init__(self, name: str) -> None:
        super().__init__()
        described(self, name, "Lit while this source sounds.")
        self.setFixedSize(14, 14)
        self.is_lit = False
        self._colour = QColor()

    def set_colour(self, colour: str) -> None:
        self._colour = QColor(colour)
        self.update()

    def show_lit(self, lit: bool) -> None:
        if lit != self.is_lit:
            self.is_lit = lit
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(self._colour)
            if self.is_lit:
                painter.setBrush(self._colour)
            painter.drawEllipse(QRectF(1.5, 1.5, 11, 11))
