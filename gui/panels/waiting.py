"""What stands in for the tracks while there is no sound."""

from PyQt6.QtCore import Qt

from ..widgets.basic import Card, column, label


class Waiting(Card):
    def __init__(self) -> None:
        super().__init__()
        self._text = label(role="faint", wrap=True)
        self._text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.hold(column(self._text))

    def show_doing(self, doing: str) -> None:
        self._text.setText(f"{doing}…" if doing else "No sound is running. Choose an input, and press Start.")
