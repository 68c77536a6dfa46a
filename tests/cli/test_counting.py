"""What the host does for a separator that counts its sources, judges who speaks, and has doubts."""

import logging
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from rich.console import Console

import rtbss
from rtbss import demo
from rtbss.cli import meters
from rtbss.host.analysis.doa import DoaTracker
from rtbss.host.builder import build_engine
from rtbss.host.config.options import InputSpec, RunOptions
from rtbss.host.config.presets import SITUATIONS, as_toml, load_preset
from rtbss.host.engine.snapshot import Levels, Snapshot
from rtbss.io.blocks import Block
from tests.cli.seats import STEP
from tests.support import read, session_of

RATE = 8000
TURNS = [(0.2, 0.7, "source-1"), (0.7, 1.2, "source-2"), (1.3, 1.8, "source-3")]
DOUBT = "There are more people than microphones."
ROUTES = {
    "file": ("separate", "-o", "out"),
    "file, live": ("separate", "--live", "-o", "out"),
    "live": ("live", "--record", "out", "--input"),
}


@pytest.fixture
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    audio = np.random.default_rng(0).normal(0, 0.003, (round(1.8 * RATE), 2)).astype(np.float32)
    for number, (start, end, _) in enumerate(TURNS, 1):
        audio[round(start * RATE) : round(end * RATE), 0] += number * STEP
    soundfile.write("talk.wav", audio, RATE, "FLOAT")
    plugin = Path(__file__).with_name("seats.py").as_posix()
    Path("seats.toml").write_text(f'sources = "auto"\n[[chain]]\nplugin = "{plugin}"\n')
    return audio


def labels_in(folder):
    rows = [line.split("\t") for line in (folder / "labels.txt").read_text().splitlines()]
    return sorted((float(start), float(end), name) for start, end, name in rows)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("variant", ["alone", "at most 5", "before a delay"])
def test_files_labels_and_warnings_on_every_route(cli, talk, test_plugins, route, variant):
    if variant == "before a delay":
        with Path("seats.toml").open("a") as preset:
            preset.write('[[chain]]\nplugin = "delay"\nparams.frames = 1000\n')
    limit = ("--sources", 5) if variant == "at most 5" else ()
    result = cli(*ROUTES[route], "talk.wav", "--preset", "seats.toml", *limit)
    assert (result.returncode, result.stderr.count(f"Warning: {DOUBT}")) == (0, 1), result.stderr
    assert sorted(path.name for path in Path("out").glob("source*")) == [f"{name}.wav" for *_, name in TURNS]
    assert labels_in(Path("out")) == [pytest.approx(turn, abs=0.021) for turn in TURNS]
    assert len(Path("out/activity.rttm").read_text().splitlines()) == 3
    events = [event for event in session_of(Path("out"))["events"] if event["kind"] != "input"]
    assert [(event["kind"], event["text"]) for event in events] == [("diagnosis", DOUBT)]
    assert events[0]["frame"] <= len(talk)


def test_python_callers_get_the_presets_count_and_each_doubt_once(talk, caplog):
    assert rtbss.separate(talk, RATE, "seats.toml").shape[1] == 8
    assert rtbss.separate(talk, RATE, "seats.toml", 3).shape[1] == 3
    with rtbss.Stream(RATE, 2, "seats.toml") as stream:
        for _ in range(3):
            stream.process(talk)
        doubts = [record for record in caplog.records if record.message == DOUBT]
    assert [(record.levelno, record.event.kind) for record in doubts] == [(logging.WARNING, "diagnosis")] * 3
    assert caplog.messages.count(DOUBT) == 3


@pytest.mark.parametrize("route", ROUTES)
def test_outputs_that_belong_to_channels_keep_their_files_when_silent(cli, talk, route):
    Path("own.py").write_text(
        "from rtbss.plugin import Plugin\n"
        "class Own(Plugin):\n"
        "    counts_sources = outputs_are_channels = True\n"
        "    def process(self, block): return block\n"
    )
    Path("own.toml").write_text('sources = "auto"\n[[chain]]\nplugin = "own.py"')
    soundfile.write("talk.wav", talk[: RATE // 4, :1] * [0, 1, 0], RATE, "FLOAT")
    assert cli(*ROUTES[route], "talk.wav", "--preset", "own.toml").returncode == 0
    assert [read(f"out/source-{number}.wav").any() for number in (1, 2, 3)] == [False, True, False]


def test_a_bypass_leaves_spare_outputs_spare(cli, talk):
    code = Path(__file__).with_name("seats.py").read_text()
    Path("own.py").write_text(
        code.replace("return speaking *", "assert self._highest < 3; return speaking *")
    )
    Path("own.toml").write_text('sources = "auto"\n[[chain]]\nplugin = "own.py"')
    assert cli(*ROUTES["live"], "talk.wav", "--preset", "own.toml").returncode == 1
    assert len(list(Path("out").glob("source*"))) == 2
    np.testing.assert_array_equal(read("out/source-2.wav")[-400:, 0], talk[-400:, 0])


def test_a_presets_count_is_checked_and_survives_being_printed(cli, talk):
    assert 'sources = "auto"' in as_toml(load_preset("seats.toml"))
    for value in ("0", '"many"', "true", "[2]"):
        Path("bad.toml").write_text(f'sources = {value}\n[[chain]]\nplugin = "thru"')
        result = cli("presets", "bad.toml")
        assert (result.returncode, '"auto" or a whole number' in result.stderr) == (2, True)


def shown(engine, lines):
    with (console := Console(width=80)).capture() as capture:
        console.print(meters._meters(engine, lines))
    return capture.get().splitlines()


def test_the_meters_leave_spare_outputs_out_and_fit_the_terminal(talk):
    with build_engine(RunOptions(InputSpec("file", "talk.wav"), preset="seats.toml")) as engine:
        engine.start()
        assert engine.wait(60)
        rows = shown(engine, 24)
    assert [row.split()[1] for row in rows if row.startswith("source")] == ["1", "2", "3"]
    assert "room for 5 more" in rows[-2]
    levels = (Levels.of(np.ones((1, count), np.float32)) for count in (16, 8))
    snapshot = Snapshot(0, *levels, engine.snapshot.channel_states[:1] * 16)
    rows = shown(SimpleNamespace(snapshot=snapshot, channels=list(range(16)), recording=None), 24)
    assert len(rows) == 10


def test_directions_are_found_for_more_outputs_than_microphones():
    scene, used = demo.meeting_scene(), [0, 1, 2]
    seats = np.vstack([demo.SEATS, [1.2, -0.8, 0.3]])
    voices = np.column_stack([scene.voices[: 15 * demo.SAMPLERATE], np.zeros(15 * demo.SAMPLERATE)])
    voices = np.vstack([voices, voices[: 5 * demo.SAMPLERATE, ::-1]])
    images = np.float32([demo.heard(dry, seat)[:, used] for dry, seat in zip(voices.T, seats, strict=True)])
    outputs = np.pad(images[:, :, 0].T, ((0, 0), (0, 4)))
    tracker = DoaTracker(demo.MICROPHONES[used], 3, demo.SAMPLERATE)
    tracker.write(Block(len(outputs), images.sum(axis=0), outputs))
    assert tracker.degrees[:4] == pytest.approx(np.degrees(np.arctan2(*seats.T[1::-1])) % 360, abs=10)
    assert tracker.degrees[4:] == [None] * 4


def test_in_the_demos_meeting_everyone_first_speaks_alone_and_later_with_another():
    speaking = demo.meeting_scene().voices.reshape(-1, demo.SAMPLERATE // 2, 3).any(axis=1)
    for talker, first in enumerate(speaking.argmax(axis=0)):
        assert (speaking[first + 1 : first + 7] == (np.arange(3) == talker)).all()
    assert (speaking.sum(axis=1) > 1).sum() >= 6


def test_the_list_of_presets_starts_with_the_situations(cli):
    rows = dict(line.split(maxsplit=1) for line in cli("presets").stdout.splitlines())
    situations = [(name, f"{text}.") for name, text in SITUATIONS.items() if name in rows]
    assert list(rows.items())[: len(situations)] == situations and len(situations) > 3


def test_meeting_points_to_conversation(cli, talk):
    assert "use conversation" in cli("separate", "talk.wav", "-o", "out", "--preset", "meeting").stderr
    assert "use conversation" in load_preset("meeting").description
