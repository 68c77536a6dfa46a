"""Python callers can do what the commands can, and are advised in their own terms."""

import logging

import numpy as np
import pytest
import soundfile

import rtbss
from benchmarks.meetings import from_seat, with_hiss
from rtbss.host.config.arrays import load_array
from tests.support import read

RATE = 16_000
ARRAY, DEGREES = "respeaker-usb-4", 70


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def six_channels(scene):
    """One talker. The first and the last channel are no microphones."""
    microphones = from_seat(scene.voices[: 4 * RATE, 0], DEGREES, np.array(load_array(ARRAY).positions))
    return np.pad(with_hiss(microphones), ((0, 0), (1, 1)))


def test_separate_takes_an_array_as_the_command_does(cli, six_channels, caplog):
    soundfile.write("in.wav", six_channels, RATE, "FLOAT")
    said = cli("separate", "in.wav", "-o", "out", "--array", ARRAY, "--sources", 1).stderr
    with caplog.at_level(logging.INFO, "rtbss"):
        source = rtbss.separate(six_channels, RATE, sources=1, array=ARRAY)
    np.testing.assert_array_equal(source, read("out/source-1.wav"))
    assert "source 1 at" in caplog.messages[-1] and caplog.messages[-1] in said


def test_a_stream_takes_the_arrays_microphones_and_reads_the_direction(six_channels):
    with rtbss.Stream(RATE, 6, "room", 1, array=ARRAY) as stream, rtbss.Stream(RATE, 4, "room", 1) as plain:
        assert np.isnan(stream.readings()["array.direction"].values).all()
        for block in np.array_split(six_channels, 31):
            np.testing.assert_array_equal(stream.process(block), plain.process(block[:, 1:5]))
        assert stream.readings()["array.direction"].values == pytest.approx([DEGREES], abs=6)
        assert "array.direction" not in plain.readings()


def test_a_stream_numbers_a_dead_microphone_as_its_caller_does(six_channels, caplog):
    with rtbss.Stream(RATE, 6, "thru", array=ARRAY) as stream:
        stream.process(six_channels * [1, 1, 0, 1, 1, 1])
    assert [message[:17] for message in caplog.messages] == ["Channel 3 is dead"]


def test_audio_that_does_not_fit_the_array_is_refused(six_channels, tmp_path):
    with pytest.raises(rtbss.UsageError, match="give array='none'"):
        rtbss.separate(six_channels[:, :2], RATE, array=ARRAY)
    (tmp_path / "pair.toml").write_text("positions = [[0, 0], [0.1, 0]]")
    with pytest.raises(rtbss.UsageError, match="a column for each position"):
        rtbss.Stream(RATE, 3, array="pair.toml")


def test_too_many_channels_get_a_remedy_in_the_callers_terms(cli, six_channels):
    soundfile.write("in.wav", six_channels[:, 1:3], RATE)
    assert "as with --channels 1." in cli("separate", "in.wav", "-o", "out", "--preset", "isnmf").stderr
    with pytest.raises(rtbss.UsageError, match=r"as with audio\[:, :1\]"):
        rtbss.Stream(RATE, 2, "isnmf")


@pytest.mark.parametrize("preset", ["sos", "esprit"])
def test_a_mix_that_changes_gets_a_remedy_in_the_callers_terms(cli, scene, caplog, preset):
    before, after = np.split(0.03 * scene.voices[: 8 * RATE : 2] / scene.voices.std(axis=0), 2)
    mixture = np.vstack([before @ [[1, 0.2], [0.2, 1]], after @ [[1, -0.7], [0.2, 1]]])
    soundfile.write("in.wav", mixture, RATE // 2, "FLOAT")
    assert "To do so, give --live." in cli("separate", "in.wav", "-o", "out", "--preset", preset).stderr
    rtbss.separate(mixture, RATE // 2, preset)
    assert "To do so, use rtbss.Stream." in caplog.text and "--" not in caplog.text
