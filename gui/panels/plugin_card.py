"""One plugin of the chain, with its controls."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QGridLayout, QWidget

from rtbss.frontend import Preset, Step
from rtbss.plugin import Parameter, Value

from ..model import edits
from ..model.controller import Controller
from ..model.state import PluginInfo
from ..model.wording import parameter_label, title_of
from ..widgets.basic import Card, button, column, label, plain_tip, row
from ..widgets.controls import make_control

CHANGING = "Changing the chain"
_BUTTONS_IN_A_ROW = 3


class PluginCard(Card):
    def __init__(self, controller: Controller, step: Step, info: PluginInfo) -> None:
        super().__init__()
        self._controller, self._id, self._parameters = controller, step.id, info.parameters
        self.bypass = button(
            "Bypass",
            "Let the sound pass this plugin untouched.",
            lambda bypassed: controller.send(lambda commands: commands.bypass(step.id, bypassed)),
            name=f"Bypass {step.id}",
            role="small",
            checkable=True,
        )
        self.earlier, self.later, self.remove = (
            button(sign, f"{words}.", partial(self._edit, edit), name=words, role="small")
            for sign, words, edit in (
                ("↑", f"Move {step.id} earlier", partial(edits.moved, step_id=step.id, places=-1)),
                ("↓", f"Move {step.id} later", partial(edits.moved, step_id=step.id, places=1)),
                ("✕", f"Remove {step.id}", partial(edits.removed, step_id=step.id)),
            )
        )
        title = label(title_of(step.id), "heading", wrap=True)
        title.setToolTip(plain_tip(f"{step.id}: {info.summary}"))
        title.setMinimumWidth(1)
        self.failure = label(role="warning", wrap=True)
        self.failure.hide()
        self._controls = {
            each.name: make_control(each, f"{step.id} {each.name}", partial(self._send, each))
            for each in info.parameters
        }
        head = row(title, self.bypass, self.earlier, self.later, self.remove, grow=title, spacing=3)
        self.hold(column(head, self.failure, *self._grids(), spacing=5))

    def show_step(self, step: Step, *, running: bool, is_first: bool, is_last: bool) -> None:
        for parameter in self._parameters:
            control = self._controls[parameter.name]
            control.show(step.params.get(parameter.name, parameter.default))
            control.widget.setEnabled(running or not parameter.button)
        self.bypass.setEnabled(running)
        self.earlier.setEnabled(not is_first)
        self.later.setEnabled(not is_last)
        self.remove.setEnabled(not (is_first and is_last))

    def show_bypass(self, by_user: bool, failure: str) -> None:
        self.bypass.setChecked(by_user or bool(failure))
        self.failure.setText(failure)
        self.failure.setVisible(bool(failure))

    def _grids(self) -> list[QGridLayout]:
        fields, keys = QGridLayout(), QGridLayout()
        fields.setColumnStretch(1, 1)
        buttons: list[QWidget] = []
        for line, parameter in enumerate(self._parameters):
            control = self._controls[parameter.name]
            if control.has_caption:
                keys.addWidget(control.widget, *divmod(len(buttons), _BUTTONS_IN_A_ROW))
                buttons.append(control.widget)
            else:
                name = label(parameter_label(parameter.name), "faint", wrap=True)
                name.setToolTip(plain_tip(f"{parameter.name}: {parameter.help}"))
                fields.addWidget(name, line, 0)
                fields.addWidget(control.widget, line, 1)
        for grid in (fields, keys):
            grid.setSpacing(4)
        return [grid for grid in (fields, keys) if grid.count()]

    def _edit(self, edit: Callable[[Preset], Preset], _checked: bool) -> None:
        self._controller.send(lambda commands: commands.edit(edit), CHANGING)

    def _send(self, parameter: Parameter, value: Value) -> None:
        key, live = f"{self._id}.{parameter.name}", parameter.live
        if parameter.button:
            self._controller.send(lambda commands: commands.press(key))
        else:
            self._controller.send(
                lambda commands: commands.set(key, value, live=live), "" if live else CHANGING
            )
