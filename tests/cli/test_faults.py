"""Runs that go wrong say so: by their status, their messages and their files."""

import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtbss
from rtbss.cli import batch
from rtbss.host.chain import supervisor
from rtbss.host.engine import engine, loop
from rtbss.io.record import session
from rtbss.io.record.buffered import BufferedSink
from rtbss.io.record.pipe import PipeOutput
from tests.support import read, require, session_of, wait_until

RATE = 8000
OUT = Path("out")
LIVE = ("live", "--input", "in.wav", "--record", OUT)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batch, "local_workers", ThreadPoolExecutor)
    shutil.copy(Path(__file__).with_name("flaky.py"), tmp_path)
    Path("flaky.toml").write_text('[[chain]]\nplugin = "flaky.py"')
    sound(1)


def sound(seconds, name="in.wav"):
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, (round(seconds * RATE), 2)).astype(np.float32)
    soundfile.write(name, noise, RATE, "FLOAT")
    return noise


def flaky(fault):
    return "--preset", "flaky.toml", "--set", f"flaky.fault={fault}"


def kinds():
    """Of the faults. The input is a moment of noise, of which the verdict rightly warns."""
    events = session_of(OUT)["events"]
    return [event["kind"] for event in events if event.get("name") not in ("only-noise", "too-little-sound")]


def sources():
    return np.hstack([read(OUT / f"source-{number}.wav") for number in (1, 2)])


def test_a_run_that_lost_its_separator_ends_with_status_1(cli):
    result = cli(*LIVE, *flaky("raise"))
    assert result.returncode == 1
    assert "Warning: Plugin 'flaky' failed: ZeroDivisionError" in result.stderr
    assert "Error: Plugin 'flaky' was lost" in result.stderr
    assert "Traceback" not in result.stderr
    (event,) = session_of(OUT)["events"]
    assert (event["kind"], "oops" in event["text"]) == ("plugin-failed", True)
    np.testing.assert_array_equal(sources()[event["frame"] :], read("in.wav")[event["frame"] :])
    assert event["frame"] < 11 * RATE // 100 and session_of(OUT)["complete"]


def test_a_plugin_that_raised_is_tried_again_but_the_run_still_owns_up(cli, monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_WAIT_SECONDS", 0.1)
    noise = sound(2)
    assert cli(*LIVE, *flaky("raise once")).returncode == 1
    assert kinds() == ["plugin-failed", "recovered"]
    np.testing.assert_array_equal(sources()[-400:], -noise[-400:])


def test_trials_that_fail_change_no_sample_and_say_nothing(cli, monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_WAIT_SECONDS", 0.05)
    cli(*LIVE, *flaky("raise"))
    assert kinds() == ["plugin-failed"]
    np.testing.assert_array_equal(sources()[RATE // 4 :], read("in.wav")[RATE // 4 :])


def test_separation_goes_on_after_a_stall_and_the_lost_block_is_a_gap(cli):
    noise = sound(6)
    result = cli(*LIVE, *flaky("stall"))
    assert (result.returncode, "works again" in result.stderr) == (0, True), result.stderr
    assert kinds() == ["plugin-failed", "gap", "recovered"]
    (gap,) = session_of(OUT)["gaps"]
    assert (gap["cause"], "gaps 1" in result.stderr) == ("a plugin hung", True)
    assert not sources()[gap["frame"] :][: gap["frames"]].any()
    np.testing.assert_array_equal(read(OUT / "input.wav"), noise)
    np.testing.assert_array_equal(sources()[-400:], -noise[-400:])


def test_a_pipe_waits_for_a_slow_first_call(spawn):
    with Path("in.wav").open("rb") as file:
        process = spawn("live", "--input", "-", "--record", OUT, *flaky("slow start"), stdin=file)
    assert (process.wait(120), kinds()) == (0, [])
    np.testing.assert_array_equal(sources(), -read("in.wav"))


def test_one_failed_update_costs_nothing_but_itself(cli):
    result = cli(*LIVE, *flaky("one update"), "--save-model", "model.npz")
    assert (result.returncode, kinds()) == (0, ["update-failed"])
    assert "Warning: Plugin 'flaky' failed in an update" in result.stderr
    assert np.load("model.npz")["flaky/model/adopted"] > 2
    np.testing.assert_array_equal(sources(), -read("in.wav"))


def test_a_separator_that_cannot_learn_at_all_is_lost(cli):
    result = cli(*LIVE, *flaky("updates"))
    assert (result.returncode, kinds(), "could not learn" in result.stderr) == (1, ["update-failed"], True)


def test_a_hang_in_the_final_flush_ends_the_run(cli, monkeypatch):
    monkeypatch.setattr(engine, "_HANG_WATCHES", 5)
    noise = sound(0.3)
    result = cli(*LIVE, *flaky("hang in the flush"))
    assert (result.returncode, "hangs" in result.stderr, kinds()) == (1, True, ["plugin-failed"])
    assert len(sources()) == len(noise) and session_of(OUT)["complete"]


def test_a_bug_in_the_engine_leaves_the_recording_marked_incomplete(cli, monkeypatch):
    monkeypatch.setattr(loop.Loop, "_count_found", lambda self, outputs: 1 / (self.published < RATE // 4))
    result = cli(*LIVE, "--preset", "thru")
    assert (result.returncode, "The engine failed" in result.stderr) == (1, True)
    assert (session_of(OUT)["complete"], kinds()) == (False, ["run-failed"])


def test_what_a_stalled_reader_misses_is_a_gap(cli, monkeypatch):
    def stall(self, block):
        wait_until(lambda: "gap" in [event["kind"] for event in session_of(OUT).get("events", ())])

    def buffered(sink):
        return BufferedSink(sink, 4000) if isinstance(sink, PipeOutput) else BufferedSink(sink)

    monkeypatch.setattr(PipeOutput, "write", stall)
    monkeypatch.setattr(engine, "BufferedSink", buffered)
    sound(1.5)
    result = cli(*LIVE, "--preset", "thru", "--output", "-", "--raw-output")
    assert "Warning: Gap at" in result.stderr and "writing too slow" in result.stderr
    assert ("gaps 1" in result.stderr, kinds()) == (True, ["gap"])


@pytest.mark.parametrize(("fault", "status"), [("operator", 1), ("library", 1), ("refusal", 2)])
def test_a_bug_in_render_is_not_blamed_on_the_user(cli, monkeypatch, fault, status):
    monkeypatch.setenv("RTBSS_TRACEBACK", "")
    result = cli("--traceback", "separate", "in.wav", "-o", OUT, *flaky(fault))
    assert (result.returncode, 'flaky.py", line' in result.stderr) == (status, status == 1)
    assert not OUT.exists()


def test_a_file_whose_plugin_fails_midway_says_why(cli):
    soundfile.write("in.wav", np.zeros((10 * RATE, 2)), RATE)
    Path("flaky.py").write_text(Path("flaky.py").read_text().replace("calls > 10", "calls > 500"))
    assert cli("separate", "in.wav", "--live", "-o", OUT, *flaky("raise")).returncode == 1
    assert (session_of(OUT)["complete"], kinds()[-1]) == (False, "run-failed")


@pytest.mark.parametrize("command", [("separate", "in.wav", "-o", OUT), LIVE])
@pytest.mark.parametrize(
    "victim", ["in.wav", "link.wav", "flaky.toml", "flaky.py", "array.toml", "example.wav"]
)
def test_a_model_never_replaces_what_the_run_reads(cli, command, victim):
    os.link("in.wav", "link.wav")
    shutil.copy("in.wav", "example.wav")
    Path("array.toml").write_text('microphones = "1-2"')
    before = Path(victim).read_bytes()
    reading = *flaky(""), "--array", "array.toml", "--example", "1=example.wav"
    result = cli(*command, *reading, "--save-model", victim, "--overwrite")
    assert (result.returncode, "this run's input" in result.stderr) == (2, True), result.stderr
    assert Path(victim).read_bytes() == before and not OUT.exists()


@pytest.mark.parametrize("command", [("separate", "in.wav", "--live", "-o", OUT), LIVE])
def test_a_model_that_is_updated_is_kept_and_a_failed_run_leaves_it_alone(cli, command):
    np.savez("m.npz", format=1, **{"flaky/setup": [RATE, 2, 2], "flaky/model/adopted": -1})
    before, update = Path("m.npz").read_bytes(), ("--model", "m.npz", "--save-model", "m.npz", "--overwrite")
    sound(0.5)
    assert cli(*command, *flaky("raise"), *update).returncode == 1
    assert Path("m.npz").read_bytes() == before
    assert cli(*command, *flaky(""), *update).returncode == 0
    assert np.load("m.npz")["flaky/model/adopted"] > 0
    assert Path("m.npz.previous").read_bytes() == before


def test_a_model_never_replaces_a_source(cli):
    OUT.mkdir()
    result = cli("separate", "in.wav", "-o", OUT, "--save-model", OUT / "source-1.wav", "--overwrite")
    assert (result.returncode, "part of this run's recording" in result.stderr) == (2, True)


def test_one_file_of_a_batch_never_replaces_another(cli):
    Path("in").mkdir()
    noise = sound(0.1, "in/input.wav")
    result = cli("separate", "in.wav", "in/input.wav", "-o", ".", "--overwrite", "--preset", "thru")
    assert (result.returncode, "this run's input" in result.stderr) == (2, True)
    np.testing.assert_array_equal(read("in/input.wav"), noise)
    assert not Path("input").exists()


@pytest.mark.parametrize("command", [("separate", "in.wav", "-o", OUT), LIVE])
def test_a_preset_with_no_model_is_refused_before_the_run(cli, command):
    result = cli(*command, "--preset", "thru", "--save-model", "model.npz")
    assert (result.returncode, "keeps none" in result.stderr, OUT.exists()) == (2, True, False)


def test_an_object_is_never_pickled_into_a_model(cli):
    result = cli("separate", "in.wav", "-o", OUT, *flaky("object"), "--save-model", "model.npz")
    assert (result.returncode, "Python objects" in result.stderr) == (1, True)
    assert session_of(OUT)["complete"] and not Path("model.npz").exists()


def test_a_batch_of_one_has_a_subfolder_and_resumes(cli):
    command = "separate", "--batch", "in.wav", "-o", OUT, "--preset", "thru"
    assert (cli(*command).returncode, session_of(OUT / "in")["complete"]) == (0, True)
    assert "1 were done already" in cli(*command).stderr
    sound(1, "more.wav")
    assert "Separated 1 file(s), and 1 were done already" in cli(*command, "more.wav").stderr


def test_a_named_pipe_is_separated_while_it_is_still_open(cli):
    require(hasattr(os, "mkfifo"), "needs named pipes")
    os.mkfifo("fifo")
    noise, seen, source = sound(1), [], OUT / "source-1.wav"

    def feed():
        with Path("fifo").open("wb", buffering=0) as fifo:
            fifo.write(noise.tobytes())
            seen.append(wait_until(lambda: source.exists() and source.stat().st_size > RATE))

    (writer := threading.Thread(target=feed, daemon=True)).start()
    result = cli("live", "--input", "fifo", "--raw", f"f32le,2,{RATE}", "--preset", "thru", "--record", OUT)
    writer.join()
    assert (result.returncode, len(seen)) == (0, 1)
    np.testing.assert_array_equal(sources(), noise)


def test_a_recording_is_synced_as_it_grows_and_never_on_the_audio_path(cli, monkeypatch):
    synced = []

    def note(descriptor):
        status = os.fstat(descriptor)
        synced.append((threading.current_thread().name, status.st_ino, status.st_size))

    monkeypatch.setattr(session, "SYNC_SECONDS", 0.1)
    monkeypatch.setattr(os, "fsync", note)
    assert cli(*LIVE, "--preset", "thru").returncode == 0
    assert "rtbss-processing" not in {thread for thread, _, _ in synced}
    for status in map(os.stat, OUT.glob("*.wav")):
        sizes = {size for _, inode, size in synced if inode == status.st_ino and size > 1000}
        assert len(sizes) > 1 and max(sizes) == status.st_size


@pytest.mark.parametrize(
    "encode", [lambda text: text.encode("utf-16"), lambda text: text.replace("\n", "\r").encode()]
)
def test_an_array_profile_may_be_saved_as_a_preset_may(cli, encode):
    Path("array.toml").write_bytes(encode('format = 1\nmicrophones = "2"\n'))
    assert cli("separate", "in.wav", "-o", OUT, "--preset", "thru", "--array", "array.toml").returncode == 0
    assert json.loads((OUT / "session.json").read_text())["channels"] == [2]
    Path("array.toml").write_bytes(encode('format = "1"\nmicrophones = "2"\n'))
    said = cli("separate", "in.wav", "-o", "other", "--array", "array.toml").stderr
    assert "whole number" in said and "Upgrade" not in said


@pytest.mark.parametrize(
    "call",
    [
        lambda: rtbss.Stream(RATE, 1, "thru", examples=[np.zeros((9, 1))]),
        lambda: rtbss.separate(np.zeros((9, 1)), RATE, "thru", examples=np.zeros((9, 1))),
        lambda: rtbss.Stream(RATE, 1, "thru", model=5),
        lambda: rtbss.Stream(RATE, 1, 5),
        lambda: rtbss.Stream(RATE, 1, "thru").save_model(5),
        lambda: rtbss.Stream(RATE, 1, "thru").process({}),
        lambda: rtbss.listen(duration="2"),
        lambda: rtbss.listen(array=[[0, 0], [1, 0]]),
    ],
)
def test_an_argument_of_the_wrong_type_is_a_usage_error(call):
    with pytest.raises(rtbss.UsageError):
        call()


def test_the_errors_and_the_version_are_public(cli):
    assert issubclass(rtbss.UsageError, rtbss.Error) and issubclass(rtbss.Fault, rtbss.Error)
    assert cli("--version").stdout == f"rtbss {rtbss.__version__}\n" and rtbss.__version__[0].isdigit()
