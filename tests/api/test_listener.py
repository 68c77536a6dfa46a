"""`rtbss.listen` and the examples that use it, on a virtual array."""

import re
import runpy
import shlex
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

import rtbss
from rtbss import demo
from rtbss.api import listener
from rtbss.io.device.devices import list_devices
from rtbss.io.device.portaudio import portaudio
from tests.manual import ROOT, example
from tests.servers import pactl, running
from tests.support import read, session_of, wait_until

RATE = 16_000
RECOGNISE = ROOT / "examples" / "recognise.py"


def test_the_blocks_are_the_picked_channels_with_no_sample_missing(virtual_audio):
    array = virtual_audio()
    ramp = (np.arange(1, RATE + 1) / 2**16).astype(np.float32)[:, None] * np.float32([1, 0.5, -1, -0.5])
    blocks = []
    with rtbss.listen("pulse", "thru", channels="3,2") as live:
        assert (live.samplerate, live.outputs) == (RATE, 2)
        for block in live:
            if not blocks:
                array.play(ramp)
            blocks.append(block)
            if (block[:, 0] == ramp[-1, 2]).any():
                break
    heard = np.concatenate(blocks)
    np.testing.assert_array_equal(heard[heard.any(axis=1)], ramp[:, [2, 1]])


def test_it_records_what_it_yields_and_plays_it_on_the_monitor(virtual_audio, scene, tmp_path):
    array = virtual_audio()
    array.play(np.tile(scene.mixture, (5, 1)))
    speakers, blocks = array.listen(), []
    for block in rtbss.listen("pulse", "thru", channels="2", record=tmp_path, monitor="default"):
        blocks.append(block)
        if block.any() and speakers.heard().any():
            break
        assert sum(map(len, blocks)) < 60 * RATE
    heard = np.concatenate(blocks)
    np.testing.assert_array_equal(read(tmp_path / "source-1.wav")[: len(heard)], heard)
    assert session_of(tmp_path)["complete"]
    with pytest.raises(rtbss.UsageError, match="another folder, or give overwrite=True"):
        rtbss.listen("pulse", "thru", record=tmp_path)
    frames = sum(map(len, rtbss.listen("pulse", "thru", duration=0.1, record=str(tmp_path), overwrite=True)))
    assert session_of(tmp_path)["frames"] == frames == RATE // 10


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_it_saves_a_model_while_it_runs(virtual_audio, scene, tmp_path):
    virtual_audio().play(np.tile(scene.mixture, (5, 1)))
    path = tmp_path / "room.npz"
    with rtbss.listen("pulse", "room", channels="1-4", samplerate=RATE, duration=60) as live:
        for _ in live:
            with suppress(rtbss.UsageError):  # until it has heard a source
                live.save_model(path)
                break
    with rtbss.Stream(RATE, 4, "room", model=path) as stream:
        assert stream.readings()["room.sources"].values >= 1
    with pytest.raises(rtbss.UsageError, match="closed"):
        live.save_model(path)


@pytest.mark.filterwarnings("ignore:The input is silent")
def test_leaving_the_loop_releases_the_device(virtual_audio):
    virtual_audio()
    before = set(threading.enumerate())
    for _ in rtbss.listen("pulse", "thru"):
        assert pactl("list", "short", "source-outputs")
        break
    assert set(threading.enumerate()) <= before
    wait_until(lambda: not pactl("list", "short", "source-outputs"))


def test_a_loop_that_is_far_behind_is_warned_and_keeps_the_time(virtual_audio, monkeypatch):
    virtual_audio()
    monkeypatch.setattr(listener, "_MAX_UNREAD_SECONDS", 0.2)
    with rtbss.listen("pulse", "thru", duration=1) as live:
        assert live._engine.wait(60)
        with pytest.warns(RuntimeWarning, match="behind"):
            assert sum(len(block) for block in live) == RATE


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_device_that_stays_away_ends_the_loop_with_an_error(virtual_audio, monkeypatch):
    array = virtual_audio()
    monkeypatch.setattr(listener, "_PATIENCE_SECONDS", 0)
    with pytest.raises(rtbss.Error, match="did not come back"):
        for _ in rtbss.listen("pulse", "thru"):
            array.unplug()


@pytest.mark.parametrize(
    "mistake", [{"channels": [0, 1]}, {"duration": -1}, {"array": "uma"}, {"preset": "rom"}, {"record": 5}]
)
def test_mistakes_raise_the_packages_error(virtual_audio, mistake):
    virtual_audio()
    with pytest.raises(rtbss.Error, match=next(iter(mistake))):
        rtbss.listen(**mistake)


def test_the_manuals_lines_and_the_listening_example_run(virtual_audio, scene, capsys, monkeypatch):
    virtual_audio().play(np.tile(scene.mixture, (10, 1)))
    exec(example("outputs.md", "rtbss.listen"), {})
    assert sum(map(int, re.findall(r"\((\d+), 2\) 16000", capsys.readouterr().out))) == RATE
    monkeypatch.setattr(sys, "argv", ["listen.py", "1"])
    runpy.run_path(ROOT / "examples" / "listen.py")
    assert max(map(int, re.findall(r"(-\d+) dB", capsys.readouterr().out))) > -40


def test_the_recogniser_example_cuts_each_talkers_utterances():
    audio = np.zeros((6 * 48_000, 2), np.float32)
    for source, start, end in [(0, 1, 2), (1, 1.5, 3), (0, 5, 6)]:
        span = np.arange(int(start * 48_000), int(end * 48_000))
        audio[span, source] = 0.1 * np.sin(span / 10)
    leaky = audio @ np.float32([[1, 0.1], [0.1, 1]])
    found = list(runpy.run_path(RECOGNISE)["utterances"](np.array_split(leaky, 101), 48_000, 2, -45))
    assert [source for source, _, _ in found] == [1, 2, 1]
    assert [start for _, start, _ in found] == pytest.approx([1, 1.5, 5], abs=0.03)
    assert [len(sound) / RATE for _, _, sound in found] == pytest.approx([1.7, 2.2, 1.2], abs=0.1)


def transcript(array, audio, *arguments):
    """What the example prints while the array hears `audio`."""
    command = [sys.executable, RECOGNISE, "--duration", str(len(audio) / RATE + 3), *arguments]
    with running(*command, stdout=subprocess.PIPE, stderr=None, text=True) as process:
        assert process.stdout.readline() == "Listening.\n"
        array.play(audio)
        lines = process.communicate(timeout=600)[0]
    assert process.returncode == 0
    return lines


def test_the_recogniser_example_hands_utterances_to_a_program(virtual_audio, scene, tmp_path):
    keep = "import shutil, sys, tempfile; print(shutil.copy(sys.argv[2], tempfile.mkdtemp(dir=sys.argv[1])))"
    command = shlex.join([sys.executable, "-c", keep, str(tmp_path)])
    lines = transcript(virtual_audio(), scene.mixture[: 3 * RATE], "--command", command)
    utterances = [read(path) for path in re.findall(r"source \d: (.*)", lines)]
    assert sum(map(len, utterances)) > RATE
    assert all(utterance.std() > 1e-3 for utterance in utterances)


def test_the_recogniser_example_gets_words_from_whisper(virtual_audio):
    pytest.importorskip(
        "transformers", reason="PyTorch is too heavy for every run; install it and transformers"
    )
    lines = transcript(virtual_audio(), demo.demo_scene(20).mixture)
    print(lines)
    for source in (1, 2):
        assert "the" in " ".join(re.findall(rf"source {source}: (.*)", lines)).split()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_callers_own_streams_and_settings_are_left_as_they_were(virtual_audio):
    virtual_audio()
    list_devices()
    interval = sys.getswitchinterval()
    with portaudio().OutputStream(device="pulse", channels=1, callback=lambda out, *_: out.fill(0)) as own:
        first, second = rtbss.listen("pulse", "thru"), rtbss.listen("pulse", "thru")
        first.close()
        second.close()
        assert own.active
    assert sys.getswitchinterval() == interval
