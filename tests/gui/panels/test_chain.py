"""Editing the chain in the window while sound runs."""

import shutil
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtWidgets import QFileDialog

from rtbss.host.config.presets import load_preset
from rtbss.host.loader import registry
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
    user.wait(lambda: [note.text() for note in notes] == ["direction 35°", "direction unknown"])
    user.wait(learned.isVisible)
    user.choose("Reading", "probe: shape")
    curves = [[list(part) for part in curve.getData()] for curve in learned.plot.listDataItems()]
    assert curves == [[[10, 20, 30], [1, 0, 0]], [[10, 20, 30], [0, 1, 0]]]
    user.choose("Reading", "probe: direction")
    assert [set(curve.getData()[1]) for curve in learned.plot.listDataItems()] == [{35}, set()]
    user.choose("Reading", "probe: pokes")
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


def test_a_preset_with_a_plugin_file_gets_controls_and_is_announced(launch, tones, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "probe.py", tmp_path / "own.py")
    (preset := tmp_path / "own.toml").write_text('[[chain]]\nplugin = "./own.py"')
    user = launch(tones, "thru")
    user.drop(preset)
    user.is_told("runs the Python file")
    user.type("own taps", "4")
    user.window.close()
    assert launch().find("own taps").value() == 4
