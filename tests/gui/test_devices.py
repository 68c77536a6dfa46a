"""The window on a virtual array, with virtual speakers."""

import time

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMessageBox

from benchmarks.virtual_audio import SPEAKER_RATE
from rtbss.frontend import InputSpec
from tests.gui.user import RATE
from tests.support import read

ARRAY = InputSpec("device", "pulse")


def test_a_window_that_is_blocked_for_five_seconds_leaves_no_gap(virtual_audio, launch):
    array = virtual_audio(4, RATE)
    user = launch(ARRAY, "sos")
    user.let_pass(0.3)
    user.click("Record")
    played = np.random.default_rng(0).uniform(0.01, 0.3, (60 * RATE, 4)).astype(np.float32)
    array.play(played)
    user.wait(lambda: user.snapshot.channels.peak.all())
    session = user.window.state.recording
    before, end = session.frames, time.monotonic() + 5
    time.sleep(4)
    while time.monotonic() < end:  # the last second also competes for the interpreter
        pass
    assert session.frames > before  # the files grew with no help from this thread
    user.wait(lambda: session.frames > before + 5.5 * RATE)
    user.window.close()

    heard = read(user.folder / "input.wav")
    heard = heard[heard[:, 0].nonzero()[0][0] :]
    assert user.session["gaps"] == [] and len(heard) > 5 * RATE
    np.testing.assert_array_equal(heard, played[: len(heard)])


def test_monitoring_warns_first_and_follows_solo_mute_gain_and_the_raw_key(virtual_audio, launch, tones):
    array = virtual_audio(2, RATE)
    user = launch(ARRAY, "thru")
    array.play(read(tones.name))
    speakers = array.listen()

    def levels():
        """Of the two tones, over the last 40 ms."""
        latest = np.pad(speakers.heard(), (SPEAKER_RATE, 0))[-SPEAKER_RATE // 25 :]
        return np.abs(np.fft.rfft(latest))[[20, 80]] * 2 / len(latest)

    def hears(*wanted):
        user.wait(lambda: np.allclose(levels(), wanted, atol=0.01))

    user.click("Listen")
    warning = user.window.findChild(QMessageBox)
    assert "headphones" in warning.text() and not user.window.state.monitoring
    user.click(next(button for button in warning.buttons() if button.text() == "Listen"))
    with user.qtbot.waitActive(user.window, timeout=60_000):
        user.window.activateWindow()
    centred = np.sqrt(0.5)
    user.press("2")
    hears(0, 0.1 * centred)
    user.press("m")
    hears(0.2 * centred, 0)
    user.press("m")
    user.press("2")
    user.press("1", Qt.KeyboardModifier.ControlModifier)
    user.find("Source 2 gain").setValue(6)
    hears(0, 0.2 * centred)
    user.press("l")
    assert not user.window.state.view.is_monitoring


def test_going_from_a_file_to_a_microphone_turns_monitoring_off(virtual_audio, launch, tones):
    virtual_audio(2, RATE)
    user = launch(tones, "thru")
    user.click("Listen")
    assert user.window.state.monitoring
    user.choose("Input", "pulse")
    assert user.window.state.options.input == ARRAY and not user.window.state.view.is_monitoring


def test_an_unplugged_device_is_reported_until_it_is_back(virtual_audio, launch):
    array = virtual_audio(2, RATE)
    user = launch(ARRAY, "thru")
    user.let_pass(0.2)
    array.unplug()
    user.wait(lambda: "Plug it in again" in user.window.banner.text.text())
    array.plug_in()
    banner = user.window.banner
    user.wait(lambda: not banner.isVisible() or "Plug it in again" not in banner.text.text())
    user.wait(lambda: user.window.status.gaps.text().startswith("Gaps") and user.snapshot.gaps)
    assert user.window.state.running and user.find("Input").currentText() == "pulse"
