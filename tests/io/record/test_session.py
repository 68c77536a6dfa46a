import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile

import rtbss
from rtbss.io.blocks import Block
from rtbss.io.record.buffered import BufferedSink
from rtbss.io.record.session import Session, check_folder
from rtbss.io.record.wav import WavWriter
from tests.support import read, require, session_of

RATE = 16_000
NOISE = np.random.default_rng(0).uniform(-1, 1, (1001, 3)).astype(np.float32)
PIECE = Block(len(NOISE), NOISE, NOISE[:, :2])


def new_session(folder, **options):
    return Session(folder, RATE, {"preset": "thru"}, **{"sources": 2, "input_channels": 3} | options)


@pytest.mark.parametrize(
    ("encoding", "step"), [("float", 0), ("16", 2**-15), ("24", 2**-23), ("flac", 2**-23)]
)
def test_gaps_keep_the_files_in_step(tmp_path, encoding, step):
    session = new_session(tmp_path, encoding=encoding)
    lost, shed = Block(50, None, None, "lost"), Block(len(NOISE), NOISE, None, "slow")
    for piece in (PIECE, lost, lost, shed, PIECE):
        session.write(piece)
    session.close()
    suffix, silence = "flac" if encoding == "flac" else "wav", np.zeros((100, 3))
    expected = np.concatenate([NOISE, silence, NOISE, NOISE])
    np.testing.assert_allclose(read(tmp_path / f"input.{suffix}"), expected, atol=step, rtol=0)
    expected[1101:2102] = 0
    np.testing.assert_allclose(read(tmp_path / f"source-2.{suffix}"), expected[:, 1:2], atol=step, rtol=0)
    assert session_of(tmp_path)["gaps"] == [
        {"frame": 1001, "frames": 100, "cause": "lost"},
        {"frame": 1101, "frames": 1001, "cause": "slow"},
    ]


def test_a_source_that_appears_later_gets_a_file_of_the_full_length(tmp_path):
    session = new_session(tmp_path, sources=1)
    session.write(Block(len(NOISE), NOISE, NOISE * [1, 0, 0]))
    session.write(Block(len(NOISE), NOISE, NOISE * [1, 1, 0]))
    session.close()
    np.testing.assert_array_equal(read(tmp_path / "source-2.wav")[:, 0], np.r_[0 * NOISE[:, 1], NOISE[:, 1]])
    assert not (tmp_path / "source-3.wav").exists()


def test_a_recording_is_replaced_only_when_asked_and_then_whole(tmp_path):
    new_session(tmp_path, sources=3).close()
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / ".input.flac.42.part").touch()
    with pytest.raises(rtbss.Error, match="--overwrite"):
        new_session(tmp_path)
    with pytest.raises(rtbss.Error, match="this run's input"):
        check_folder(tmp_path, overwrite=True, reading=[tmp_path / "input.wav"])
    new_session(tmp_path, overwrite=True).close()
    assert not (tmp_path / "source-3.wav").exists() and not list(tmp_path.glob(".*"))
    assert (tmp_path / "notes.txt").read_text() == "mine"


KILLED_AT_A_CALL = """
import os, signal, sys
from pathlib import Path
import numpy as np
from rtbss.io.blocks import Block
from rtbss.io.record.session import Session

def record(folder, calls):
    def count(frame, event, function):
        nonlocal calls
        if event == "c_return" and function.__name__ in ("open", "write", "replace", "unlink", "truncate"):
            calls -= 1
            if not calls:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(count)
    session = Session(folder, 16_000, {}, sources=1, input_channels=2, encoding="flac")
    for _ in range(2):
        session.write(Block(101, np.full((101, 2), 0.5, "f4"), np.full((101, 1), 0.5, "f4")))
    session.close()
    os._exit(0)

for calls in range(1, 1000):
    if not os.fork():
        record(Path(str(calls)), calls)
    if not os.wait()[1]:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_after_any_call_to_the_disk_leaves_files_that_open(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_AT_A_CALL], cwd=tmp_path, check=True, timeout=120)
    folders = sorted(tmp_path.iterdir(), key=lambda folder: int(folder.name))
    assert len(folders) > 30 and session_of(folders[-1])["complete"]
    for folder in folders:
        session = session_of(folder)
        named = [folder / source["file"] for source in session.get("sources", ())]
        for path in {*named, *folder.glob("*.wav"), *folder.glob("*.flac")}:
            assert len(read(path)) >= session["frames"] and (read(path) == 0.5).all(), path


def test_a_full_disk_leaves_what_was_written_readable_and_in_step(tmp_path):
    resource = pytest.importorskip("resource", reason="Windows has no limit on the size of files")
    buffered = BufferedSink(new_session(tmp_path))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        for _ in range(5):
            buffered.put(PIECE)
        buffered.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "What was written is kept" in str(buffered.error)
    np.testing.assert_array_equal(read(tmp_path / "input.wav"), np.tile(NOISE, (2, 1)))
    assert len(read(tmp_path / "source-1.wav")) == session_of(tmp_path)["frames"] == 2002
    assert not session_of(tmp_path)["complete"]


class Stalled:
    """A disk cannot be made to stall, so this holds a real session back."""

    def __init__(self, session):
        self.moving, self.close, self._session = threading.Event(), session.close, session

    def write(self, piece):
        self.moving.wait()
        self._session.write(piece)


def test_a_disk_that_stalls_for_ten_seconds_of_the_heaviest_use_loses_nothing(tmp_path):
    disk = Stalled(new_session(tmp_path, input_channels=8, sources=3))
    buffered, block = BufferedSink(disk), np.ones((1600, 8), np.float32)
    for _ in range(10 * 30):
        buffered.put(Block(1600, block, block[:, :3]))
    disk.moving.set()
    buffered.close()
    assert session_of(tmp_path)["gaps"] == []
    assert read(tmp_path / "source-3.wav").sum() == 10 * 48_000


def test_a_stall_beyond_the_queue_becomes_a_gap(tmp_path):
    disk = Stalled(new_session(tmp_path))
    buffered = BufferedSink(disk, max_bytes=3 * PIECE.nbytes)
    for _ in range(10):
        buffered.put(PIECE)
    disk.moving.set()
    buffered.close()
    (gap,) = session_of(tmp_path)["gaps"]
    assert gap["frame"] + gap["frames"] == len(read(tmp_path / "input.wav")) == 10 * PIECE.frames


def test_a_file_past_4_gib_opens_whole(tmp_path):
    require(shutil.which("ffprobe"), "needs ffmpeg")
    path, frames = tmp_path / "long.wav", 2**32 // 12 + 5000
    writer = WavWriter(path, RATE, 3)
    writer.resize(frames - len(NOISE))  # a hole, which takes no space
    writer.write(NOISE)
    writer.close()
    np.testing.assert_array_equal(soundfile.read(path, start=frames - len(NOISE), dtype="float32")[0], NOISE)
    probe = ["ffprobe", "-v", "error", "-show_entries", "stream=duration_ts", "-of", "csv=p=0"]
    assert int(subprocess.check_output([*probe, path])) == frames
    path.unlink()


def test_a_source_that_is_renamed_stays_one_speaker(tmp_path):
    session, turn = Session(tmp_path, RATE, {}, sources=1), np.zeros((2 * RATE, 1), np.float32)
    turn[: RATE // 2] = np.random.default_rng(0).uniform(-1, 1, (RATE // 2, 1))
    for name in ("", "A", "Ann B"):
        session.details = {"names": [name]}
        session.write(Block(len(turn), None, turn, activity=np.float32(turn != 0)))
    session.close()
    assert (tmp_path / "labels.txt").read_text().splitlines() == [
        f"{t}.000\t{t}.500\tAnn B" for t in (0, 2, 4)
    ]
    assert [line.split()[7] for line in (tmp_path / "activity.rttm").read_text().splitlines()] == [
        "Ann_B"
    ] * 3


def test_a_turn_does_not_run_on_through_a_gap(tmp_path):
    session, turn = Session(tmp_path, RATE, {}, sources=1), np.ones((RATE, 1), np.float32)
    speech = Block(RATE, None, turn, activity=turn)
    for block in (speech, Block(RATE, None, None, "device lost"), speech):
        session.write(block)
    session.close()
    assert (tmp_path / "labels.txt").read_text() == "0.000\t1.000\tsource-1\n2.000\t3.000\tsource-1\n"
