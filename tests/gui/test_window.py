"""The real window, through the real engine, on files and the demo."""

from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLabel, QScrollBar
from rtbss.gui.widgets.theme import DARK, LIGHT

from rtbss.dsp.sdr import pairwise_sdr
from rtbss.frontend import InputSpec
from rtbss.io.device.devices import list_devices
from tests.gui.user import RATE
from tests.support import read


def test_from_opening_a_file_to_the_separated_recording(launch, sound_file, tones, scene):
    voices = np.tile(scene.voices / scene.voices.std(axis=0) * 0.03, (8, 1))
    mixture = voices @ np.array([[1, 0, 0.6], [0.8, 0, -1]], np.float32)
    user = launch(tones, "thru")
    user.play_live(sound_file(mixture).name)
    assert user.find("Input").currentText() == "sound.wav"
    user.click("Channel 2")
    user.click("Solo Source 2")
    assert user.window.tracks.gains() == [0, 1]
    user.choose("Preset", "sos")
    user.type("Source 1 name", "Mira <b>& 1")  # its letters are shortcuts elsewhere
    user.let_pass(2)
    user.press("r")
    user.wait(lambda: user.window.recorder.elapsed.text() >= "0:00:02")
    assert user.window.recorder.free.text().endswith("B free")
    user.window.close()

    session, heard = user.session, read(user.folder / "input.wav")
    assert (session["complete"], session["preset"], session["channels"]) == (True, "sos", [1, 3])
    assert [source["name"] for source in session["sources"]] == ["Mira <b>& 1", "source-2"]
    outputs = np.column_stack([read(user.folder / f"source-{k}.wav") for k in (1, 2)])
    assert len(outputs) == len(heard) == session["frames"] >= 2 * RATE
    dry = heard @ np.linalg.inv([[1, 0.6], [0.8, -1]])
    scores = pairwise_sdr(dry, outputs)
    assert sorted(scores.argmax(axis=1)) == [0, 1]
    assert scores.max(axis=1).min() > 15  # both, though one was not heard


def test_a_recording_can_begin_before_the_button_was_pressed(launch, tones):
    user = launch(tones, "thru")
    user.let_pass(1)
    user.click("Include the past")
    user.click("Record")
    user.click("Record")
    heard = read(user.folder / "input.wav")
    assert len(heard) >= 0.9 * RATE
    np.testing.assert_array_equal(heard, read(tones.name)[: len(heard)])


def test_the_end_of_a_file_finishes_the_recording_and_start_plays_it_again(launch, sound_file):
    user = launch(sound_file(np.full((3 * RATE, 2), 0.1)), "thru")
    user.click("Include the past")
    user.click("Record")
    user.is_told("has ended")
    user.settle()
    assert (user.session["complete"], user.session["frames"]) == (True, 3 * RATE)
    assert not user.find("Record").isChecked()
    user.press(Qt.Key.Key_F5)
    assert user.window.state.running


def test_a_message_does_not_come_before_the_state_that_it_speaks_of(launch, sound_file, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "from rtbss.plugin import Plugin\n"
        "class Slow(Plugin):\n"
        "    def process(self, block): return block\n"
        "    def close(self): time.sleep(0.5)\n"
    )
    (preset := tmp_path / "slow.toml").write_text('[[chain]]\nplugin = "./slow.py"')
    user = launch(sound_file(np.full((RATE // 2, 2), 0.1)), preset)
    user.is_told("Press Start")
    assert not user.window.state.running


def test_with_no_device_the_demo_is_offered_and_fits_a_small_screen(launch):
    if any(device.inputs for device in list_devices()):
        pytest.skip("this machine has a microphone")
    user = launch(sources=4)
    user.wait(lambda: "No microphone" in user.window.home.situation.text())
    user.click("Let rtbss decide")
    user.click("Play the demo")
    user.wait(lambda: user.window.readings.isVisible())
    assert user.find("Preset").currentText() == "Automatic: Talking at once"
    assert not user.find("Listen").isChecked()
    assert user.window.minimumSizeHint().width() <= 1280
    user.window.resize(1280, 660)  # leaves room for a title bar and a panel
    user.wait(lambda: user.find("Source 4 spectrogram").visibleRegion().boundingRect().height() >= 80)
    assert user.window.height() == 660

    for kind in (QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox):
        for control in user.window.centralWidget().findChildren(kind):
            if control.isVisible() and not isinstance(control, QScrollBar):
                assert control.accessibleName() and control.toolTip(), control


@pytest.mark.parametrize(("name", "theme"), [("light", LIGHT), ("dark", DARK)])
def test_each_lane_shows_its_own_sound(launch, tones, name, theme):
    user = launch(tones, "thru")
    user.window.set_theme(name)
    user.let_pass(0.5)
    tracks = user.window.tracks.sources
    user.wait(lambda: [round(track.meter.rms) for track in tracks] == [-17, -23])
    assert [round(track.meter.peak) for track in tracks] == [-14, -20]
    assert all(track.light.is_lit for track in tracks)

    def tone_row(track):
        image = track.scope.grab().toImage()
        rows = range(image.height() // 3, image.height() - 20)
        silence = image.pixelColor(image.width() // 2, rows[0]).lightness()
        return max(rows, key=lambda y: abs(image.pixelColor(image.width() - 5, y).lightness() - silence))

    assert tone_row(tracks[0]) > tone_row(tracks[1]) + 20
    assert user.window.grab().toImage().pixelColor(2, 300).name() == theme.window


def test_dead_and_clipping_channels_are_marked(launch, sound_file):
    noise = np.random.default_rng(0).standard_normal((60 * RATE, 3))
    user = launch(sound_file((noise * (0.1, 0, 3)).clip(-1, 1)), "thru")
    user.wait(lambda: [row.mark.text() for row in user.window.channels.rows] == ["", "dead", "clipping"])
    user.is_told("Channel 2 is dead")


def test_a_bad_file_is_explained_in_plain_text_and_the_sound_goes_on(launch, tones, tmp_path):
    user = launch(tones, "thru")
    engine = user.window.state.view
    (bad := tmp_path / "<b>notes.wav").write_text("not sound")
    user.play_live(bad)
    assert "<b>notes.wav" in user.window.banner.text.text()
    assert {label.textFormat() for label in user.window.findChildren(QLabel)} == {Qt.TextFormat.PlainText}
    assert user.window.state.view is engine and user.find("Input").currentText() == "tones.wav"
    user.press(Qt.Key.Key_Escape)
    assert not user.window.banner.isVisible()


def test_refused_choices_are_taken_back(launch, tones):
    user = launch(tones, "sos")
    user.choose("Sources", "5")
    user.is_told("5 sources need")
    assert user.find("Sources").currentText() == "2"
    user.click("Channel 1")
    user.is_told("it takes 2 to")
    assert user.find("Channel 1").isChecked() and user.window.state.running
    user.type("Channels", "7")
    user.is_told("no channel 7")
    assert user.find("Channels").text() == "1,2"


def test_a_start_that_failed_can_be_mended(launch, tones):
    user = launch(tones, "sos", sources=3)
    user.is_told("3 sources need")
    user.choose("Sources", "2")
    assert user.window.state.running and len(user.window.tracks.sources) == 2


def test_a_dropped_file_does_not_end_a_recording(launch, tones, sound_file):
    user = launch(tones, "thru")
    user.click("Record")
    user.drop(sound_file(np.zeros((RATE, 2))).name)
    user.is_told("Stop recording first")
    assert user.window.state.options.input == tones and user.find("Record").isChecked()


def test_a_folder_that_cannot_be_written_is_explained(launch, tones, tmp_path):
    (tmp_path / "recordings").write_text("in the way")
    user = launch(tones, "thru")
    user.click("Record")
    user.is_told("needs a folder")
    assert not user.find("Record").isChecked()


def test_a_recording_that_fails_midway_says_so(launch, tones, tmp_path):
    user = launch(tones, "thru")
    user.click("Record")
    user.folder.rename(tmp_path / "elsewhere")
    user.wait(lambda: not user.find("Record").isChecked())
    user.wait(lambda: any(m.is_fault and "Cannot write" in m.text for m in user.window.banner.waiting))


def test_a_remembered_device_that_is_absent_keeps_its_place(launch):
    launch(InputSpec("device", "Array of the past")).window.close()
    user = launch()
    user.click("Start live")
    user.is_told("Array of the past")
    assert user.find("Input").currentText() == "Array of the past (not found)"
    user.choose("Input", "Demo")
    assert user.window.state.running


def test_a_counting_preset_shows_its_doubts_and_only_the_tracks_that_are_in_use(launch, sound_file, tmp_path):
    plugin = (Path(__file__).parents[1] / "cli" / "seats.py").as_posix()
    (preset := tmp_path / "seats.toml").write_text(f'sources = "auto"\n[[chain]]\nplugin = "{plugin}"')
    user = launch(sound_file(np.full((60 * RATE, 2), 3 / 16)), preset)
    user.is_told("more people than microphones")
    assert user.find("Sources").currentText() == "Count them"
    user.wait(lambda: [track.isVisible() for track in user.window.tracks.sources] == [True] * 3 + [False] * 5)


def test_eight_tracks_fit_a_small_screen(launch, sound_file):
    user = launch(sound_file(np.zeros((60 * RATE, 8))), "thru")
    user.window.resize(1280, 660)
    last = user.window.tracks.sources[7]
    user.wait(lambda: last.isVisible() and last.visibleRegion().boundingRect() == last.rect())
    assert user.window.size().height() == 660


def test_tracks_that_hold_the_same_sound_are_shown_as_poorly_separated(launch, sound_file, scene, tmp_path):
    (tmp_path / "same.py").write_text(
        "from rtbss.plugin import Plugin\n"
        "class Same(Plugin):\n"
        "    hop, learn_interval = 256, 16_000\n"
        "    def process(self, block): return block @ [[1, 0.9], [0.1, 0.2]]\n"
        "    def learn(self, audio): pass\n"
    )
    (preset := tmp_path / "same.toml").write_text('[[chain]]\nplugin = "./same.py"')
    user = launch(sound_file(np.tile(scene.mixture[:, :2], (5, 1))), preset)
    user.click("Include the past")
    user.click("Record")
    user.wait(lambda: any("poor separation" in track.note.text() for track in user.window.tracks.sources))
    user.click("Record")
    user.click("Review")
    assert any("poor separation" in each.note.text() for each in user.window.review.rows)


def test_a_warning_has_a_button_for_its_remedy(launch, tones):
    user = launch(tones, "thru")
    user.window.state.view.events.post("diagnosis", "This is a desk mix. Use the preset 'sos'.")
    assert user.find("Offer").text() == "Change to Desk mix"
    user.click("Offer")
    assert user.chain == ["sos"]


def test_the_verdict_is_given_when_the_input_ends(launch, sound_file, scene):
    user = launch(sound_file(scene.mixture[: RATE // 2]), "sos")
    user.is_told("too little sound")


def test_the_waveforms_make_room_for_a_source_that_is_louder_than_the_first_channel(launch, sound_file):
    tone = np.sin(2 * np.pi * 500 * np.arange(60 * RATE) / RATE)
    user = launch(sound_file(np.outer(tone, (0.005, 0.4))), "thru")
    user.wait(lambda: user.window.tracks.sources[1].scope.reach == 0.5)
