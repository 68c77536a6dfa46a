"""Small makers of widgets. They see to it that text is shown as it is and that every control has a name."""

from collections.abc import Callable, Iterable
from html import escape
from typing import TypeVar

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

W = TypeVar("W", bound=QWidget)
L = TypeVar("L", bound=QBoxLayout)


def plain_tip(text: str) -> str:
    """Qt takes a tooltip for HTML if it looks like it."""
    return f"<p>{escape(text)}</p>" if text else ""


def plain_caption(text: str) -> str:
    """Buttons and menus take & for the mark of a shortcut."""
    return text.replace("&", "&&")


def described(widget: W, name: str, tip: str) -> W:
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tip)
    widget.setToolTip(plain_tip(tip))
    return widget


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


class Line(QLabel):
    """One line of text in whatever width there is. What does not fit becomes an ellipsis."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setProperty("role", role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment() | Qt.TextFlag.TextSingleLine, text)


def button(
    text: str,
    tip: str,
    on_click: Callable[[bool], object],
    *,
    name: str = "",
    role: str = "",
    checkable: bool = False,
) -> QPushButton:
    widget = described(QPushButton(plain_caption(text)), name or text, tip)
    widget.setProperty("role", role)
    widget.setCheckable(checkable)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.clicked.connect(lambda checked: on_click(checked))
    return widget


def combo(name: str, tip: str, on_choice: Callable[[object], object], letters: int = 8) -> QComboBox:
    """`on_choice` gets the data of the item that the user picks. A long item does not widen it."""
    widget = described(QComboBox(), name, tip)
    widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(letters)
    widget.activated.connect(lambda index: on_choice(widget.itemData(index)))
    return widget


def fill(box: QComboBox, items: Iterable[tuple[str, object, str]], current: object) -> None:
    """With (text, data, tip). An open list is not disturbed unless the items differ."""
    items = list(items)
    if [item[:2] for item in items] != [(box.itemText(k), box.itemData(k)) for k in range(box.count())]:
        box.clear()
        for index, (text, data, tip) in enumerate(items):
            box.addItem(text, data)
            box.setItemData(index, plain_tip(tip), Qt.ItemDataRole.ToolTipRole)
    box.setCurrentIndex(next((k for k, item in enumerate(items) if item[1] == current), -1))


def row(*parts: QWidget | QLayout | None, grow: QWidget | None = None, spacing: int = 6) -> QHBoxLayout:
    """None is a stretch."""
    return _filled(QHBoxLayout(), parts, grow, spacing)


def column(*parts: QWidget | QLayout | None, grow: QWidget | None = None, spacing: int = 6) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, grow, spacing)


def _filled(layout: L, parts: Iterable[QWidget | QLayout | None], grow: QWidget | None, spacing: int) -> L:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part, int(part is grow))
    return layout


def holding(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(holding(layout))
    return area


def discard(widget: QWidget) -> None:
    widget.hide()
    widget.deleteLater()


class Card(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "card")

    def hold(self, layout: QLayout, margin: int = 8) -> None:
        layout.setContentsMargins(8, margin, 8, margin)
        self.setLayout(layout)
