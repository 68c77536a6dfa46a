"""The main window: it lays the panels out, and shows them the controller's state and the snapshots."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QMimeData, Qt, QTimer, QUrl
from PyQt6.QtGui import QCloseEvent, QDesktopServices, QDragEnterEvent, QDropEvent, QGuiApplication
from PyQt6.QtWidgets import QFileDialog, QMainWindow, QMessageBox, QPushButton, QStackedWidget, QWidget

from rtbss.errors import Error
from rtbss.frontend import RunOptions, Snapshot, load_preset

from .menus import menu_bar
from .model.commands import FOR_ONE_INPUT, EngineCommands
from .model.consent import Consent, Question
from .model.controller import Controller
from .model.review.take import Take
from .model.settings import Settings, save_settings
from .model.state import Message, Offer
from .panels.banner import Banner
from .panels.chain import ChainPanel
from .panels.channels import ChannelsPanel
from .panels.home import Home
from .panels.input_bar import STARTING, InputBar
from .panels.monitor_bar import MonitorBar
from .panels.readings import ReadingsPanel
from .panels.record_bar import RecordBar
from .panels.room_map import RoomMap
from .panels.setup import MODEL_FILTER, SetupDialog
from .panels.status import StatusBar
from .panels.tracks import Tracks
from .panels.waiting import Waiting
from .review.page import ReviewPage
from .review.workflow import Workflow
from .widgets.basic import Card, button, column, holding, label, row, scrolling
from .widgets.theme import apply_theme, named_theme

_FRAME_MS = 32
_FIGURE_SECONDS = 0.25  # numbers that change faster cannot be read
_SIDE_LETTERS = 45
_REVIEW_HINT = (
    "Space plays. Click a waveform to go there, and drag to loop. M compares with the raw sound. "
    "Click a name to change it."
)


class Window(QMainWindow):
    def __init__(self, settings: Settings, overrides: RunOptions, paths: Sequence[Path] = ()) -> None:
        """With `paths`, the overrides are for separating those, and not for the live view."""
        super().__init__()
        self.settings = settings
        self.last_faults: list[str] = []
        """Those of closing, which the window could no longer show."""
        consent = Consent(settings.trusted)
        if overrides.preset is not None:  # naming it in the command is leave enough
            consent.give(load_preset(overrides.preset))
        last = settings.options
        if overrides.input not in (None, last.input):
            last = replace(last, **FOR_ONE_INPUT)
        options, starts = last if paths else overrides.over(last), overrides.input is not None
        commands = EngineCommands(
            options, Path(settings.recordings), settings.presets, consent, starts=starts
        )
        self._to_open = (paths, overrides) if paths else None
        self.controller = controller = Controller(commands)
        self.state = controller.state
        """The state that is on show."""
        self.banner = Banner(self._take_offer)
        self.workflow = workflow = Workflow(self)
        self.inputs = InputBar(controller)
        self.monitor = MonitorBar(controller, settings, self._send_mix)
        self.recorder = RecordBar(controller, settings, workflow.review)
        self.channels = ChannelsPanel(controller)
        self.chain = ChainPanel(controller, settings.presets)
        self.readings = ReadingsPanel()
        self.tracks = Tracks(controller, settings, self._send_mix)
        self.room = RoomMap()
        self.waiting = Waiting()
        self.home = Home(self)
        self.review = ReviewPage(
            settings,
            self.banner.post,
            self._home_button(),
            button("Show folder", "Open it in the file manager (Ctrl+E).", lambda _: self.show_folder()),
            button(
                "Separate again…", "With other settings. This result is kept.", lambda _: workflow.again()
            ),
            button(
                "Export…",
                "Write the tracks, a mix and the labels.",
                lambda _: workflow.ask_to_export(),
                role="primary",
            ),
        )
        self.status = StatusBar()
        self.pages, self._stage, self._room_card = QStackedWidget(), QStackedWidget(), Card()
        self.live = self._live_page()
        self._lay_out()
        self.pages.setCurrentWidget(self.live if starts else self.home)
        self.home.show_recent()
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
        for panel in (self.channels, self.readings, self.tracks, self.room, self.review):
            panel.set_theme(theme)

    def refuses_to_leave(self) -> bool:
        """Leaving the live view closes the microphone, which must not end a recording by the way."""
        if is_recording := self.controller.state.recording is not None:
            self.banner.post(Message("A recording is under way. Stop recording first."))
        return is_recording

    def show_home(self) -> None:
        if not self.refuses_to_leave():
            self._turn_to(self.home)
            self.home.show_recent()

    def show_live(self) -> None:
        self._turn_to(self.live)

    def show_review(self, take: Take) -> None:
        self._turn_to(self.review)
        self.review.open(take)

    def show_folder(self, folder: Path | None = None) -> None:
        shown = self.review.take and self.review.take.folder
        folder = folder or shown or self.controller.state.last_recording or Path(self.settings.recordings)
        if not folder.is_dir():
            self.banner.post(Message(f"There is no recording yet. They will be in {folder}."))
        elif not QDesktopServices.openUrl(QUrl.fromLocalFile(str(folder))):
            self.banner.post(Message(f"No file manager answers. The folder is {folder}."))

    def ask_for_setup(self) -> None:
        def apply(options: RunOptions) -> None:
            self.controller.send(lambda commands: commands.set_up(options), STARTING)

        SetupDialog(self, self.controller.state, apply).open()

    def ask_to_save_model(self) -> None:
        dialog = QFileDialog(self, "Save what was learned", "", MODEL_FILTER)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("npz")
        dialog.fileSelected.connect(lambda path: self.controller.send(lambda c: c.save_model(Path(path))))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event is not None and _dropped(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event is None or not (paths := _dropped(event.mimeData())):
            return
        event.acceptProposedAction()
        if paths[0].suffix == ".toml":
            self._choose_preset(str(paths[0]))
        else:
            self.workflow.open(paths)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if not self._timer.isActive():
            return
        if event is not None and event.spontaneous() and not self.workflow.lets_close():
            return event.ignore()
        self._timer.stop()
        self.settings.size = [self.width(), self.height()]
        self.hide()
        self.review.leave()
        self.workflow.close()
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
        for page in (self.home, self.live, self.review):
            self.pages.addWidget(page)
        self.setMenuBar(menu_bar(self))
        self.setStatusBar(self.status)
        whole = column(self.pages, self.workflow.bar, self.banner, grow=self.pages)
        whole.setContentsMargins(6, 4, 6, 0)
        self.setCentralWidget(centre := holding(whole))
        centre.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # a click elsewhere ends typing
        centre.setFocus()
        self.resize(*self.settings.size)
        if screen := self.screen():
            self.resize(self.size().boundedTo(screen.availableSize()))

    def _live_page(self) -> QWidget:
        self._stage.addWidget(self.waiting)
        self._stage.addWidget(self.tracks)
        self._room_card.hold(column(label("Room", "heading"), self.room, spacing=0))
        setup = button("Setup…", "Array, rate, outputs, models and format.", lambda _: self.ask_for_setup())
        model = button(
            "Save model…", "Keep what was learned, to start from.", lambda _: self.ask_to_save_model()
        )
        side = scrolling(
            column(self._room_card, self.channels, row(setup, model), self.chain, self.readings, None)
        )
        side.setFixedWidth(_SIDE_LETTERS * self.fontMetrics().averageCharWidth() + 14)
        side.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        top = row(self._home_button(), self.inputs, self.monitor, self.recorder)
        top.setStretch(1, 1)
        top.setStretch(2, 1)
        body = holding(row(side, self._stage))
        return holding(column(top, body, grow=body))

    def _home_button(self) -> QPushButton:
        return button("Home", "Back to the first page. The sound stops.", lambda _: self.show_home())

    def _turn_to(self, page: QWidget) -> None:
        self.review.leave()
        if page is not self.live:
            self.controller.send(EngineCommands.leave)
        if page is not self.live or self.pages.currentWidget() is not page:
            self.banner.clear()
        self.pages.setCurrentWidget(page)
        if centre := self.centralWidget():
            centre.setFocus()

    def _choose_preset(self, preset: str) -> None:
        self.controller.send(lambda commands: commands.choose(preset), "Changing the chain")

    def _take_offer(self, offer: Offer) -> None:
        actions: dict[str, Callable[[Any], None]] = {
            "review": self.workflow.review,
            "folder": self.show_folder,
            "again": self.workflow.again,
            "retry": self.workflow.retry,
            "remedy": lambda remedy: self.controller.send(lambda c: c.mend(remedy), "Changing the chain"),
        }
        actions[offer.action](offer.subject)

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
        if snapshot is not None:
            self.tracks.count_talk(snapshot)
        self.review.show_frame()
        if snapshot is not None and not self.isMinimized():
            self.channels.show_frame(snapshot, elapsed)
            self.tracks.show_frame(snapshot, elapsed)
            self.room.show_talkers(self.tracks.talkers(snapshot))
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
        self.home.show_state(state)
        self.review.show_state(state)
        self._stage.setCurrentWidget(self.waiting if state.view is None else self.tracks)
        self._room_card.setVisible(bool(state.positions) and state.view is not None)
        if state.positions:
            self.room.show_array(state.positions)
        if self._to_open is not None and state.presets:
            to_open, self._to_open = self._to_open, None
            self.workflow.open(*to_open)

    def _show_figures(self, snapshot: Snapshot | None) -> None:
        state, doing = self.state, self.controller.doing
        if (page := self.pages.currentWidget()) is self.live:
            self.status.show_status(state, snapshot, doing, raw=self.monitor.raw.isChecked())
        else:
            self.status.show_hint(_REVIEW_HINT if page is self.review else "No microphone is open.")
        self.home.show_situation(state, doing)
        self.waiting.show_doing(doing)
        self.workflow.tend()
        self.review.show_figures()
        self.recorder.show_progress(state)
        self.banner.tend(snapshot.outage if snapshot is not None and state.running else "")
        if snapshot is not None:
            for panel in (self.channels, self.readings, self.tracks):
                panel.show_figures(snapshot)
            if self.is_settled:
                self.chain.show_figures(state, snapshot)


def _dropped(data: QMimeData | None) -> list[Path]:
    """In the order of their names, since a file manager's order is arbitrary."""
    paths = [Path(url.toLocalFile()) for url in (data.urls() if data else ()) if url.isLocalFile()]
    return sorted(
        paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(9), path.name.casefold())
    )
