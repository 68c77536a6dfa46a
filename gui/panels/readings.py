"""Plots whatever the plugins report: numbers over time, and curves over their own axis."""

from collections import deque
from html import escape

import numpy as np
import pyqtgraph
from numpy.typing import NDArray

from rtbss.frontend import Snapshot
from rtbss.plugin import Reading

from ..model.state import State, View
from ..model.wording import SHARES, reading_label
from ..widgets.basic import Card, column, combo, described, fill, label, row
from ..widgets.theme import DARK, Theme

_SPAN_SECONDS = 30
_STEP_SECONDS = 0.2
_MAX_CURVES = 16


class ReadingsPanel(Card):
    def __init__(self) -> None:
        super().__init__()
        self.choice = combo("Reading", "What to plot. The colours are those of the sources.", self._choose)
        self.plot = described(pyqtgraph.PlotWidget(enableMenu=False), "Plot of the reading", "")
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.setFixedHeight(130)
        self._theme, self._wanted, self._drawn = DARK, "", ("", 0)
        self._view: View | None = None
        self._seconds = -np.inf
        self._latest: dict[str, Reading] = {}
        self._histories: dict[str, deque[tuple[float, NDArray[np.floating]]]] = {}
        self.hold(column(row(label("Reading", "heading"), self.choice, grow=self.choice), self.plot))
        self.setMaximumHeight(320)
        self.hide()

    def set_theme(self, theme: Theme) -> None:
        self._theme, self._drawn = theme, ("", 0)
        self.plot.setBackground(theme.card)
        font = self.font()
        font.setPointSizeF(0.85 * font.pointSizeF())
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(theme.line)
            axis.setTextPen(theme.faint)
            axis.setStyle(tickFont=font, maxTickLevel=1, tickLength=3)
            axis.enableAutoSIPrefix(False)
        self._draw()

    def show_state(self, state: State) -> None:
        if state.view is not self._view:
            self._view, self._seconds, self._histories = state.view, -np.inf, {}
            self.setVisible(self.isVisible() and state.view is not None)

    def show_figures(self, snapshot: Snapshot) -> None:
        if snapshot.seconds < self._seconds + _STEP_SECONDS:
            return
        self._seconds, before = snapshot.seconds, list(self._latest)
        self._latest = dict(snapshot.readings)
        self._histories = {
            key: self._extended(key, reading)
            for key, reading in self._latest.items()
            if reading.kind != "curves"
        }
        if list(self._latest) != before:
            keys = sorted(self._latest, key=lambda key: _rank(self._latest[key]))
            current = self._wanted if self._wanted in keys else next(iter(keys), None)
            fill(
                self.choice,
                [(self._caption(key), key, key) for key in keys],
                current,
            )
        self.setVisible(bool(self._latest))
        self._draw()

    def _caption(self, key: str) -> str:
        """With its plugin, if two report the same."""
        reading = self._latest[key]
        is_alone = sum(each.name == reading.name for each in self._latest.values()) == 1
        return reading_label(reading) + ("" if is_alone else f" ({key.rpartition('.')[0]})")

    def _extended(self, key: str, reading: Reading) -> deque[tuple[float, NDArray[np.floating]]]:
        values, history = np.ravel(reading.values), self._histories.get(key)
        if not history or history[-1][1].shape != values.shape:
            history = deque(maxlen=round(_SPAN_SECONDS / _STEP_SECONDS))
        history.append((self._seconds, values))
        return history

    def _choose(self, key: object) -> None:
        self._wanted = str(key)
        self._draw()

    def _draw(self) -> None:
        key = self.choice.currentData()
        if key not in self._latest or (self._latest[key].kind != "curves" and key not in self._histories):
            return
        reading = self._latest[key]
        if reading.kind == "curves":
            values = np.column_stack([reading.values])
            has_axis = reading.axis is not None and len(reading.axis) == len(values)
            axis = np.asarray(reading.axis) if has_axis else np.arange(len(values))
        else:
            axis = np.array([seconds for seconds, _ in self._histories[key]]) - self._seconds
            values = np.array([each for _, each in self._histories[key]])
        values = np.where(np.isfinite(values), values, np.nan)[:, :_MAX_CURVES]
        if self._drawn != (key, values.shape[1]):
            self._drawn = key, values.shape[1]
            self._set_up(reading, values.shape[1])
        for curve, each in zip(self.plot.listDataItems(), values.T, strict=True):
            known = slice(None if np.isfinite(each).any() else 0)  # nothing but NaN has no range
            curve.setData(axis[known], each[known], connect="finite")

    def _set_up(self, reading: Reading, count: int) -> None:
        self.plot.clear()
        for index in range(count):
            colour = self._theme.text if reading.kind == "number" else self._theme.colour(index)
            self.plot.addItem(pyqtgraph.PlotCurveItem(pen=colour, antialias=True))
        is_curves = reading.kind == "curves"
        for side, unit in (
            ("left", reading.unit or "0 to 1" * (reading.name in SHARES)),
            ("bottom", reading.axis_unit if is_curves else "seconds"),
        ):
            self.plot.setLabel(side, escape(unit), color=self._theme.faint)
            self.plot.getAxis(side).showLabel(bool(unit))
        self.plot.enableAutoRange()
        if not is_curves:
            self.plot.setXRange(-_SPAN_SECONDS, 0, padding=0.03)
        if reading.name in SHARES:
            self.plot.setYRange(0, 1, padding=0.1)


def _rank(reading: Reading) -> tuple[bool, bool, bool]:
    """What says most about the result comes first."""
    return reading.name == "activity", reading.name != "separation", reading.kind != "curves"
