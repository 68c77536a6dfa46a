import os

import numpy as np
import pytest
import soundfile
from rtbss.gui.model.settings import load_settings
from rtbss.gui.window import Window

from rtbss.frontend import Block, Event, InputSpec, RunOptions, Session
from rtbss.host.config.presets import load_preset
from tests.gui.user import RATE, User

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture
def launch(qtbot, tmp_path):
    """Opens the real window, with its settings and recordings under `tmp_path`. Gives its `User`."""
    windows = []

    def start(origin=None, preset=None, paths=(), **overrides):
        settings = load_settings(tmp_path / "settings")
        settings.recordings = str(tmp_path / "recordings")
        windows.append(
            Window(settings, RunOptions(origin, preset=preset and load_preset(preset), **overrides), paths)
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
def recording(tmp_path):
    """Six seconds, in which three tones take turns. The last half second is a gap."""
    time = np.arange(11 * RATE // 2) / RATE
    turns = (time[:, None] // 2 == (0, 1, 2)).astype(np.float32)
    outputs = np.sin(2 * np.pi * np.outer(time, (500, 2000, 1000))) * turns * 0.2
    outputs, raw = (
        outputs.astype(np.float32),
        0.1 * np.sin(2 * np.pi * 3000 * time[:, None], dtype=np.float32),
    )
    session = Session(tmp_path / "take", RATE, {"preset": "room"}, sources=3, input_channels=1)
    session.write(Block(len(time), input=raw, outputs=outputs, activity=turns))
    session.write(Block(RATE // 2, input=None, outputs=None, cause="unplugged"))
    session.note_events([Event("diagnosis", "Two share a track. Use the preset 'crowd'.", RATE)])
    session.close()
    return session.folder


@pytest.fixture
def tones(sound_file):
    """Two minutes of 500 Hz in channel 1, and of 2 kHz at half that level in channel 2."""
    second = np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, (500, 2000))) * (0.2, 0.1)
    return sound_file(np.tile(second, (120, 1)), "tones.wav")
