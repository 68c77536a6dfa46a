"""The whole main job, and its faults, through PortAudio on a virtual array."""

import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from benchmarks.running import live
from benchmarks.scenes import talkers
from benchmarks.scores import sdr
from benchmarks.virtual_audio import SPEAKER_RATE
from tests.support import read, require, session_of, wait_until

RATE = 16_000
DEVICE = ("live", "--device", "pulse", "--rate", RATE)


def recorded(folder, seconds):
    return wait_until(lambda: session_of(folder)["frames"] >= seconds * RATE)


def recorded_more(folder, seconds):
    recorded(folder, session_of(folder)["frames"] / RATE + seconds)


def ended(process, how=signal.SIGINT):
    process.send_signal(how)
    messages = process.communicate(timeout=60)[1].decode()
    assert "Traceback" not in messages
    return messages


def ramp(frames, channels):
    """Every sample tells its own position."""
    return np.repeat((np.arange(1, frames + 1) / 2**22).astype(np.float32)[:, None], channels, axis=1)


def lengths(folder):
    return {len(read(path)) for path in folder.glob("*.wav")}


def test_real_voices_in_a_measured_room_come_out_as_their_own_recordings(
    corpus, virtual_audio, spawn, tmp_path
):
    scene = talkers(corpus, "medium2", ["near_A", "far_B"], seconds=16, seed=5)
    array = virtual_audio()
    process = spawn(*DEVICE, "--channels", "1-4", "--record", tmp_path)
    recorded(tmp_path, 0.2)
    array.play(scene.mixture).wait()
    recorded_more(tmp_path, 0.5)
    assert "preset room" in ended(process)
    assert process.returncode == 0

    session, heard = session_of(tmp_path), read(tmp_path / "input.wav")
    assert (session["format"], session["samplerate"], session["preset"]) == (1, RATE, "room")
    assert session["gaps"] == []
    assert 0 < session["latency_ms"] <= 8
    assert lengths(tmp_path) == {session["frames"]}
    start = heard.any(axis=1).argmax()
    played = slice(start, start + len(scene.mixture))
    np.testing.assert_array_equal(heard[played], scene.mixture)

    settled = slice(8 * RATE, None)
    outputs = np.hstack([read(tmp_path / f"source-{n}.wav")[played] for n in (1, 2)])
    streamed = sdr(scene.clean[settled], live(scene.mixture, RATE)[settled])
    assert streamed > 12
    assert sdr(scene.clean[settled], outputs[settled]) > streamed - 1.5


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_the_files_with_the_picked_channels(virtual_audio, spawn, tmp_path, how):
    array = virtual_audio(8)
    process = spawn(*DEVICE, "--preset", "thru", "--channels", "7,2", "--record", tmp_path)
    recorded(tmp_path, 0.1)
    array.play(np.tile(np.arange(1, 9) / 16, (20 * RATE, 1)))
    wait_until(lambda: read(tmp_path / "input.wav").any())
    ended(process, how)
    assert process.returncode == 0
    assert session_of(tmp_path)["complete"]
    assert lengths(tmp_path) == {session_of(tmp_path)["frames"]}
    assert read(tmp_path / "input.wav")[-1].tolist() == [7 / 16, 2 / 16]
    assert read(tmp_path / "source-2.wav")[-1] == 2 / 16


def test_a_killed_recording_opens_everywhere(virtual_audio, spawn, tmp_path):
    require(all(map(shutil.which, ("sox", "ffmpeg"))), "needs sox and ffmpeg")
    virtual_audio()
    process = spawn(*DEVICE, "--preset", "thru", "--record", tmp_path)
    recorded(tmp_path, 1.3)
    process.kill()
    process.wait()
    assert not session_of(tmp_path)["complete"]
    for name in ("input.wav", "source-4.wav"):
        samples = read(tmp_path / name)
        assert len(samples) >= session_of(tmp_path)["frames"]
        for command in (
            ["sox", name, "-t", "f32", "-"],
            ["ffmpeg", "-v", "error", "-i", name, "-f", "f32le", "-"],
        ):
            decoded = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
            assert (len(decoded.stdout), decoded.stderr) == (samples.nbytes, b"")


def test_the_monitor_plays_the_outputs_again_after_a_stop(virtual_audio, spawn, tmp_path):
    array = virtual_audio()
    speakers = array.listen()
    process = spawn(
        *DEVICE, "--preset", "thru", "--channels", "2", "--monitor", "pulse", "--record", tmp_path
    )
    recorded(tmp_path, 0.1)
    time_axis = np.arange(60 * RATE)[:, None] / RATE
    array.play(0.5 * np.sin(2 * np.pi * time_axis * [300, 1000, 2000, 3000]))

    def pitch():
        latest = speakers.heard()[-SPEAKER_RATE // 10 :]
        return latest.any() and latest.std() > 0.2 and 10 * np.abs(np.fft.rfft(latest)).argmax()

    assert wait_until(pitch) == pytest.approx(1000, abs=10)
    process.send_signal(signal.SIGSTOP)
    wait_until(lambda: not pitch())
    process.send_signal(signal.SIGCONT)
    assert wait_until(pitch) == pytest.approx(1000, abs=10)
    assert "monitor dropouts" in ended(process)


@pytest.mark.parametrize(
    ("channels", "rate", "pauses"),
    [(4, RATE, [0.1] * 4), (4, RATE, [10]), (8, 48_000, [5])],
    ids=["again and again", "for longer than the ring", "for longer than the server holds"],
)
def test_files_keep_their_timing_when_the_process_is_stopped(
    virtual_audio, spawn, tmp_path, channels, rate, pauses
):
    array = virtual_audio(channels, rate)
    process = spawn("live", "--device", "pulse", "--preset", "thru", "--record", tmp_path)
    recorded(tmp_path, 0.1)
    array.play(ramp(60 * rate, channels))
    wait_until(lambda: read(tmp_path / "input.wav").any())
    for pause in pauses:
        process.send_signal(signal.SIGSTOP)
        time.sleep(pause)
        process.send_signal(signal.SIGCONT)
        recorded_more(tmp_path, (pause + 1) * rate / RATE)
    messages = ended(process)

    heard = read(tmp_path / "input.wav")[:, 0]
    start, gaps = heard.nonzero()[0][0], session_of(tmp_path)["gaps"]
    errors = np.abs(heard[start:] * 2**22 - np.arange(1, len(heard) - start + 1))[heard[start:] > 0]
    assert errors[-1] <= (0.1 * rate if gaps else 0)
    assert (errors > 0.1 * rate).sum() < 0.5 * rate, "the gap is in the wrong place"
    assert (heard[start:] == 0).sum() == sum(gap["frames"] for gap in gaps)
    assert f"gaps {len(gaps)}" in messages.splitlines()[-2]


@pytest.mark.parametrize("silently", [False, True])
def test_it_goes_on_when_the_device_is_back(virtual_audio, spawn, tmp_path, silently):
    array = virtual_audio()
    process = spawn(*DEVICE, "--preset", "thru", "--record", tmp_path)
    recorded(tmp_path, 0.3)
    array.server.send_signal(signal.SIGSTOP) if silently else array.unplug()
    wait_until(lambda: session_of(tmp_path)["gaps"])
    array.server.send_signal(signal.SIGCONT) if silently else array.plug_in()
    array.play(np.full((60 * RATE, 4), 0.25))
    wait_until(lambda: read(tmp_path / "input.wav")[-RATE // 2 :].all())
    assert "stopped delivering" in ended(process)
    assert process.returncode == 0
    assert session_of(tmp_path)["gaps"][0]["cause"] == "device lost"
    assert lengths(tmp_path) == {session_of(tmp_path)["frames"]}


def test_a_device_that_stays_away_ends_the_run_with_its_files_whole(virtual_audio, spawn, tmp_path):
    array = virtual_audio()
    process = spawn(*DEVICE, "--preset", "thru", "--record", tmp_path, "--reconnect", 0.5)
    recorded(tmp_path, 0.3)
    array.unplug()
    assert b"did not come back" in process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert lengths(tmp_path) == {session_of(tmp_path)["frames"]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--device", "no such [mic]"), ["'no such [mic]'", "'pulse'", "rtbss devices"]),
        (("--device", "pulse", "--channels", "3-5"), ["no channel 5", "1-4"]),
        (("--device", "pulse", "--preset", "sos", "--sources", 5), ["5 sources", "fewer sources"]),
        (("--device", "pulse", "--preset", "thru", "--monitor", "nowhere"), ["'nowhere'", "'pulse'"]),
        (("--device", "pulse", "--rate", 12), ["sample rate", "4000"]),
    ],
)
def test_a_mistake_names_its_cause_and_cure_and_records_nothing(
    virtual_audio, cli, tmp_path, arguments, words
):
    virtual_audio()
    result = cli("live", *arguments, "--duration", 0.1, "--record", tmp_path / "take")
    assert result.returncode == 2
    assert all(word in result.stderr for word in words), result.stderr
    assert not (tmp_path / "take").exists()


def test_plain_live_takes_the_servers_own_channels_and_rate(virtual_audio, cli, tmp_path):
    virtual_audio(6, 32_000)
    assert cli("live", "--preset", "thru", "--duration", 0.25, "--record", tmp_path).returncode == 0
    assert read(tmp_path / "input.wav").shape == (8000, 6)
