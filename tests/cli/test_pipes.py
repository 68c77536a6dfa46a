"""`--input -` and `--output -`, with the programs that people pipe from and to."""

import io
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtbss
from benchmarks.running import live
from benchmarks.scores import sdr
from rtbss.io.record.pipe import reserved_stdout
from tests.manual import example, shell
from tests.support import read, require, session_of, wait_until

RATE = 16_000
PIPED = ("live", "--input", "-", "--output", "-", "--preset", "thru")


@pytest.fixture
def meeting(scene, tmp_path):
    soundfile.write(tmp_path / "meeting.wav", scene.mixture[: 2 * RATE], RATE, "PCM_16")
    return tmp_path / "meeting.wav"


def needs(*programs):
    require(all(map(shutil.which, programs)), f"needs {', '.join(programs)}")


def test_a_wav_stream_comes_through_to_the_sample_with_no_message_in_it(spawn, meeting):
    process = spawn(*PIPED, "--channels", "3,1", "--format", "24", stdin=subprocess.PIPE)
    sound, messages = process.communicate(meeting.read_bytes(), timeout=120)
    assert process.returncode == 0
    assert b"Listening to standard input" in messages
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(sound))[0], read(meeting)[:, [2, 0]])


def test_a_file_through_a_pipe_does_not_outrun_the_learner(spawn, scene, tmp_path):
    mixture, settled = scene.mixture[: 8 * RATE], slice(4 * RATE, 8 * RATE)
    soundfile.write(tmp_path / "talk.wav", mixture, RATE, "FLOAT")
    with (tmp_path / "talk.wav").open("rb") as file:
        sound, _ = spawn("live", "--input", "-", "--output", "-", stdin=file).communicate(timeout=120)
    piped, streamed = (
        sdr(scene.voices[settled], outputs[settled])
        for outputs in (soundfile.read(io.BytesIO(sound))[0], live(mixture, RATE))
    )
    assert piped > streamed - 3 > 6


def test_the_manuals_sox_and_ffmpeg_pipelines_agree(scene, meeting, tmp_path):
    needs("sox", "ffmpeg")
    with rtbss.Stream(RATE, 4) as stream:
        stream.process(scene.mixture[: 8 * RATE])
        stream.save_model(tmp_path / "room.npz")
    # With a frozen model, as two runs' learners would finish at different moments.
    script = example("outputs.md", "sox meeting.wav") + example("outputs.md", "--raw-output")
    shell(script.replace("rtbss live", "rtbss live --model room.npz --set room.freeze=true"), tmp_path)
    talkers, first = read(tmp_path / "talkers.flac"), read(tmp_path / "first.wav")
    assert talkers.shape == (2 * RATE, 2)
    assert sdr(scene.voices[: 2 * RATE], talkers) > 8
    np.testing.assert_allclose(first[:, 0], talkers[:, 0], atol=1e-3)


def test_the_manuals_arecord_pipeline_records_the_array(virtual_audio, scene, tmp_path):
    needs("arecord")
    virtual_audio().play(np.tile(scene.mixture, (5, 1)))
    shell(example("outputs.md", "arecord"), tmp_path)
    assert read(tmp_path / "take" / "input.wav").shape == (2 * RATE, 4)
    assert read(tmp_path / "take" / "source-1.wav").any()


def test_a_reader_that_leaves_ends_an_endless_run_quietly(spawn, tmp_path):
    with Path("/dev/zero").open("rb") as endless:
        process = spawn(*PIPED, "--raw", "s16le,2,16000", "--record", tmp_path, stdin=endless)
    assert process.stdout.read(1000)[:4] == b"RIFF"
    process.stdout.close()
    assert process.wait(120) == 0
    messages = process.stderr.read().decode().lower()
    assert "error" not in messages
    assert "pipe" not in messages.replace(str(tmp_path).lower(), "")
    assert session_of(tmp_path)["complete"]


def test_insisting_ends_a_run_whose_reader_has_stalled(spawn, meeting, tmp_path):
    with meeting.open("rb") as file:
        process = spawn(*PIPED, "--record", tmp_path / "take", stdin=file)
    source = tmp_path / "take" / "source-1.wav"
    wait_until(lambda: source.exists() and source.stat().st_size > 4 * RATE)  # more than a pipe holds

    def has_ended():
        process.send_signal(signal.SIGINT)
        time.sleep(0.2)
        return process.poll() is not None

    wait_until(has_ended)
    assert b"Traceback" not in process.stderr.read()
    assert session_of(tmp_path / "take")["complete"]


def test_what_a_plugin_prints_stays_out_of_the_stream(capfd):
    with reserved_stdout() as descriptor:
        os.write(1, b"chatter")
        os.write(descriptor, b"sound")
    os.write(1, b", later")
    assert capfd.readouterr() == ("sound, later", "chatter")


def test_headerless_sound_is_refused_with_the_cure(spawn):
    process = spawn(*PIPED, stdin=subprocess.PIPE)
    sound, messages = process.communicate(bytes(1000), timeout=120)
    assert (process.returncode, sound) == (2, b"")
    assert b"--raw s16le,4,16000" in messages


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--output", "-", "--format", "flac"], "Use --format float"),
        (["--output", "out.wav"], "--record DIR"),
        (["--raw-output"], "--output -"),
        (["--raw", "s16le"], "TYPE,CHANNELS,RATE"),
        (["--raw", "s12le,2,16000"], "Use one of u8"),
        (["--rate", "48000"], "Leave it out"),
    ],
)
def test_mistakes_name_their_cure(cli, meeting, arguments, remedy):
    result = cli("live", "--input", meeting, "--preset", "thru", *arguments)
    assert result.returncode == 2
    assert remedy in result.stderr
