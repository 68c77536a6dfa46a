import json

import numpy as np
import pytest
from rtbss.gui.model.settings import Settings, load_settings

from rtbss.frontend import InputSpec, RunOptions
from rtbss.host.config.presets import Preset, Step


def test_the_next_window_is_as_the_last_was_left_but_not_frozen(launch, tones):
    user = launch(tones, "sos", channels=(1, 0))
    user.type("sos memory", "5")
    user.click("sos freeze")
    assert user.window.state.view.chain.preset.chain[0].params["freeze"]
    user.type("Source 2 name", "Bob")
    user.click("Include the past")
    user.window.set_theme("light")
    user.window.close()

    user = launch()
    user.click("Start live")
    assert user.find("Input").currentText() == "tones.wav"
    assert user.find("Channels").text() == "2,1"
    assert user.window.state.view.chain.preset.chain[0].params == {"memory": 5}
    assert user.find("Source 2 name").text() == "Bob"
    assert user.find("Include the past").isChecked() and user.window.settings.theme == "light"


def test_names_stay_with_the_input_that_they_were_given_for(launch, tones, sound_file):
    other = sound_file(np.zeros((60 * 16_000, 2)), "other.wav")
    user = launch(tones, "thru")
    user.type("Source 2 name", "Bob")
    user.play_live(other.name)
    assert user.find("Source 2 name").text() == "Source 2"
    user.type("Source 2 name", "Cy")
    user.window.close()
    user = launch(tones)
    user.click("Record")
    user.click("Record")
    assert [source["name"] for source in user.session["sources"]] == ["source-1", "source-2"]


@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00{", b"[]", b'{"format": 2}', b"[" * 100_000], ids=range(5)
)
def test_an_unreadable_file_is_kept_aside(tmp_path, content):
    (tmp_path / "window.json").write_bytes(content)
    settings = load_settings(tmp_path)
    assert settings.options == RunOptions() and "window.bak" in settings.complaints[0]
    assert (tmp_path / "window.bak").read_bytes() == content


@pytest.mark.parametrize(
    "key", ["output", "recordings", "past", "names", "size", "input", "sources", "preset"]
)
@pytest.mark.parametrize("value", [-1, [[]], {"a": 1}, "\0"], ids=range(4))
def test_a_bad_value_costs_only_itself(tmp_path, key, value):
    (tmp_path / "window.json").write_text(json.dumps({"format": 1, "theme": "light", key: value}))
    settings = load_settings(tmp_path)
    (complaint,) = settings.complaints
    assert complaint.endswith(f"{key}.")
    assert settings == Settings(tmp_path, theme="light", complaints=[complaint])


def test_settings_that_can_be_neither_read_nor_written_do_not_stop_the_window(launch, tones, tmp_path):
    (tmp_path / "settings").write_text("a file where the folder should be")
    user = launch(tones, "thru")
    user.is_told("Cannot read the settings")
    assert user.window.state.running
    user.window.close()
    assert "Cannot save the settings" in user.window.last_faults[0]


def test_settings_of_format_1_open_whole(tmp_path):
    """As users have them: a later format must leave this test as it is."""
    own = {
        "output": "pulse",
        "recordings": "takes",
        "past": True,
        "names": ["Ann"],
        "theme": "dark",
        "size": [900, 600],
    }
    options = {"input": ["device", "UMA-8"], "channels": "3,1", "preset": "mine", "sources": "auto"}
    (tmp_path / "window.json").write_text(json.dumps({"format": 1} | own | options))
    (tmp_path / "window-chain.toml").write_text('format = 1\n[[chain]]\nplugin = "room"\nparams.memory = 9.0')
    preset = Preset("mine", "", (Step("room", "room", {"memory": 9}),))
    assert load_settings(tmp_path) == Settings(
        tmp_path, RunOptions(InputSpec("device", "UMA-8"), (2, 0), preset, "auto"), **own
    )
