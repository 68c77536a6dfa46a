"""The ruler and the waveforms. A click seeks, a drag selects, and the wheel zooms or scrolls."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QEvent, QPointF, QRectF, Qt
from PyQt6.QtGui import (
    QColor,
    QHelpEvent,
    QImage,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPolygonF,
    QResizeEvent,
    QWheelEvent,
)
from PyQt6.QtWidgets import QToolTip, QWidget

from ..model.review.folder import Mark
from ..model.review.overview import Overview
from ..model.wording import clock
from ..widgets.basic import described, plain_tip
from ..widgets.theme import DARK, Theme
from .span import Span

_TIP = "Click to go there. Drag to loop a part. Ctrl and the wheel zoom. Shift and the wheel scroll."
_DRAG_PIXELS = 5
_TURN_PIXELS = 5
_TICK_SECONDS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)


class Timeline(QWidget):
    """What the ruler and the waveforms share."""

    def __init__(self, name: str, span: Span) -> None:
        super().__init__()
        described(self, name, _TIP)
        self.marks: Sequence[Mark] = ()
        self._span, self._theme, self._pressed, self._is_dragging = span, DARK, 0.0, False
        self.setCursor(Qt.CursorShape.IBeamCursor)
        span.moved.connect(self.redraw)
        span.playhead_moved.connect(self._move_playhead)

    def redraw(self) -> None:
        self.update()

    def x_of(self, seconds: float) -> float:
        return min(max((seconds - self._span.start) / self._span.length, -1), 2) * self.width()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None:
            self._pressed, self._is_dragging = event.position().x(), False

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and abs((x := event.position().x()) - self._pressed) > _DRAG_PIXELS:
            start, end = sorted((self._time_at(self._pressed), self._time_at(x)))
            self._is_dragging = start < end
            self._span.select((start, end) if start < end else None)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if self._is_dragging:
            self._span.selected.emit()
        else:
            self._span.sought.emit(self._time_at(self._pressed))

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is None:
            return
        span, turn, keys = self._span, event.angleDelta(), event.modifiers()
        if keys & Qt.KeyboardModifier.ControlModifier:
            span.zoom(2 ** (turn.y() / 240), self._time_at(event.position().x()))
        elif keys & Qt.KeyboardModifier.ShiftModifier or abs(turn.x()) > abs(turn.y()):
            span.show(span.start - (turn.x() or turn.y()) / 1200 * span.length, span.length)
        else:
            event.ignore()

    def _time_at(self, x: float) -> float:
        return min(max(self._span.start + x / self.width() * self._span.length, 0), self._span.whole)

    def _move_playhead(self, before: float) -> None:
        for seconds in (before, self._span.playhead):
            self.update(round(self.x_of(seconds)) - 2, 0, 4, self.height())

    def _paint_places(self, painter: QPainter) -> None:
        gaps = [(mark.start, mark.end, self._theme.alarm) for mark in self.marks if mark.kind == "gap"]
        chosen = [(*self._span.selection, self._theme.accent)] if self._span.selection else []
        for start, end, name in (*gaps, *chosen):
            if end >= self._span.start and start <= self._span.end:
                (colour := QColor(name)).setAlpha(70)
                left = self.x_of(start)
                painter.fillRect(QRectF(left, 0, max(self.x_of(end) - left, 2), self.height()), colour)
        x = min(
            round(self.x_of(self._span.playhead)),
            self.width() - 1 + 2 * (self._span.playhead > self._span.end),
        )
        painter.fillRect(x, 0, 1, self.height(), QColor(self._theme.text))


class Ruler(Timeline):
    def __init__(self, span: Span) -> None:
        super().__init__("Time ruler", span)
        self.setFixedHeight(self.fontMetrics().height() + 12)

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        self.update()

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip:
            near = [mark.text for mark in self.marks if abs(self.x_of(mark.start) - event.x()) < 8]
            QToolTip.showText(event.globalPos(), "".join(map(plain_tip, near[:5] or [_TIP])), self)
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        span, theme, bottom = self._span, self._theme, self.height()
        room = self.fontMetrics().horizontalAdvance("0:00:00.0") + 24
        step = next((s for s in _TICK_SECONDS if s / span.length * self.width() >= room), span.length)
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.faint))
            for tick in range(math.ceil(span.start / step), math.floor(span.end / step) + 1):
                x, text = round(self.x_of(tick * step)), clock(tick * step, int(step < 1))
                painter.fillRect(x, 2, 1, bottom, QColor(theme.line))
                if x + 4 + self.fontMetrics().horizontalAdvance(text) <= self.width():
                    painter.drawText(x + 4, self.fontMetrics().ascent() + 1, text)
            self._paint_places(painter)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            for x, mark in {round(self.x_of(mark.start)): mark for mark in self.marks}.items():
                warning = theme.alarm if mark.kind == "gap" else theme.warning
                painter.setBrush(QColor(warning if mark.is_warning else theme.faint))
                corners = (x - 6, bottom - 10), (x + 6, bottom - 10), (x, bottom)
                painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))


class Waveform(Timeline):
    """With a bar below it wherever the source speaks."""

    def __init__(
        self, name: str, span: Span, overview: Overview, sources: Sequence[int], turns: NDArray[np.float64]
    ) -> None:
        super().__init__(name, span)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(240, 36)
        self.reach = 1.0
        """The amplitude at its edge."""
        self._overview, self._sources, self._turns = overview, sources, turns
        self._colour = DARK.mixture
        self._pixels: NDArray[np.uint32] | None = None

    def set_colours(self, theme: Theme, colour: str) -> None:
        self._theme, self._colour = theme, colour
        self.redraw()

    def redraw(self) -> None:
        self._pixels = None
        self.update()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._pixels = None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self._pixels is None:
            self._pixels = self._drawn()
        height, width = self._pixels.shape
        image = QImage(cast(bytes, self._pixels.data), width, height, QImage.Format.Format_RGB32)
        with QPainter(self) as painter:
            painter.drawImage(self.rect(), image)
            self._paint_places(painter)

    def _drawn(self) -> NDArray[np.uint32]:
        span, ratio = self._span, self.devicePixelRatioF()
        width, height, bar = (round(size * ratio) for size in (self.width(), self.height(), _TURN_PIXELS))
        well, ink = (np.uint32(QColor(name).rgb()) for name in (self._theme.well, self._colour))
        half = (height - bar - 2) // 2
        peaks = self._overview.peaks(self._sources, span.start, span.end, width) / self.reach * (half - 1)
        distances = np.abs(np.arange(height, dtype=np.float32) - half)[:, None]
        pixels = np.where(distances <= peaks.clip(0, half - 1).astype(np.float32), ink, well)
        edges = np.linspace(span.start, span.end, width + 1)
        begun, ended = (
            np.searchsorted(self._turns[:, 0], edges[1:]),
            np.searchsorted(self._turns[:, 1], edges[:-1]),
        )
        pixels[-bar:] = np.where(begun > ended, ink, well)
        return np.ascontiguousarray(pixels)
