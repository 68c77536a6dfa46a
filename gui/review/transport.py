"""The review's top bar: play, loop, zoom, and the ways on from here."""

from collections.abc import Callable

from ..widgets.basic import Card, button, combo, label, row
from .span import Span


class Transport(Card):
    def __init__(self, span: Span, on_play: Callable[[], None], on_output: Callable[[object], None]) -> None:
        super().__init__()
        self.play = button(
            "❚❚ Pause", "Play or pause (Space).", lambda _: on_play(), name="Play", role="primary"
        )
        self.play.setMinimumWidth(self.play.sizeHint().width() + 12)
        self.time = label(role="heading")
        self.time.setMinimumWidth(self.fontMetrics().horizontalAdvance("0:00:00.0 / 0:00:00") + 20)
        self.loop = button(
            "Loop", "Repeat the part that you dragged over, or all (O).", _nothing, checkable=True
        )
        self.raw = button(
            "Raw",
            "Switch between the raw and the separated sound (M).",
            _nothing,
            name="Raw sound",
            checkable=True,
        )
        self.output = combo("Playback output", "Where you listen.", on_output, letters=12)
        self.closer = button("+", "Zoom in (+).", lambda _: span.zoom(2), name="Zoom in")
        self.farther = button("\N{MINUS SIGN}", "Zoom out (-).", lambda _: span.zoom(0.5), name="Zoom out")
        self.whole = button(
            "All", "Show the whole length (0).", lambda _: span.show(0, span.whole), name="Show all"
        )
        zoom = label("Zoom", "faint"), self.farther, self.closer, self.whole
        output = label("Output", "faint"), self.output
        self.hold(row(self.play, self.time, self.loop, self.raw, None, *zoom, None, *output), margin=6)


def _nothing(_checked: bool) -> None:
    """The page listens to these buttons itself."""
