"""What stands in for the tracks while there is no sound."""

from PyQt6.QtCore import Qt

from rtbss.frontend import DEMO

from ..model.state import State
from ..widgets.basic import Card, button, column, label, row
from .input_bar import InputBar


class Welcome(Card):
    def __init__(self, inputs: InputBar) -> None:
        super().__init__()
        title = label("Hear each voice by itself", "title")
        about = label(
            "rtbss listens to several microphones and gives each talker a track of their own.\n"
            "It needs no setup: it learns while they talk.",
            wrap=True,
        )
        self.situation = label(role="faint", wrap=True)
        for text in (title, about, self.situation):
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.demo = button(
            "Play the demo",
            "Two synthetic voices that talk at once in a simulated room.",
            lambda _: inputs.open(DEMO),
            role="primary",
        )
        file = button("Open a file…", "Or drop one on the window.", lambda _: inputs.ask_for_file())
        rescan = button("Look for devices", "After you have plugged one in.", lambda _: inputs.rescan())
        buttons = row(None, self.demo, file, rescan, None)
        self.hold(column(None, title, about, self.situation, buttons, None, spacing=16))

    def show_situation(self, state: State, doing: str) -> None:
        if doing:
            self.situation.setText(f"{doing}…")
        elif any(device.inputs for device in state.devices):
            self.situation.setText("Choose an input at the top left, or try the demo.")
        else:
            self.situation.setText("No microphone was found. The demo needs none.")
