"""Finds out whether a window can open. Qt's own answer to that question is to abort the process."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from rtbss.errors import Fault, UsageError

DEBIAN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0 libxcb-randr0 libxcb-sync1 libxcb-xfixes0 libx11-xcb1 fonts-dejavu-core"
)
_TRIAL = """
from PyQt6 import QtCore, QtWidgets
application = QtWidgets.QApplication([])
print(f"Qt {QtCore.qVersion()} starts on {application.platformName()}.")
"""
_NO_WINDOW = "`rtbss live` needs no window."


def check_requirements() -> str:
    """A sentence on the Qt that starts here. A `UsageError` means that it or a display is absent."""
    if missing := [name for name in ("PyQt6", "pyqtgraph", "platformdirs") if find_spec(name) is None]:
        raise UsageError(
            f"The window needs {' and '.join(missing)}. Install the gui extra: pip install 'rtbss[gui]', "
            "or pip install '.[gui]' in rtbss's source folder."
        )
    if sys.platform in ("win32", "darwin"):  # Qt's wheels bring all that they need there
        return "Qt is installed."
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        raise UsageError(
            "There is no display to open a window on. Run this on a desktop, or log in with `ssh -X`. "
            + _NO_WINDOW
        )
    try:
        command = [sys.executable, "-P", "-c", _TRIAL]
        trial = subprocess.run(command, capture_output=True, errors="replace", timeout=60)
    except subprocess.TimeoutExpired as error:
        raise Fault("Qt hangs on starting. Check the display.") from error
    if trial.returncode:
        raise _diagnosis(trial.stderr)
    return trial.stdout.strip()


def _diagnosis(complaint: str) -> Fault:
    remedy = f"On Debian or Ubuntu: sudo apt install {DEBIAN_PACKAGES}"
    if lacking := re.findall(r"ImportError: (\S+\.so\S*):", complaint) or _lacking_for_x11():
        return Fault(f"Qt cannot load the system's {', '.join(lacking)}. {remedy}")
    if "could not connect to display" in complaint:
        return Fault(
            f"The display {os.environ.get('DISPLAY', '')!r} does not answer. "
            f"Run this on a desktop, or log in with `ssh -X`. {_NO_WINDOW}"
        )
    said = complaint.strip().partition("\n")[0]
    return Fault(f"Qt cannot start: {said}\nCheck QT_QPA_PLATFORM, and install Qt's libraries. {remedy}")


def _lacking_for_x11() -> list[str]:
    """Qt blames libxcb-cursor0 for every failure of its X11 plugin, so ask the linker."""
    spec = find_spec("PyQt6")
    if spec is not None and spec.origin is not None:
        plugin = Path(spec.origin).parent / "Qt6" / "plugins" / "platforms" / "libqxcb.so"
        with suppress(OSError):
            listing = subprocess.run(["ldd", plugin], capture_output=True, errors="replace").stdout
            return sorted(set(re.findall(r"(\S+) => not found", listing)))
    return []
