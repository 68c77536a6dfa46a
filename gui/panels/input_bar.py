"""The choice of input, and the button that starts and stops it."""

from PyQt6.QtWidgets import QFileDialog

from rtbss.frontend import DEMO, InputSpec

from ..model.commands import EngineCommands
from ..model.controller import Controller
from ..model.state import State
from ..widgets.basic import Card, button, combo, fill, label, row
from ..widgets.forms import SOUND_FILTER

STARTING = "Starting. A method's first use compiles it, which can take a minute"


def input_items(state: State, current: InputSpec | None) -> list[tuple[str, object, str]]:
    tips = {InputSpec("device", device.name): device.api for device in state.devices if device.inputs}
    tips[DEMO] = "Four microphones in a simulated room."
    items: list[tuple[str, object, str]] = [(spec.title, spec, tip) for spec, tip in tips.items()]
    if current is not None and current not in tips:
        absent = " (not found)" if current.kind == "device" and not state.running else ""
        items.append((current.title + absent, current, current.name))
    return items


class InputBar(Card):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller = controller
        self.choice = combo("Input", "A microphone array, a file or the demo.", self._choose, letters=10)
        self.run = button("Start", "Start or stop the sound (F5).", self._run, name="Start or stop")
        self.run.setMinimumWidth(self.run.sizeHint().width() + 8)
        self.hold(row(label("Input", "heading"), self.choice, self.run, grow=self.choice), margin=6)

    def show_state(self, state: State) -> None:
        current = state.options.input
        items = input_items(state, current)
        items += [
            ("Play a file…", "file", "Run a file through the live path."),
            ("Look for devices", "rescan", ""),
        ]
        self.choice.setPlaceholderText("Choose an input")
        fill(self.choice, items, current)
        self.choice.setEnabled(state.recording is None)
        self.run.setText("Stop" if state.running else "Start")
        self.run.setEnabled(current is not None)

    def open(self, spec: InputSpec) -> None:
        self._controller.send(lambda commands: commands.open(spec), STARTING)

    def ask_for_file(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Play a file as the live input", "", SOUND_FILTER)[0]:
            self.open(InputSpec("file", path))

    def rescan(self) -> None:
        self._controller.send(EngineCommands.rescan, "Looking for devices")

    def _choose(self, item: object) -> None:
        if isinstance(item, InputSpec):
            self.open(item)
            return
        self.show_state(self._controller.state)  # the other items are actions, and do not stay chosen
        if item == "file":
            self.ask_for_file()
        else:
            self.rescan()

    def _run(self, _checked: bool) -> None:
        if self._controller.state.running:
            self._controller.send(EngineCommands.stop)
        else:
            self._controller.send(EngineCommands.start, STARTING)
