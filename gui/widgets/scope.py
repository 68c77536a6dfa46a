"""A scrolling waveform and spectrogram with their axes.

It paints for itself: a frame is then two unscaled copies, and the axes are drawn only when they change.
"""

from typing import cast

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QPointF, QRect, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QWidget

from .basic import described
from .picture import SPAN_SECONDS, Picture, Tape, height_of, top_frequency
from .theme import DARK, Theme

_WAVE_SHARE = 0.3
_TIMES_LINES = 7  # a lower scope has no room for its time axis
_FREQUENCIES = (1000, 4000, 250, 2000, 8000, 500, 16000)  # in the order in which they get a label
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class Scope(QWidget):
    def __init__(self, name: str, samplerate: int) -> None:
        super().__init__()
        described(self, name, f"The last {SPAN_SECONDS} s: the waveform above, the spectrogram below.")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(240, 48)
        font = self.font()
        font.setPointSizeF(0.85 * font.pointSizeF())
        self.setFont(font)
        self.tape = Tape(samplerate)
        self._theme, self._shades = DARK, _shades(DARK.well, DARK.mixture, DARK.text)
        self._frame, self.reach = 0.0, 1.0
        self._picture: Picture | None = None
        self._plot, self._ratio, self._has_times = QRect(), 1.0, True

    def restart(self, samplerate: int) -> None:
        self.tape, self._frame, self._picture = Tape(samplerate), 0.0, None
        self.update()

    def set_colours(self, theme: Theme, colour: str) -> None:
        self._theme, self._shades = theme, _shades(theme.well, colour, theme.text)
        self._restyle()

    def scroll_to(self, frame: float, reach: float) -> None:
        """`reach` is the amplitude at the edge of the waveform."""
        self._frame = frame
        if reach != self.reach:
            self.reach = reach
            self._restyle()
        self.update(self._plot)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        metrics = self.fontMetrics()
        self._has_times = self.height() >= _TIMES_LINES * metrics.height()
        self._plot = self.rect().adjusted(
            metrics.horizontalAdvance("250 Hz") + 10, 0, 0, (-metrics.height() - 1) * self._has_times
        )
        self._picture = None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self._picture is None or self._ratio != self.devicePixelRatioF():
            self._picture = self._new_picture()
        first = self._picture.advance(self._frame)
        pixels, width, left = self._picture.pixels, self._picture.width, self._plot.left()
        height, ring = pixels.shape
        image = QImage(cast(bytes, pixels.data), ring, height, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(self._ratio)
        older = min(width, ring - first)
        with QPainter(self) as painter:
            if event is None or not self._plot.contains(event.rect()):
                self._paint_axes(painter)
            painter.drawImage(QPointF(left, 0), image, QRectF(first, 0, older, height))
            if older < width:
                corner = QPointF(left + older / self._ratio, 0)
                painter.drawImage(corner, image, QRectF(0, 0, width - older, height))

    def _restyle(self) -> None:
        if self._picture is not None:
            self._picture.restyle(self._shades, self.reach)
        self.update()

    def _new_picture(self) -> Picture:
        self._ratio = self.devicePixelRatioF()
        width, height = round(self._plot.width() * self._ratio), round(self._plot.height() * self._ratio)
        wave = round(_WAVE_SHARE * height)
        return Picture(self.tape, width, (wave, height - wave), self._shades, self.reach)

    def _paint_axes(self, painter: QPainter) -> None:
        plot, line, rate = self._plot, self.fontMetrics().height(), self.tape.samplerate
        ink, wave = QColor(self._theme.faint), _WAVE_SHARE * plot.height()
        painter.fillRect(self.rect(), QColor(self._theme.card))
        painter.setPen(ink)
        marks = {wave / 2: f"±{self.reach:g}"}
        for frequency in (f for f in _FREQUENCIES if f <= top_frequency(rate)):
            y = plot.height() - height_of(frequency, rate) * (plot.height() - wave)
            if y + line / 2 <= self.height() and all(abs(y - other) >= line + 1 for other in marks):
                marks[y] = f"{frequency // 1000} kHz" if frequency >= 1000 else f"{frequency} Hz"
        for y, text in marks.items():
            painter.drawText(QRectF(0, y - line / 2, plot.left() - 6, line), _RIGHT, text)
            painter.fillRect(plot.left() - 3, round(y), 3, 1, ink)
        for ago in range(SPAN_SECONDS * self._has_times):
            x = round(plot.right() - ago * plot.width() / SPAN_SECONDS)
            painter.fillRect(x, plot.height(), 1, 3, ink)
            text = f"\N{MINUS SIGN}{ago} s" if ago else "now"
            box = QRectF(x - (30 if ago else 60), plot.height() + 2, 60, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter if ago else _RIGHT, text)


def _shades(silent: str, middle: str, loud: str) -> NDArray[np.uint32]:
    """256 opaque colours that pass through these three."""
    stops = np.array([[c.red(), c.green(), c.blue()] for c in map(QColor, (silent, middle, loud))])
    red, green, blue = (np.interp(range(256), (0, 170, 270), part).astype(np.uint32) for part in stops.T)
    return (0xFF000000 | red << 16 | green << 8 | blue).astype(np.uint32)
