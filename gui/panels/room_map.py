"""The room from above: the microphones, and each talker in the direction that they are heard from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QWidget

from ..widgets.basic import described
from ..widgets.theme import DARK, Theme

_DOT = 10
_TIP = "From above. The small dots are the microphones. Directions are measured, and distances are not."


@dataclass(frozen=True)
class Talker:
    source: int
    name: str
    degrees: float
    is_active: bool


class RoomMap(QWidget):
    def __init__(self) -> None:
        super().__init__()
        described(self, "Map of the room", _TIP)
        self.setFixedHeight(12 * self.fontMetrics().height())
        self.talkers: list[Talker] = []
        self._theme, self._microphones = DARK, np.zeros((0, 2))

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        self.update()

    def show_array(self, positions: Sequence[Sequence[float]]) -> None:
        flat = np.array(positions)[:, :2] - np.mean(positions, axis=0)[:2]
        self._microphones = flat / max(np.hypot(*flat.T).max(), 1e-9)
        self.update()

    def show_talkers(self, talkers: list[Talker]) -> None:
        if talkers != self.talkers:
            self.talkers = talkers
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, centre, line = self._theme, QRectF(self.rect()).center(), self.fontMetrics().height()
        radius = self.height() / 2 - _DOT - line - 3
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.line))
            painter.setBrush(QColor(theme.well))
            painter.drawEllipse(centre, radius, radius)
            for talker in sorted(self.talkers, key=lambda each: each.is_active):
                self._paint_talker(painter, talker, centre, radius)
            painter.setPen(Qt.PenStyle.NoPen)
            for index, (x, y) in enumerate(self._microphones):
                painter.setBrush(QColor(theme.faint if index else theme.text))
                size = 2.5 if index else 4
                painter.drawEllipse(centre + QPointF(x, -y) * 0.25 * radius, size, size)

    def _paint_talker(self, painter: QPainter, talker: Talker, centre: QPointF, radius: float) -> None:
        theme, angle, line = self._theme, math.radians(talker.degrees), self.fontMetrics().height()
        way, colour = QPointF(math.cos(angle), -math.sin(angle)), QColor(theme.colour(talker.source))
        place = centre + way * radius
        painter.setPen(QPen(colour, 2))
        if talker.is_active:
            painter.drawLine(centre + way * 0.4 * radius, place)
        painter.setBrush(colour if talker.is_active else QColor(theme.card))
        painter.drawEllipse(place, _DOT, _DOT)
        painter.setPen(QColor(theme.well if talker.is_active else theme.text))
        dot = QRectF(place.x() - _DOT, place.y() - _DOT, 2 * _DOT, 2 * _DOT)
        painter.drawText(dot, Qt.AlignmentFlag.AlignCenter, str(talker.source + 1))
        room = self.width() / 2 - radius * abs(way.x()) - _DOT - 8
        name = self.fontMetrics().elidedText(talker.name, Qt.TextElideMode.ElideRight, int(min(room, 90)))
        width = self.fontMetrics().horizontalAdvance(name)
        middle = place + QPointF(way.x() * (_DOT + 7 + width / 2), way.y() * (_DOT + 3 + line / 2))
        painter.setPen(QColor(theme.text if talker.is_active else theme.faint))
        box = QRectF(middle.x() - width / 2 - 1, middle.y() - line / 2, width + 2, line)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, name)
