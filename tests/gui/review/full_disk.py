"""A separation and an export in the window, into the folder "disk". Prints what the user is left with."""

import json
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QDialog, QLineEdit
from rtbss.gui.model.settings import Settings
from rtbss.gui.window import Window

from rtbss.frontend import RunOptions
from tests.support import wait_until


def main():
    app = QApplication(["rtbss"])
    settings = Settings(Path("settings"), recordings="disk")
    window = Window(settings, RunOptions(preset="thru"), [Path("tones.wav")])
    window.show()

    def wait(condition):
        return wait_until(lambda: app.processEvents() or condition())

    def submit(folder):
        (dialog,) = wait(lambda: [each for each in window.findChildren(QDialog) if each.isVisible()])
        fields = {each.accessibleName(): each for each in dialog.findChildren(QLineEdit)}
        fields["New folder"].setText(folder)
        next(each for each in dialog.children() if each.property("role") == "primary").click()
        wait(lambda: window.workflow.task is None)
        return window.banner.text.text()

    seen = {"separation": submit("disk/take")}
    window.banner.offer.click()
    take = window.review.take
    seen |= {
        "seconds": take.seconds,
        "problems": take.problems,
        "inputs": [path.name for path in take.inputs],
    }
    window.workflow.ask_to_export()
    seen |= {"export": submit("disk/out"), "disk": [path.name for path in Path("disk").iterdir()]}
    window.workflow.ask_to_export()
    submit("elsewhere")
    window.close()
    print(json.dumps(seen))
