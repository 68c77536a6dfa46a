import subprocess
import sys

import numpy as np
import pytest
import soundfile

import rtbss
from benchmarks.running import live
from tests.support import read, session_of

RATE = 16_000


@pytest.fixture
def recording(scene, tmp_path):
    path = tmp_path / "two [bold]talkers.wav"
    soundfile.write(path, scene.mixture[: 2 * RATE], RATE, "FLOAT")
    return path


def sources_in(folder):
    return np.hstack([read(path) for path in sorted(folder.glob("source-*.wav"))])


def test_separate_gives_what_the_functions_give(cli, recording, tmp_path):
    assert "preset room" in cli("separate", recording, "-o", tmp_path / "whole").stderr
    np.testing.assert_array_equal(sources_in(tmp_path / "whole"), rtbss.separate(read(recording), RATE))
    options = ("--live", "--channels", "4,1,2", "--preset", "sos", "--sources", 3, "--set", "sos.window=256")
    assert cli("separate", recording, "-o", tmp_path / "live", *options).returncode == 0
    streamed = live(read(recording)[:, [3, 0, 1]], RATE, preset="sos", sources=3, params={"sos.window": 256})
    np.testing.assert_array_equal(sources_in(tmp_path / "live"), streamed)
    session = session_of(tmp_path / "live")
    assert (session["frames"], session["preset"], session["gaps"]) == (2 * RATE, "sos", [])


def test_a_file_plays_into_the_engine_whole(cli, recording, tmp_path):
    result = cli("live", "--input", recording, "--preset", "thru", "--record", tmp_path / "take")
    assert "two [bold]talkers.wav" in result.stderr
    np.testing.assert_array_equal(read(tmp_path / "take" / "input.wav"), read(recording))
    np.testing.assert_array_equal(sources_in(tmp_path / "take"), read(recording))


def test_a_model_saved_by_one_run_starts_the_next(cli, recording, tmp_path):
    model = tmp_path / "room.npz"
    assert cli("separate", recording, "-o", tmp_path / "first", "--save-model", model).returncode == 0
    assert cli("separate", recording, "-o", tmp_path / "next", "--live", "--model", model).returncode == 0
    np.testing.assert_array_equal(sources_in(tmp_path / "next"), live(read(recording), RATE, model=model))
    assert "--overwrite" in cli("separate", recording, "-o", tmp_path / "third", "--save-model", model).stderr


@pytest.mark.parametrize("command", [("separate", "-o"), ("live", "--record")])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--preset", "rom"), "Did you mean 'room'"),
        (("--preset", "missing.toml"), "Check the path"),
        (("--preset", "room", "--sources", 5), "fewer sources"),
        (("--sources", "many"), '"auto" or a whole number'),
        (("--channels", "4-5"), "Pick from 1-4"),
        (("--set", "memory"), "plugin.parameter=value"),
        (("--set", "room.memory=0"), "from 3 up to"),
        (("--format", "mp3"), "Choose from"),
        (("--model", __file__), "not a whole rtbss model"),
    ],
)
def test_a_mistake_gives_status_2_and_leaves_nothing(cli, recording, tmp_path, command, arguments, words):
    source = [recording] if command[0] == "separate" else ["--input", recording]
    result = cli(*command, tmp_path / "out", *source, *arguments)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "words"), [(None, "Check the path"), (b"", "empty"), (b"words" * 99, "--raw")]
)
def test_an_unreadable_file_is_named(cli, tmp_path, content, words):
    path = tmp_path / "bad.wav"
    if content is not None:
        path.write_bytes(content)
    result = cli("separate", path, "-o", tmp_path / "out")
    assert (result.returncode, "bad.wav" in result.stderr, words in result.stderr) == (2, True, True)


def test_an_earlier_recording_is_kept(cli, recording, tmp_path):
    arguments = ("live", "--preset", "thru", "--duration", 0.1, "--record", tmp_path / "take", "--input")
    cli(*arguments, recording)
    before = (tmp_path / "take" / "input.wav").read_bytes()
    assert cli(*arguments, recording).returncode == 2
    assert cli(*arguments, tmp_path / "take" / "input.wav", "--overwrite").returncode == 2
    assert (tmp_path / "take" / "input.wav").read_bytes() == before


def test_the_listings_name_the_built_ins(cli):
    assert "room.dereverb=1.0" in cli("plugins").stdout
    assert {"room", "sos", "thru"} <= {line.split()[0] for line in cli("presets").stdout.splitlines()}


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rtbss", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "separate" in result.stdout
    assert "typer" in result.stderr
    assert "numpy" not in result.stderr


def test_a_live_run_does_not_wait_for_the_demos_libraries(recording):
    command = [sys.executable, "-X", "importtime", "-m", "rtbss", "live", "--duration", "0.1", "--input"]
    result = subprocess.run([*command, recording], capture_output=True, text=True, check=True)
    assert "scipy.fft" in result.stderr
    assert "scipy.signal" not in result.stderr
