"""The summary that ends a run, its warnings, and the mix."""

import logging
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import rtbss
from tests.support import read, require, session_of

RATE, OUT = 16_000, Path("out")
DESK = np.array([[1, 0.5], [-0.6, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def voices(scene):
    return 0.03 * scene.voices / scene.voices.std(axis=0)


def hiss(frames, channels=2, seed=0):
    return np.random.default_rng(seed).standard_normal((frames, channels))


def separate(cli, audio, *flags):
    soundfile.write("in.wav", audio, RATE, "FLOAT")
    return cli("separate", "in.wav", "-o", OUT, *flags)


def only_warning(result, folder=OUT):
    """The run's one warning, which the terminal and session.json must both have."""
    (event,) = [event for event in session_of(folder)["events"] if event["kind"] != "change"]
    assert [line for line in result.stderr.splitlines() if "Warning" in line] == [f"Warning: {event['text']}"]
    assert result.returncode == 0
    return event


def level(audio):
    return 10 * np.log10(np.mean(audio**2))


def test_a_good_run_has_a_summary_and_no_warning(cli, scene):
    result = separate(cli, scene.mixture)
    assert result.returncode == 0 and "Warning" not in result.stderr
    for number, source in enumerate(session_of(OUT)["sources"], 1):
        assert source["separation"] >= 0.75 and source["active_seconds"] > 8
        (row,) = [line for line in result.stderr.splitlines() if line.startswith(f"{number:6}")]
        facts = (
            f"{source['active_seconds']:.1f} s {source['level_db']:.0f} dB good {source['separation']:.2f}"
        )
        assert row.split() == [str(number), *facts.split(), source["timeline"]]


def test_the_summary_has_the_true_times_and_levels_live_too(cli, spawn):
    time = np.arange(10 * RATE)[:, None] / RATE
    tones = np.sin(2 * np.pi * time * [440, 1000]) * (time >= [1, 6]) * (time < [5, 8]) * [0.1, 0.02]
    soundfile.write("in.wav", np.c_[tones + 1e-4 * hiss(len(time)), 0 * time], RATE, "FLOAT")
    said = cli("separate", "in.wav", "-o", OUT, "--preset", "thru").stderr
    live = spawn(
        "live", "--input", "-", "--preset", "thru", "--record", "live", "--mix", stdin=subprocess.PIPE
    )
    said_live = live.communicate(Path("in.wav").read_bytes())[1].decode()
    for folder, text in ((OUT, said), (Path("live"), said_live)):
        first, second, third = session_of(folder)["sources"]
        assert (first["active_seconds"], second["active_seconds"], third["active_seconds"]) == (4, 2, 0)
        assert (first["level_db"], second["level_db"], third["level_db"]) == (-23.0, -37.0, None)
        assert first["timeline"] == "." * 4 + "#" * 16 + "." * 20 and first["timeline"] in text
        assert second["timeline"] == "." * 24 + "#" * 8 + "." * 8 and second["timeline"] in text
    mix = read("live/mix.wav")
    assert [level(mix[RATE : 5 * RATE]), level(mix[6 * RATE : 8 * RATE])] == pytest.approx(
        [-23, -23], abs=0.1
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_short_clip_is_too_little(cli, scene, seed):
    clip = scene.mixture[(2 + seed) * RATE :][: RATE // 2]
    assert only_warning(separate(cli, clip))["name"] == "too-little-sound"


@pytest.mark.parametrize("pole", [0, 0.99])
def test_noise_is_only_noise(cli, pole):
    noise = 0.002 * lfilter([1], [1, -pole], hiss(6 * RATE), axis=0)
    hum = 0.01 * np.sin(2 * np.pi * 50 * np.arange(len(noise))[:, None] / RATE)
    assert only_warning(separate(cli, noise + hum, "--preset", "sos", "--live"))["name"] == "only-noise"


@pytest.mark.parametrize("gain", [0.7, -1])
@pytest.mark.parametrize("codec", ["libmp3lame -joint_stereo 0 in.mp3", "aac in.m4a"])
def test_mono_saved_as_stereo_is_one_signal_after_lossy_coding(cli, scene, gain, codec):
    require(shutil.which("ffmpeg"), "needs ffmpeg")
    mono = scene.mixture[: 5 * RATE, :1]
    soundfile.write("in.wav", mono * [1, gain] + 2e-4 * hiss(len(mono)), RATE)
    subprocess.run(f"ffmpeg -v error -i in.wav -b:a 96k -c:a {codec}".split(), check=True)
    result = cli("separate", codec.split()[-1], "-o", OUT, "--preset", "crowd")
    assert only_warning(result)["name"] == "one-signal"


def test_an_exact_copy_is_named_once(cli, scene):
    result = separate(cli, scene.mixture[: 5 * RATE, :1] * [1, -1], "--preset", "crowd")
    assert "Channel 2 duplicates channel 1" in only_warning(result)["text"]


def test_an_empty_output_asks_for_fewer(cli, voices):
    three = voices @ np.array([[1, 0.5, 0.3], [-0.6, 1, 0.2]]) + 1e-4 * hiss(len(voices), 3)
    event = only_warning(separate(cli, three, "--preset", "sos", "--sources", "3"))
    assert (event["name"], event["remedy"]) == ("empty-output", {"sources": 2})
    assert "--sources 2" in event["text"]
    assert "Warning" not in separate(cli, three, "--preset", "sos", "--sources", "2", "--overwrite").stderr


def test_one_voice_split_in_two_is_poor(cli, voices):
    event = only_warning(separate(cli, voices[: 8 * RATE, :1], "--live"))
    assert event["name"] == "same-sound" and "Sources 1 and 2" in event["text"]
    assert max(source["separation"] for source in session_of(OUT)["sources"]) < 0.5


def test_two_talkers_under_hiss_come_apart_or_it_says_why_not(cli, corpus):
    (path,) = (corpus / "field" / "respeaker_usb4").glob("*a224e34_3*")
    result = cli("separate", path, "-o", OUT)
    assert "Warning" in result.stderr or min(one["active_seconds"] for one in session_of(OUT)["sources"]) > 1


def test_three_at_once_in_two_outputs_are_counted(cli, corpus):
    event = only_warning(separate(cli, read(corpus / "recorded" / "quiet-3" / "mixture.flac")[: 12 * RATE]))
    assert (event["name"], event["remedy"]) == ("too-many-sources", {"sources": 3})
    assert "give --sources 3" in event["text"]


def test_microphones_1_cm_apart_are_not_one_signal(cli, corpus):
    result = separate(cli, read(corpus / "field" / "xmos" / "two-talkers-1cm.flac"))
    assert result.returncode == 0 and "Warning" not in result.stderr


def test_a_desk_preset_on_microphones_points_to_room(cli, scene, caplog):
    separate(cli, scene.mixture, "--preset", "sos")
    assert session_of(OUT)["events"][-1]["remedy"] == {"preset": "room"}
    rtbss.separate(scene.mixture, RATE, "sos")
    record = caplog.records[-1]
    assert (record.levelno, record.event.remedy) == (logging.WARNING, {"preset": "room"})
    assert "preset='room'" in record.getMessage()


def test_a_stream_warns_once_and_before_it_ends(scene, caplog):
    with rtbss.Stream(RATE, 4, "sos") as stream:
        assert np.isnan(stream.readings()["verdict.separation"].values).all()
        for block in np.array_split(np.tile(scene.mixture, (3, 1)), 100):
            stream.process(block)
        assert stream.readings()["verdict.separation"].values.max() < 0.5
        assert [record.event.name for record in caplog.records] == ["other-preset"]
    assert len(caplog.records) == 1


def test_python_callers_hear_of_a_silent_input(caplog):
    rtbss.separate(np.zeros((RATE, 2)), RATE, "sos")
    assert [record.getMessage()[:19] for record in caplog.records] == ["The input is silent"]


def test_the_mix_is_levelled_and_never_clips(cli, voices):
    turns = voices * (np.arange(len(voices))[:, None] // (6 * RATE) == [0, 1]) * [1, 0.2]
    turns[RATE, 0] = 0.99
    separate(cli, turns, "--preset", "thru", "--mix", "--format", "flac")
    mix = read(OUT / session_of(OUT)["mix"])
    assert mix.shape == (len(voices), 1) and np.abs(mix).max() < 0.9
    assert level(mix[6 * RATE :]) == pytest.approx(level(mix[: 6 * RATE]), abs=2)


def test_a_mix_replaces_only_its_own_kind(cli, voices):
    OUT.mkdir()
    soundfile.write(OUT / "mix.wav", voices[:RATE] @ DESK, RATE)
    theirs, thru = (OUT / "mix.wav").read_bytes(), ("-o", OUT, "--preset", "thru")
    assert "in the way" in separate(cli, voices[:RATE], "--mix").stderr
    assert cli("separate", OUT / "mix.wav", *thru, "--mix", "--overwrite").returncode == 2
    for _ in range(2):
        assert cli("separate", OUT / "mix.wav", *thru, "--overwrite").returncode == 0
    assert (OUT / "mix.wav").read_bytes() == theirs
    assert cli("separate", "in.wav", *thru, "--mix", "--overwrite").returncode == 0
    assert read(OUT / "mix.wav").shape == (RATE, 1)
    assert cli("separate", "in.wav", *thru, "--overwrite").returncode == 0
    assert not (OUT / "mix.wav").exists()


def test_a_live_mix_needs_a_recording(cli):
    result = cli("live", "--mix")
    assert result.returncode == 2 and "--record" in result.stderr
