"""Monitoring: whether, where, and whether raw or separated."""

from collections.abc import Callable

from PyQt6.QtWidgets import QComboBox, QMessageBox

from ..model.controller import Controller
from ..model.settings import Settings
from ..model.state import State
from ..widgets.basic import Card, button, combo, fill, row

_FEEDBACK = (
    "Use headphones. Sound from loudspeakers gets back into the microphones, and can build up to a loud howl."
)


def fill_outputs(box: QComboBox, state: State, current: str) -> None:
    names = dict.fromkeys(["default", *(device.name for device in state.devices if device.outputs), current])
    fill(box, [("Default output" if name == "default" else name, name, name) for name in names], current)


class MonitorBar(Card):
    def __init__(self, controller: Controller, settings: Settings, on_mix: Callable[[], None]) -> None:
        super().__init__()
        self._controller, self._settings, self._is_warned = controller, settings, False
        self.listen = button("Listen", f"Hear the sources (L). {_FEEDBACK}", self._toggle, checkable=True)
        self.output = combo("Output", "Where you listen.", self._choose, letters=9)
        self.raw = button(
            "Raw mic",
            "Switch between the raw microphone and the separated sound (M).",
            lambda _: on_mix(),
            name="Raw microphone",
            checkable=True,
        )
        self.hold(row(self.listen, self.output, self.raw, grow=self.output), margin=6)

    def show_state(self, state: State) -> None:
        fill_outputs(self.output, state, self._settings.output)
        self.listen.setChecked(state.monitoring)
        self.listen.setEnabled(state.running)

    def _toggle(self, wanted: bool) -> None:
        spec = self._controller.state.options.input
        if not wanted:
            self._controller.send(lambda commands: commands.monitor(None))
        elif self._is_warned or spec is None or spec.kind != "device":
            self._listen()
        else:
            self.listen.setChecked(False)
            self._warn()

    def _warn(self) -> None:
        box = QMessageBox(
            QMessageBox.Icon.Warning, "Beware of feedback", _FEEDBACK, QMessageBox.StandardButton.Cancel, self
        )
        if agree := box.addButton("Listen", QMessageBox.ButtonRole.AcceptRole):
            agree.clicked.connect(lambda _: self._agree())
        box.finished.connect(box.deleteLater)
        box.open()

    def _agree(self) -> None:
        self._is_warned = True
        self._listen()

    def _listen(self) -> None:
        output = self._settings.output
        self._controller.send(lambda commands: commands.monitor(output), "Opening the output")

    def _choose(self, name: object) -> None:
        self._settings.output = str(name)
        if self.listen.isChecked():
            self._listen()
