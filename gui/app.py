"""Runs the window as a program."""

import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

from rtbss.errors import Fault
from rtbss.frontend import ENDING_SIGNALS, RunOptions

from .model.settings import load_settings
from .model.state import Message
from .window import Window


def application() -> QApplication:
    app = QApplication(["rtbss"])
    app.setStyle("Fusion")  # the one style that takes a palette on every system
    return app


def run(overrides: RunOptions, paths: Sequence[Path] = ()) -> None:
    app = application()
    # Before the window starts any sound. Python runs a handler on the window's next frame.
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: QTimer.singleShot(0, lambda: app.exit()))
    window = Window(load_settings(), overrides, paths)

    def report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Without a hook PyQt aborts, and a recording would end with it."""
        message = Message(f"The window failed: {error!r}. Report this.", is_fault=True)
        if message not in window.banner.waiting:
            traceback.print_exception(kind, error, trace)
            window.banner.post(message)

    sys.excepthook = report
    window.show()
    try:
        app.exec()
    finally:
        window.close()
    if window.last_faults:
        raise Fault(" ".join(window.last_faults))
