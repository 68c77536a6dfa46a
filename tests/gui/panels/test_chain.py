"""Editing the chain in the window while sound runs."""

from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtWidgets import QFileDialog, QMessageBox
from rtbss.gui.model.edits import without_freeze

from rtbss.host.config.presets import Preset, Step, load_preset
from rtbss.host.loader import python_files, registry
from tests.support import read


@pytest.fixture
def user(launch, tones, monkeypatch):
    point = EntryPoint("probe", "tests.gui.probe:Probe", "rtbss.plugins")
    monkeypatch.setitem(registry._entry_points(), "probe", point)
    user = launch(tones, "thru")
    user.add_plugin("probe")
    return user


def test_edits_leave_no_click_and_no_gap(user):
    user.type("probe level", "0.5")
    user.let_pass(0.2)
    user.click("Record")
    user.add_plugin("probe")
    assert user.chain == ["thru", "probe", "probe-2"]
    user.click("Move probe-2 earlier")
    assert user.chain == ["thru", "probe-2", "probe"]
    user.click("Bypass probe")
    user.wait(lambda: user.snapshot.outputs.peak[0] > 0.19)
    user.click("Bypass probe")
    user.wait(lambda: 0 < user.snapshot.outputs.peak[0] < 0.11)
    user.click("Remove probe")
    assert user.chain == ["thru", "probe-2"]
    user.let_pass(0.2)
    user.click("Record")

    tone = read(user.folder / "source-1.wav")[:, 0]
    assert user.session["gaps"] == []
    assert (tone[:100].max(), tone[-100:].max()) == pytest.approx((0.1, 0.2), abs=1e-3)
    # What a steady 500 Hz tone cannot explain. A sudden change of level would leave up to 0.1.
    assert np.abs(tone[2:] - 2 * np.cos(np.pi / 16) * tone[1:-1] + tone[:-2]).max() < 1e-3


def test_bypass_does_not_spring_back_while_the_engine_is_busy(user):
    toggles = []
    user.find("Bypass probe").toggled.connect(toggles.append)
    user.type("probe stall", "0.8")
    user.let_pass(0.1)
    user.click("Bypass probe")
    user.wait(lambda: user.snapshot.bypassed)
    assert toggles == [True]
    user.type("probe taps", "4")  # builds the plugin anew
    assert user.window.state.bypassed == {"probe"}


def test_every_kind_of_parameter_gets_a_control(user):
    user.type("probe taps", "7")
    user.type("probe tiny", "0.00025")
    user.type("probe word", "hello")
    user.choose("probe mode", "b")
    user.find("probe level slider").setValue(50)
    user.click("probe poke")
    user.click("probe poke")
    params = user.window.state.view.chain.instances[-1].plugin.params
    assert [params[name] for name in ("level", "taps", "tiny", "poke")] == [0.5, 7, 0.00025, 2]
    assert (params["mode"], params["word"]) == ("b", "hello")
    assert user.find("Preset").currentText() == "thru (edited)"


def test_every_kind_of_reading_is_shown(user):
    learned = user.window.readings
    notes = [track.note for track in user.window.tracks.sources]
    user.wait(lambda: [note.text().partition(" · ")[2] for note in notes] == ["at 35°", ""])
    user.wait(learned.isVisible)
    user.choose("Reading", "Shape")
    curves = [[list(part) for part in curve.getData()] for curve in learned.plot.listDataItems()]
    assert curves == [[[10, 20, 30], [1, 0, 0]], [[10, 20, 30], [0, 1, 0]]]
    user.choose("Reading", "Direction")
    assert [set(curve.getData()[1]) for curve in learned.plot.listDataItems()] == [{35}, set()]
    user.choose("Reading", "Pokes")
    user.click("probe poke")
    user.wait(lambda: list(learned.plot.listDataItems()[0].getData()[1][[0, -1]]) == [0, 1])


def test_a_plugin_that_fails_is_shown_as_bypassed(user):
    user.click("probe broken")
    card = user.window.chain.cards["probe", "probe"]
    user.wait(lambda: "<i>on purpose</i>" in card.failure.text())
    assert card.bypass.isChecked() and user.window.state.running


def test_a_saved_preset_can_be_chosen_again(user):
    user.type("probe taps", "5")
    user.click("Save preset…")
    dialog = user.window.findChild(QFileDialog)
    dialog.selectFile("mine")
    dialog.accept()
    user.settle()
    saved = load_preset(user.window.settings.presets / "mine.toml")
    assert [(step.id, step.params) for step in saved.chain] == [("thru", {}), ("probe", {"taps": 5})]
    user.choose("Preset", "sos")
    assert user.chain == ["sos"]
    user.choose("Preset", "mine")
    assert user.chain == ["thru", "probe"] and user.find("probe taps").value() == 5


def answer(user, caption):
    user.wait(lambda: user.window.findChild(QMessageBox))
    box = user.window.findChild(QMessageBox)
    assert "own.py" in box.text()
    next(button for button in box.buttons() if caption in button.text()).click()
    user.wait(lambda: not user.window.findChild(QMessageBox))
    user.settle()


@pytest.fixture
def own_preset(tmp_path):
    """Its plugin file leaves a mark when it is run."""
    code = (Path(__file__).parents[1] / "probe.py").read_text()
    (tmp_path / "own.py").write_text(f"{code}\nopen(__file__ + '.ran', 'w').close()\n")
    (preset := tmp_path / "own.toml").write_text('[[chain]]\nplugin = "./own.py"')
    return preset


def test_a_preset_with_a_plugin_file_gets_controls_once_the_user_agrees(launch, tones, own_preset, tmp_path):
    user = launch(tones, "thru")
    user.drop(own_preset)
    answer(user, "Cancel")
    assert user.chain == ["thru"] and not (tmp_path / "own.py.ran").exists()
    user.drop(own_preset)
    answer(user, "Run it")
    user.is_told("runs the Python file")
    user.type("own taps", "4")
    user.window.close()
    user = launch()
    user.click("Start live")
    assert user.find("own taps").value() == 4


def test_code_that_has_changed_is_not_run_at_the_next_start(launch, tones, own_preset, tmp_path):
    launch(tones, own_preset).window.close()
    (tmp_path / "own.py").write_text((tmp_path / "own.py").read_text() + "# changed")
    (tmp_path / "own.py.ran").unlink()
    registry._loaded.cache_clear()
    python_files._imported.cache_clear()
    launch().window.close()  # with no answer, so the chain is kept
    user = launch()
    answer(user, "Cancel")
    user.click("Start live")
    assert user.window.state.running and not (tmp_path / "own.py.ran").exists()


def test_a_frozen_separator_is_never_left_without_a_model(launch, tones):
    user = launch(tones, "sos")
    separator = user.window.state.view.chain.instances[0]
    user.click("sos freeze")
    user.add_plugin("highpass")
    user.click("Move highpass earlier")
    assert user.window.state.view.chain.instances[1] is separator and user.find("sos freeze").isChecked()
    user.type("sos window", "256")
    user.is_told("no longer frozen")
    assert not user.window.state.view.chain.instances[1].plugin.params["freeze"]
    assert not user.find("sos freeze").isChecked()


def test_only_a_separators_freeze_is_left_out_of_a_saved_preset(user):
    steps = tuple(Step(name, name, {"freeze": True}) for name in ("sos", "probe", "ladspa:reverb"))
    assert [bool(step.params) for step in without_freeze(Preset("", "", steps)).chain] == [False, True, True]
