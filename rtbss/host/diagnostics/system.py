"""The checks of `rtbss doctor` on the libraries and the input."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from rtbss.dsp.health import ChannelHealth
from rtbss.errors import Error
from rtbss.host.builder.inputs import Choice
from rtbss.io.device.devices import list_devices, portaudio
from rtbss.io.blocks import Gap

_QT_PROBE = """
import pyqtgraph
from PyQt6 import QtCore, QtWidgets
application = QtWidgets.QApplication([])
print(f"Qt {QtCore.qVersion()} starts on {application.platformName()}.")
"""
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool | None
    """None for what is absent but not needed."""
    text: str


def check_portaudio() -> Finding:
    try:
        version = portaudio().get_portaudio_version()[1].partition(",")[0]
        return Finding("PortAudio", True, f"{version}, with {len(list_devices())} device(s).")
    except Error as error:
        return Finding("PortAudio", False, str(error))


def check_qt() -> Finding:
    if not (find_spec("PyQt6") and find_spec("pyqtgraph")):
        return Finding("Qt", None, "Not installed. Only `rtbss gui` needs it: `pip install 'rtbss[gui]'`.")
    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        return Finding("Qt", None, "There is no display. Only `rtbss gui` needs one.")
    try:  # in a process of its own, because Qt aborts when it cannot start
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _QT_PROBE],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return Finding("Qt", False, "It hangs on starting. Check the display.")
    if probe.returncode == 0:
        return Finding("Qt", True, probe.stdout.strip())
    lines = probe.stderr.strip().splitlines() or ["no message"]
    reason = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    return Finding("Qt", False, f"It cannot start ({reason}). Check the display; X11 needs libxcb-cursor0.")


def check_channels(choice: Choice, seconds: float) -> list[Finding]:
    """Listen for that long. The input is closed afterwards."""
    source, health = choice.source, ChannelHealth(len(choice.channels))
    frames, peaks, causes = round(seconds * source.samplerate), np.zeros(len(choice.channels)), set()
    try:
        source.open()
        while frames > 0 and (arrived := source.read()) is not None:
            if isinstance(arrived, Gap):
                frames -= arrived.frames
                causes.add(arrived.cause)
                continue
            audio = arrived[:frames, choice.channels]
            frames -= len(audio)
            health.hear(audio)
            peaks = np.fmax(peaks, np.abs(audio).max(axis=0, initial=0))
            time.sleep(_POLL_SECONDS)
    except Error as error:
        return [Finding("Channels", False, str(error))]
    finally:
        source.close()
    numbers = [channel + 1 for channel in choice.channels]
    levels = ", ".join(
        f"{n}: {20 * np.log10(max(peak, 1e-6)):.0f}" for n, peak in zip(numbers, peaks, strict=True)
    )
    troubles = health.warnings(numbers)
    troubles += [  # from a device, only clipping that was resampled on the way passes full scale
        f"Channel {number} is clipping. Turn the input gain down."
        for number, peak, state in zip(numbers, peaks, health.states(), strict=True)
        if peak > 1 and not state
    ]
    troubles += [
        f"Sound was lost: {cause}. Check the cable, and close busy programs." for cause in sorted(causes)
    ]
    return [
        Finding("Channels", True, f"Peaks in dB are {levels}."),
        *(Finding("Channels", False, t) for t in troubles),
    ]
