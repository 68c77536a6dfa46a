"""The progress of a separation or an export, with its Cancel."""

from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QProgressBar

from ..model.wording import clock
from ..widgets.basic import Card, button, described, label, row


class TaskBar(Card):
    def __init__(self, on_cancel: Callable[[], None]) -> None:
        super().__init__()
        self.setProperty("role", "notice")
        self.title, self._figure = label(role="heading"), label(role="faint")
        self.progress = described(QProgressBar(), "Progress", "")
        self.progress.setTextVisible(False)
        cancel = button(
            "Cancel", "Stop, and remove what it has written.", lambda _: on_cancel(), role="small"
        )
        self.hold(
            row(self.title, self.progress, self._figure, cancel, grow=self.progress, spacing=12), margin=6
        )
        self.hide()

    def show_task(self, title: str, share: float, seconds: float) -> None:
        """A separator reads the whole file before it writes, and cannot say how far that is."""
        self.title.setText(self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideMiddle, 400))
        self.progress.setRange(0, 100 if share else 0)
        self.progress.setValue(round(100 * share))
        self._figure.setText(f"{share:.0%} done" if share else f"Working for {clock(seconds)}")
        self.show()
