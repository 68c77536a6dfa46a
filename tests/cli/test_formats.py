"""What other programs read: sample formats, labels and JSON."""

import json

import numpy as np
import pytest
import soundfile

from rtbss.host.config.presets import preset_names
from rtbss.io.record.labels import Labels
from tests.support import read, session_of

RATE = 16_000
TURNS = [(0, 1.0, 2.5), (1, 2.0, 3.0), (0, 4.0, 5.0)]


@pytest.fixture
def turns():
    """Two sources that overlap once, each leaking into the other, over noise."""
    rng = np.random.default_rng(0)
    audio = np.zeros((5 * RATE, 2))
    for source, start, end in TURNS:
        audio[int(start * RATE) : int(end * RATE), source] = rng.normal(0, 0.1, int((end - start) * RATE))
    audio[int(1.5 * RATE) : int(1.7 * RATE)] = 0  # a breath
    return (audio @ [[1, 0.1], [0.1, 1]] + rng.normal(0, 1e-3, audio.shape)).astype(np.float32)


@pytest.mark.parametrize(
    ("encoding", "file", "subtype", "error"),
    [
        ("float", "source-2.wav", "FLOAT", 0),
        ("16", "source-2.wav", "PCM_16", 2**-16),
        ("24", "source-2.wav", "PCM_24", 2**-24),
        ("flac", "source-2.flac", "PCM_24", 2**-24),
    ],
)
def test_each_format_holds_the_sound_to_its_last_bit(cli, turns, tmp_path, encoding, file, subtype, error):
    turns.astype(">f4").tofile(tmp_path / "in.raw")
    options = ["--raw", "f32be,2,16000", "--preset", "thru", "--format", encoding]
    assert cli("separate", tmp_path / "in.raw", "-o", tmp_path / "out", *options).returncode == 0
    assert soundfile.info(tmp_path / "out" / file).subtype == subtype
    assert np.abs(read(tmp_path / "out" / file)[:, 0] - turns[:, 1]).max() <= error
    assert session_of(tmp_path / "out")["sources"][1]["file"] == file


def test_a_folder_tells_who_sounded_when(cli, turns, tmp_path):
    soundfile.write(tmp_path / "in.wav", turns, RATE)
    cli("separate", tmp_path / "in.wav", "-o", tmp_path / "my take", "--preset", "thru")
    rttm = [line.split(" ") for line in (tmp_path / "my take/activity.rttm").read_text().splitlines()]
    labels = [line.split("\t") for line in (tmp_path / "my take/labels.txt").read_text().splitlines()]
    for fields, label, (source, start, end) in zip(rttm, labels, TURNS, strict=True):
        assert (len(fields), fields[:3]) == (10, ["SPEAKER", "my_take", "1"])
        assert fields[7] == label[2] == f"source-{source + 1}"
        times = [float(time) for time in (*fields[3:5], *label[:2])]
        assert times == pytest.approx([start, end - start, start, end], abs=0.03)


def labelled(folder, audio, block, name="a"):
    folder.mkdir()
    labels = Labels(folder, RATE, lambda source: name)
    for start in range(0, len(audio), block):
        labels.push(audio[start : start + block], start)
    labels.close()
    return (folder / "labels.txt").read_text("utf-8"), (folder / "activity.rttm").read_text("utf-8")


def test_labels_do_not_depend_on_the_blocks(turns, tmp_path):
    assert labelled(tmp_path / "a", turns, 77)[0] == labelled(tmp_path / "b", turns, len(turns))[0] != ""


def test_a_name_cannot_break_the_lines(turns, tmp_path):
    labels, rttm = labelled(tmp_path / "a", turns, RATE, "Zoë\tvan\nDam")
    assert [line.split("\t")[2] for line in labels.splitlines()] == ["Zoë van Dam"] * 3
    assert [line.split()[7] for line in rttm.splitlines()] == ["Zoë_van_Dam"] * 3


@pytest.mark.parametrize("level", [0, 0.01])
def test_silence_and_steady_noise_get_no_label(tmp_path, level):
    noise = np.random.default_rng(0).normal(0, level, (5 * RATE, 2)).astype(np.float32)
    assert labelled(tmp_path / "a", noise, RATE) == ("", "")


def test_the_listings_come_as_json(cli):
    names = {
        command: [row["name"] for row in json.loads(cli(command, "--json").stdout)]
        for command in ("presets", "plugins", "arrays")
    }
    assert names["presets"] == preset_names()
    assert "room" in names["plugins"]
    assert "uma-8" in names["arrays"]
    assert not {"arrays", *names["arrays"]} & set(names["presets"])
