import os

import numpy as np
import pytest
import soundfile
from rtbss.gui.model.settings import load_settings
from rtbss.gui.window import Window

from rtbss.frontend import InputSpec, RunOptions
from rtbss.host.config.presets import load_preset
from tests.gui.user import RATE, User

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture
def launch(qtbot, tmp_path):
    """Opens the real window, with its settings and recordings under `tmp_path`. Gives its `User`."""
    windows = []

    def start(origin=None, preset=None, **overrides):
        settings = load_settings(tmp_path / "settings")
        settings.recordings = str(tmp_path / "recordings")
        windows.append(
            Window(settings, RunOptions(origin, preset=preset and load_preset(preset), **overrides))
        )
        with qtbot.waitActive(windows[-1], timeout=60_000):
            windows[-1].show()
            windows[-1].activateWindow()
        user = User(qtbot, windows[-1])
        user.settle()
        return user

    yield start
    for window in windows:
        window.close()
        window.deleteLater()


@pytest.fixture
def sound_file(tmp_path):
    def write(audio, name="sound.wav"):
        soundfile.write(tmp_path / name, audio, RATE, "FLOAT")
        return InputSpec("file", str(tmp_path / name))

    return write


@pytest.fixture
def tones(sound_file):
    """Two minutes of 500 Hz in channel 1, and of 2 kHz at half that level in channel 2."""
    second = np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, (500, 2000))) * (0.2, 0.1)
    return sound_file(np.tile(second, (120, 1)), "tones.wav")
