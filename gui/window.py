"""The main window: it lays the panels out, and shows them the controller's state and the snapshots."""

import time
from pathlib import Path

from PyQt6.QtCore import QMimeData, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PyQt6.QtWidgets import QMainWindow, QMessageBox, QStackedWidget

from rtbss.errors import Error
from rtbss.frontend import InputSpec, RunOptions, Snapshot, load_preset

from .menus import menu_bar
from .model.commands import EngineCommands
from .model.consent import Consent, Question
from .model.controller import Controller
from .model.settings import Settings, save_settings
from .model.state import Message
from .panels.banner import Banner
from .panels.chain import ChainPanel
from .panels.channels import ChannelsPanel
from .panels.input_bar import STARTING, InputBar
from .panels.monitor_bar import MonitorBar
from .panels.readings import ReadingsPanel
from .panels.record_bar import RecordBar
from .panels.status import StatusBar
from .panels.tracks import Tracks
from .panels.welcome import Welcome
from .widgets.basic import column, holding, row, scrolling
from .widgets.theme import apply_theme, named_theme

_FRAME_MS = 32
_FIGURE_SECONDS = 0.25  # numbers that change faster cannot be read
_SIDE_LETTERS = 45


class Window(QMainWindow):
    def __init__(self, settings: Settings, overrides: RunOptions) -> None:
        super().__init__()
        self.settings = settings
        self.last_faults: list[str] = []
        """Those of closing, which the window could no longer show."""
        consent = Consent(settings.trusted)
        if overrides.preset is not None:  # naming it in the command is leave enough
            consent.give(load_preset(overrides.preset))
        options = overrides.over(settings.options)
        commands = EngineCommands(options, Path(settings.recordings), settings.presets, consent)
        self.controller = controller = Controller(commands)
        self.state = controller.state
        """The state that is on show."""
        self.banner = Banner()
        self.inputs = InputBar(controller)
        self.monitor = MonitorBar(controller, settings, self._send_mix)
        self.recorder = RecordBar(controller, settings, self.banner)
        self.channels = ChannelsPanel(controller)
        self.chain = ChainPanel(controller, settings.presets)
        self.readings = ReadingsPanel()
        self.tracks = Tracks(controller, settings, self._send_mix)
        self.welcome = Welcome(self.inputs)
        self.status = StatusBar()
        self._pages = QStackedWidget()
        self._lay_out()
        self.set_theme(settings.theme)
        if hints := QGuiApplication.styleHints():
            hints.colorSchemeChanged.connect(self._follow_system)
        for complaint in settings.complaints:
            self.banner.post(Message(complaint))
        self._show_state()

        names = settings.names
        controller.send(lambda commands: commands.name(names))
        controller.send(EngineCommands.launch, STARTING)
        self._done = 0
        self._frame_time = self._figure_time = time.monotonic()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._show_frame)
        self._timer.start(_FRAME_MS)

    @property
    def is_settled(self) -> bool:
        """Whether it shows the outcome of every command."""
        return self.controller.is_idle and self.controller.done == self._done

    def set_theme(self, name: str) -> None:
        self.settings.theme, theme = name, named_theme(name)
        apply_theme(theme, self)
        for panel in (self.channels, self.readings, self.tracks):
            panel.set_theme(theme)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event is not None and _dropped_file(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event is None or not (path := _dropped_file(event.mimeData())):
            return
        event.acceptProposedAction()
        if path.endswith(".toml"):
            self.controller.send(lambda commands: commands.choose(path), "Changing the chain")
        else:
            self.inputs.open(InputSpec("file", path))

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if not self._timer.isActive():
            return
        self._timer.stop()
        self.settings.size = [self.width(), self.height()]
        self.hide()
        self.controller.close()
        self.last_faults = [message.text for message in self.controller.messages() if message.is_fault]
        self.settings.options = self.controller.state.options
        try:
            save_settings(self.settings)
        except Error as error:
            self.last_faults.append(str(error))

    def _lay_out(self) -> None:
        self.setWindowTitle("rtbss")
        self.setAcceptDrops(True)
        self.setMenuBar(menu_bar(self))
        self.setStatusBar(self.status)
        self._pages.addWidget(self.welcome)
        self._pages.addWidget(self.tracks)
        sides = column(scrolling(column(self.channels, self.chain, None)), self.readings)
        sides.setStretch(0, 3)
        sides.setStretch(1, 1)
        side = holding(sides)
        side.setFixedWidth(_SIDE_LETTERS * self.fontMetrics().averageCharWidth())
        top = row(self.inputs, self.monitor, self.recorder)
        top.setStretch(0, 1)
        top.setStretch(1, 1)
        body = holding(row(side, holding(column(self.banner, self._pages, grow=self._pages))))
        whole = column(top, body, grow=body)
        whole.setContentsMargins(6, 4, 6, 0)
        self.setCentralWidget(centre := holding(whole))
        centre.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # a click elsewhere ends typing
        centre.setFocus()
        self.resize(*self.settings.size)
        if screen := self.screen():
            self.resize(self.size().boundedTo(screen.availableSize()))

    def _follow_system(self) -> None:
        self.set_theme(self.settings.theme)

    def _send_mix(self) -> None:
        gains, raw = self.tracks.gains(), self.monitor.raw.isChecked()
        self.controller.send(lambda commands: commands.mix(gains, raw))

    def _show_frame(self) -> None:
        now = time.monotonic()
        elapsed, self._frame_time = now - self._frame_time, now
        # Until every command is done, the state would put controls back to where the user moved them from.
        # Afterwards it is shown even if it is the same: that takes back what was refused.
        is_idle, done = self.controller.is_idle, self.controller.done
        messages = self.controller.messages()
        if is_idle and (done != self._done or self.controller.state is not self.state):
            self._done = done
            self._show_state()
        for message in messages:
            self.banner.post(message)
        for question in self.controller.questions():
            self._ask(question)
        snapshot = None if self.state.view is None else self.state.view.snapshot
        if snapshot is not None and not self.isMinimized():
            self.channels.show_frame(snapshot, elapsed)
            self.tracks.show_frame(snapshot, elapsed)
        if now - self._figure_time >= _FIGURE_SECONDS:
            self._figure_time = now
            self._show_figures(snapshot)

    def _ask(self, question: Question) -> None:
        cancel = QMessageBox.StandardButton.Cancel
        box = QMessageBox(QMessageBox.Icon.Warning, "Run this code?", question.text, cancel, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        agree = box.addButton("Run it", QMessageBox.ButtonRole.AcceptRole)
        box.setDefaultButton(cancel)

        def answer() -> None:
            agrees = box.clickedButton() is agree
            self.controller.send(lambda _: question.answer(agrees), STARTING)
            box.deleteLater()

        box.finished.connect(answer)
        box.open()

    def _show_state(self) -> None:
        self.state = state = self.controller.state
        for bar in (self.inputs, self.monitor, self.recorder):
            bar.show_state(state)
        for panel in (self.channels, self.chain, self.readings, self.tracks):
            panel.show_state(state)
        self._pages.setCurrentWidget(self.welcome if state.view is None else self.tracks)

    def _show_figures(self, snapshot: Snapshot | None) -> None:
        state, doing = self.state, self.controller.doing
        self.status.show_status(state, snapshot, doing, raw=self.monitor.raw.isChecked())
        self.welcome.show_situation(state, doing)
        self.recorder.show_progress(state)
        self.banner.tend(snapshot.outage if snapshot is not None and state.running else "")
        if snapshot is not None:
            for panel in (self.channels, self.readings, self.tracks):
                panel.show_figures(snapshot)
            if self.is_settled:
                self.chain.show_figures(state, snapshot)


def _dropped_file(data: QMimeData | None) -> str:
    return next((url.toLocalFile() for url in (data.urls() if data else ()) if url.isLocalFile()), "")
