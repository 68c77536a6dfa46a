"""What `rtbss live` takes as flags, the window takes in Setup."""

import soundfile
from PyQt6.QtWidgets import QFileDialog

from rtbss.frontend import InputSpec
from tests.gui.user import RATE
from tests.servers import pactl

ARRAY = InputSpec("device", "pulse")


def test_no_microphone_is_opened_until_the_user_asks_and_home_closes_it(virtual_audio, launch):
    virtual_audio(2, RATE)
    launch(ARRAY, "thru").window.close()
    user = launch()
    assert not pactl("list", "short", "source-outputs")
    user.click("Desk mix")
    user.click("Start live")
    assert pactl("list", "short", "source-outputs") and user.chain == ["sos"]
    user.click("Home")
    user.wait(lambda: not pactl("list", "short", "source-outputs"))


def test_rate_format_output_device_and_virtual_microphones(virtual_audio, launch):
    virtual_audio(2, RATE)
    user = launch(ARRAY, "thru")
    user.click("Setup…")
    user.choose("Rate", "8 kHz")
    user.choose("Recording format", "FLAC")
    user.click("Virtual microphones")
    user.choose("Output device", "pulse")
    user.submit("Apply")
    assert "rtbss" in pactl("list", "short", "sources") and pactl("list", "short", "sink-inputs")
    user.click("Record")
    user.let_pass(0.2)
    user.window.close()
    assert soundfile.info(user.folder / "source-1.flac").samplerate == 8000
    options = launch().window.state.options
    assert (options.samplerate, options.encoding) == (8000, "flac")


def test_an_array_profile_picks_the_channels_and_brings_the_map(launch, sound_file, scene):
    user = launch(sound_file(scene.mixture[:, [0, 0, 1, 2, 3, 0]].repeat(5, axis=0)), "thru")
    assert not user.window.room.isVisible()
    user.click("Setup…")
    user.choose("Array", "ReSpeaker USB")
    user.submit("Apply")
    assert user.find("Channels").text() == "2-5" and user.find("Map of the room")


def test_a_model_is_saved_and_started_from_and_a_bad_one_is_taken_back(launch, tmp_path):
    user = launch(InputSpec("demo"), "room")
    user.wait(
        lambda: "room.sources" in user.snapshot.readings and user.snapshot.readings["room.sources"].values
    )
    user.click("Save model…")
    dialog = user.window.findChild(QFileDialog)
    dialog.selectFile(str(model := tmp_path / "seats.npz"))
    dialog.accept()
    user.is_told("model is saved")
    for path in (model, tmp_path / "absent.npz"):
        user.click("Setup…")
        user.fill("Saved model", path)
        user.submit("Apply")
        assert user.window.state.running and user.window.state.options.model == model
    user.is_told("absent.npz")
    user.click("Setup…")
    user.fill("Example of source 1", model)
    user.submit("Apply")
    user.is_told(f"Cannot read {model}")
