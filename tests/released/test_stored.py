"""Folders and settings as the first release wrote them. Add new ones, and change none."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from rtbss.gui.model.settings import load_settings, save_settings

from rtbss.cli import batch
from rtbss.host.config.arrays import load_array
from tests.released import commands, interface
from tests.support import read, session_of

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "released"))
    monkeypatch.setattr(batch, "local_workers", ThreadPoolExecutor)


@pytest.mark.parametrize("name", commands.BATCHES)
def test_a_finished_batch_is_known_as_finished(cli, name):
    result = cli(*commands.BATCHES[name].split(), "-o", f"batch-1/{name}")
    assert (result.returncode, "2 were done already" in result.stderr) == (0, True), result.stderr


@pytest.mark.parametrize(
    ("preset", "digest"), json.loads((HERE / "batch-1/presets.json").read_text()).items()
)
def test_so_is_one_of_each_built_in_preset(cli, preset, digest):
    for path in Path("batch-1/plain").glob("*/session.json"):
        session = json.loads(path.read_text())
        session["origin"]["settings_sha256"] = digest
        path.write_text(json.dumps(session))
    result = cli(*commands.BATCHES["plain"].split(), "--preset", preset, "-o", "batch-1/plain")
    assert "2 were done already" in result.stderr


def test_a_recording_still_has_every_key_and_sample(cli):
    assert cli(*commands.RECORDING.split(), "--record", "now").returncode == 0
    then = session_of(Path("recording-1"))
    now = session_of(Path("now"))
    assert interface.missing(interface.keys(then), interface.keys(now)) == []
    for key in then.keys() - {"started", "rtbss", "sources"}:
        assert now[key] == then[key], key
    for earlier, source in zip(then["sources"], now["sources"], strict=True):
        assert interface.missing(earlier, source) == []
        np.testing.assert_array_equal(read(f"now/{source['file']}"), read(f"recording-1/{source['file']}"))


def test_an_array_profile_opens_whole():
    array = load_array("array-1.toml")
    assert (array.description, array.devices, array.samplerate) == ("Table array", ("Table Mic",), 8000)
    assert (array.channels, array.microphones, array.advice) == (3, (1, 2), "Switch it to three channels.")
    assert array.positions == ((-0.05, 0, 0), (0.05, 0, 0.01))


def test_the_windows_settings_lose_nothing_in_being_opened_and_saved():
    settings = load_settings(Path("window-1"))
    assert settings.complaints == []
    shutil.rmtree("window-1")
    save_settings(settings)
    then, now = (json.loads((folder / "window-1/window.json").read_text()) for folder in (HERE, Path()))
    assert interface.missing(then, now) == []
    assert Path("window-1/window-chain.toml").read_text() == (HERE / "window-1/window-chain.toml").read_text()
