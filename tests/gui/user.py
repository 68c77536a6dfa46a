"""Works the window with mouse and keyboard, and finds its controls as a screen reader would."""

from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QApplication, QWidget

from rtbss.frontend import InputSpec
from tests.support import session_of

RATE = 16_000


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window = qtbot, window

    def wait(self, condition):
        """The limit only ends a test that has already failed. It allows for a first compilation."""
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)

    def settle(self):
        """Until the window shows the outcome of all that was asked of it."""
        self.wait(lambda: self.window.is_settled)

    def find(self, name):
        def matches():
            return [
                w for w in self.window.findChildren(QWidget) if w.accessibleName() == name and w.isVisible()
            ]

        if not matches():  # Qt shows a new widget on a later turn of its loop
            self.wait(matches)
        (widget,) = matches()
        return widget

    def click(self, name):
        widget = self.find(name) if isinstance(name, str) else name
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=QPoint(8, widget.height() // 2))
        self.settle()

    def choose(self, name, text):
        box = self.find(name)
        index = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        index = index if index >= 0 else box.findText(f"({text})", Qt.MatchFlag.MatchEndsWith)
        assert index >= 0
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.settle()

    def type(self, name, text):
        widget = self.find(name)
        widget.setFocus()
        widget.selectAll()
        self.qtbot.keyClicks(widget, text)
        self.qtbot.keyClick(widget, Qt.Key.Key_Return)
        widget.clearFocus()
        self.settle()

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        self.qtbot.keyClick(self.window, key, modifier)
        self.settle()

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        how = (Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(self.window, QDragEnterEvent(QPoint(9, 9), *how))
        QApplication.sendEvent(self.window, QDropEvent(QPointF(9, 9), *how))
        self.settle()

    def play_live(self, path):
        """As "Play a file…" does, once its dialog has an answer."""
        self.window.inputs.open(InputSpec("file", str(path)))
        self.settle()

    def fill(self, name, text):
        """A dialog's field, in which Enter would submit it."""
        self.find(name).setText(str(text))

    def submit(self, verb):
        self.click(verb)
        with self.qtbot.waitActive(self.window, timeout=60_000):
            self.window.activateWindow()

    def finish_task(self):
        self.wait(lambda: self.window.workflow.task is None)

    def export(self, folder):
        self.click("Export…")
        self.fill("New folder", folder)
        self.submit("Export")
        self.finish_task()

    def merge(self, track, caption):
        self.click(f"Merge Track {track}")
        menu = self.find(f"Merge Track {track}").parent().parent().menu
        action = next(action for action in menu.actions() if caption in action.text())
        menu.close()
        action.trigger()

    def add_plugin(self, name):
        self.click("Add plugin…")
        menu = self.window.chain.menu
        next(action for action in menu.actions() if action.data() == name).trigger()
        menu.close()
        self.settle()

    def let_pass(self, seconds):
        """Of sound."""
        end = self.snapshot.seconds + seconds
        self.wait(lambda: self.snapshot.seconds >= end)

    def is_told(self, words):
        self.wait(lambda: any(words in message.text for message in self.window.banner.waiting))

    @property
    def snapshot(self):
        return self.window.state.view.snapshot

    @property
    def take(self):
        return self.window.review.take

    @property
    def folder(self):
        return self.window.state.last_recording

    @property
    def session(self):
        return session_of(self.folder)

    @property
    def chain(self):
        """The ids that the engine itself runs."""
        return [step.id for step in self.window.state.view.chain.preset.chain]
