"""The first page: what is being recorded, from where, and what was recorded before."""

from functools import partial
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QButtonGroup, QGridLayout, QPushButton, QSizePolicy, QWidget

from rtbss.frontend import DEMO, SITUATIONS, InputSpec, load_preset

from ..model.recents import recent_recordings
from ..model.state import State
from ..model.wording import situation_in_words, title_of
from ..widgets.basic import (
    Card,
    Line,
    button,
    column,
    combo,
    discard,
    fill,
    holding,
    label,
    plain_tip,
    row,
    scrolling,
)
from .input_bar import STARTING, input_items

if TYPE_CHECKING:
    from ..window import Window

_COLUMNS = 4
_WIDEST_LETTERS = 165
_OTHER = ""


class Tile(QPushButton):
    """A button with a heading and a description."""

    def __init__(self, title: str, about: str, *, wrap: bool = True) -> None:
        super().__init__()
        self.setProperty("role", "tile")
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._title, self._about = Line(role="heading"), label(role="faint", wrap=wrap)
        self._about.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._about.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setLayout(inside := column(self._title, self._about, grow=self._about, spacing=4))
        inside.setContentsMargins(12, 9, 12, 6)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight((4 if wrap else 2) * self.fontMetrics().height() + 24)
        self.show_words(title, about)

    def show_words(self, title: str, about: str) -> None:
        self._title.setText(title)
        self._about.setText(about)
        self.setAccessibleName(title)
        self.setToolTip(plain_tip(f"{title}: {about}"))


class Home(QWidget):
    def __init__(self, window: "Window") -> None:
        super().__init__()
        self._window, self._is_picked = window, False
        self._input: InputSpec | None = None
        self.tiles = {name: Tile(title_of(name), situation_in_words(name)) for name in SITUATIONS}
        self.tiles[_OTHER] = Tile("Let rtbss decide", "It picks a method by the number of channels.")
        group, grid = QButtonGroup(self), QGridLayout()
        grid.setSpacing(8)
        for index, tile in enumerate(self.tiles.values()):
            tile.setCheckable(True)
            group.addButton(tile)
            grid.addWidget(tile, *divmod(index, _COLUMNS))
        group.buttonClicked.connect(lambda _: setattr(self, "_is_picked", True))
        self.microphone = combo(
            "Microphone", "It is not opened until you press Start.", self._choose, letters=14
        )
        self.start = button(
            "Start", "Open this input, and separate it live.", self._start, name="Start live", role="primary"
        )
        rescan = button(
            "Look for devices", "After you have plugged one in.", lambda _: window.inputs.rescan()
        )
        self.situation = label(role="faint", wrap=True)
        self.demo = button(
            "Play the demo", "Synthetic voices in a simulated room.", lambda _: self.play_demo()
        )
        files = button(
            "Separate a file…", "Or drop it here (Ctrl+O).", lambda _: window.workflow.ask_for_files()
        )
        folder = button(
            "Open a recording…", "A folder that rtbss made.", lambda _: window.workflow.ask_for_recording()
        )
        live, offline = Card(), Card()
        choosing = row(self.microphone, self.start, grow=self.microphone)
        live.hold(
            column(
                label("Live", "heading"), self.situation, choosing, row(rescan, self.demo, None), spacing=8
            ),
            10,
        )
        drop = "Drop a sound file, a video, or one file for each microphone on this window."
        offline.hold(
            column(
                label("From files", "heading"),
                label(drop, "faint", wrap=True),
                None,
                row(files, folder, None),
                spacing=8,
            ),
            10,
        )
        ways = row(live, offline, spacing=8)
        for index in (0, 1):
            ways.setStretch(index, 1)
        self._recent_title, self._recent = label("Recent recordings", "heading"), QGridLayout()
        self._recent.setSpacing(8)
        for index in range(3):
            self._recent.setColumnStretch(index, 1)
        self._recent_tiles: list[Tile] = []
        title = label("What are you recording?", "title")
        middle = holding(column(None, title, grid, ways, self._recent_title, self._recent, None, spacing=16))
        middle.setMaximumWidth(_WIDEST_LETTERS * self.fontMetrics().averageCharWidth())
        centred = row(None, middle, None)
        centred.setStretch(1, 50)
        self.setLayout(column(scrolling(centred)))

    @property
    def picked_situation(self) -> str | None:
        """Only if the user has picked it, and not if it is merely the last one."""
        return self._checked() or None if self._is_picked else None

    def show_state(self, state: State) -> None:
        for name, tile in self.tiles.items():
            tile.setEnabled(name in (_OTHER, *state.presets))
        last = None if state.options.preset is None else load_preset(state.options.preset)
        if last is None or last.name in SITUATIONS:
            self.tiles[_OTHER].show_words("Let rtbss decide", "It picks a method by the number of channels.")
        else:
            self.tiles[_OTHER].show_words("Another preset", f"The preset {last.name}, as you left it.")
        if not self._is_picked:
            options = state.options
            is_first = not (options.input or options.sources or options.model or options.examples)
            name = last.name if last else "conversation" if is_first else _OTHER
            self.tiles.get(name, self.tiles[_OTHER]).setChecked(True)
        microphones = sorted(
            (d for d in state.devices if d.inputs and not d.is_loopback), key=lambda d: not d.is_default_input
        )
        usual = InputSpec("device", microphones[0].name) if microphones else None
        current = self._input or state.options.input or usual
        self.microphone.setPlaceholderText("No microphone")
        fill(self.microphone, input_items(state, current), current)
        self.start.setEnabled(current is not None)

    def show_situation(self, state: State, doing: str) -> None:
        if doing:
            self.situation.setText(f"{doing}…")
        elif any(device.inputs for device in state.devices):
            self.situation.setText("Hear and record each source as it happens.")
        else:
            self.situation.setText("No microphone was found. The demo needs none.")

    def show_recent(self) -> None:
        while self._recent_tiles:
            discard(self._recent_tiles.pop())
        for index, (folder, about) in enumerate(recent_recordings(self._window.settings)):
            self._recent_tiles.append(tile := Tile(folder.name, about, wrap=False))
            tile.clicked.connect(partial(lambda folder, _: self._window.workflow.review(folder), folder))
            self._recent.addWidget(tile, *divmod(index, 3))
        self._recent_title.setVisible(bool(self._recent_tiles))

    def play_demo(self) -> None:
        """Its scenes are of talkers around one array."""
        self._begin(DEMO, self._checked() if self._checked() in (_OTHER, "conversation") else "room")

    def _checked(self) -> str:
        return next((name for name, tile in self.tiles.items() if tile.isChecked()), _OTHER)

    def _choose(self, spec: object) -> None:
        self._input = spec if isinstance(spec, InputSpec) else None
        self.start.setEnabled(self._input is not None)

    def _start(self, _checked: bool) -> None:
        self._begin(self.microphone.currentData(), self._checked())

    def _begin(self, spec: InputSpec, situation: str) -> None:
        self._input, self._is_picked = None, False
        self._window.show_live()
        self._window.controller.send(lambda commands: commands.begin(spec, situation or None), STARTING)
