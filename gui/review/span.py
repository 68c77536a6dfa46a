"""The part of a recording that is on show, and the places marked in it. All times are in seconds."""

from PyQt6.QtCore import QObject, pyqtSignal

_SHORTEST_SECONDS = 1.0


class Span(QObject):
    moved = pyqtSignal(arguments=[])
    """The part on show, or the selection."""
    sought = pyqtSignal(float, arguments=["seconds"])
    selected = pyqtSignal(arguments=[])
    playhead_moved = pyqtSignal(float, arguments=["before"])

    def __init__(self) -> None:
        super().__init__()
        self.whole, self.start, self.length, self.playhead = 1.0, 0.0, 1.0, 0.0
        self.selection: tuple[float, float] | None = None

    @property
    def end(self) -> float:
        return self.start + self.length

    def reset(self, whole: float) -> None:
        self.whole, self.playhead, self.selection = whole, 0.0, None
        self.show(0, whole)

    def show(self, start: float, length: float) -> None:
        self.length = min(max(length, _SHORTEST_SECONDS), self.whole)
        self.start = min(max(start, 0), self.whole - self.length)
        self.moved.emit()

    def zoom(self, factor: float, around: float | None = None) -> None:
        """By default around the playhead, if that is on show."""
        if around is None:
            around = (
                self.playhead if self.start <= self.playhead <= self.end else self.start + self.length / 2
            )
        length = max(self.length / factor, _SHORTEST_SECONDS)
        self.show(around - (around - self.start) * length / self.length, length)

    def select(self, selection: tuple[float, float] | None) -> None:
        self.selection = selection
        self.moved.emit()

    def follow(self, playhead: float, *, reveal: bool = False) -> None:
        """The view turns the page when the playhead leaves it, but stays where the user has scrolled to."""
        before, self.playhead = self.playhead, playhead
        if before != playhead:
            self.playhead_moved.emit(before)
        if not self.start <= playhead <= self.end and (reveal or self.start <= before <= self.end):
            self.show(playhead - 0.05 * self.length, self.length)
