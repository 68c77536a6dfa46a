"""`--virtual-mics`, recorded with parec from PulseAudio and from PipeWire."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtbss.io.device import virtual
from rtbss.io.device.virtual import VirtualMicrophones
from tests.manual import example
from tests.servers import pactl, pipewire, running
from tests.support import wait_until

RATE = 16_000
PITCHES = (500, 1300)
NAMES = ["rtbss_source_1", "rtbss_source_2"]


@pytest.fixture
def start(spawn, tmp_path):
    """Starts rtbss on a tone in each channel, and waits for its microphones."""
    tones = 0.25 * np.sin(2 * np.pi * np.outer(np.arange(120 * RATE) / RATE, PITCHES))
    soundfile.write(tmp_path / "tones.wav", tones, RATE)

    def start():
        process = spawn("live", "--input", tmp_path / "tones.wav", "--preset", "thru", "--virtual-mics")
        line = process.stderr.readline()
        assert b"can now record" in line, line
        return process

    return start


def microphones():
    return sorted(word for word in pactl("list", "short", "sources").split() if "_source_" in word)


def recorded(name, path, seconds=1):
    formats = ["--raw", "--format=float32le", "--channels=1", f"--rate={RATE}", "--latency-msec=30"]
    with path.open("wb") as file, running("parec", "-d", name, *formats, stdout=file):
        wait_until(lambda: np.count_nonzero(np.fromfile(path, np.float32)) > seconds * RATE)
    return np.fromfile(path, np.float32)


def test_each_source_is_a_microphone_until_the_run_ends(server, start, tmp_path):
    process = start()
    assert microphones() == NAMES
    assert "Description: rtbss source 2\n" in pactl("list", "sources")
    for name, pitch in zip(NAMES, PITCHES, strict=True):
        audio = recorded(name, tmp_path / name)
        assert np.abs(np.fft.rfft(audio)).argmax() * RATE / len(audio) == pytest.approx(pitch, abs=30)
        assert np.percentile(np.abs(audio), 99) == pytest.approx(0.25, abs=0.02)
    folder = Path(pactl("list", "short", "modules").split('file="')[1].split('"')[0]).parent
    assert folder.is_dir()
    process.terminate()
    assert process.wait(60) == 0
    assert microphones() == []
    assert not folder.exists()


def test_the_next_start_removes_those_of_a_crash_and_spares_those_in_use(server, start):
    crashed = start()
    crashed.kill()
    crashed.wait()
    assert microphones() == NAMES
    first, second = start(), start()
    assert microphones() == ["rtbss2_source_1", "rtbss2_source_2", *NAMES]
    for process in (first, second):
        process.terminate()
        process.wait(60)
    assert microphones() == []


def test_a_stalled_server_never_holds_the_sound_up_and_then_gets_only_the_latest(virtual_audio, tmp_path):
    server = virtual_audio().server
    default = pactl("get-default-source")
    microphone = VirtualMicrophones(1, RATE)
    try:
        assert pactl("get-default-source") == default
        server.send_signal(signal.SIGSTOP)
        for tenth in range(1, 601):
            microphone.play(np.full((RATE // 10, 1), tenth / 600, np.float32))
        (pipe,) = microphone._pipes
        unread = np.frombuffer(os.read(pipe, 1 << 20), np.float32)
    finally:
        server.send_signal(signal.SIGCONT)
        microphone.close()
    assert unread[-1] == 1
    assert len(unread) <= 0.3 * RATE


def test_stale_sound_is_drained_at_high_rates_and_in_a_folder_of_any_name(
    virtual_audio, monkeypatch, tmp_path
):
    server = virtual_audio().server
    (folder := tmp_path / "a \"quoted' folder").mkdir()
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder))
    microphone = VirtualMicrophones(1, 192_000)
    try:
        assert microphones() == NAMES[:1]
        server.send_signal(signal.SIGSTOP)
        for hundredth in range(1, 201):
            microphone.play(np.full((1920, 1), hundredth / 200, np.float32))
        unread = np.frombuffer(os.read(microphone._pipes[0], 1 << 20), np.float32)
    finally:
        server.send_signal(signal.SIGCONT)
        microphone.close()
    assert unread[-1] == 1
    assert unread[0] > 0.85


def test_a_pipewire_whose_pipes_are_slow_gets_its_microphones_from_a_sink(monkeypatch, tmp_path):
    assert [virtual._has_slow_pipes(f"PipeWire {v}") for v in ("0.3.65", "0.3.80", "1.2.7")] == [0, 1, 1]
    monkeypatch.setattr(virtual, "_SLOW_PIPES_SINCE", (0,))
    with pipewire(monkeypatch), closing(VirtualMicrophones(2, RATE)) as made:
        assert wait_until(lambda: microphones() == NAMES)
        with ThreadPoolExecutor(1) as pool:
            heard = pool.submit(recorded, NAMES[1], tmp_path / "second", 0.3)
            while not heard.done():
                made.play(np.tile(np.float32([0.125, 0.25]), (RATE // 100, 1)))
                time.sleep(0.01)
        assert np.median(heard.result()[heard.result() != 0]) == pytest.approx(0.25, abs=0.01)
        monkeypatch.setattr(virtual, "_is_abandoned", lambda folder: True)
        virtual.remove_abandoned()
        wait_until(lambda: "rtbss" not in pactl("list", "short", "sources"))


def test_without_a_server_it_says_what_is_needed_and_records_nothing(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PULSE_SERVER", f"unix:{tmp_path}/none")
    soundfile.write(tmp_path / "in.wav", np.zeros((RATE, 2)), RATE)
    arguments = ["--input", tmp_path / "in.wav", "--preset", "thru", "--record", tmp_path / "out"]
    result = cli("live", *arguments, "--virtual-mics")
    assert result.returncode in (1, 2)
    assert "Linux" in result.stderr or "pipewire-pulse" in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_manuals_commands_record_a_separated_voice(virtual_audio, spawn, scene, tmp_path):
    array = virtual_audio()
    process = spawn(*example("outputs.md", "--virtual-mics").split()[1:])
    assert b"is no microphone" in process.stderr.readline()  # the virtual array is a sink's monitor
    assert b"can now record" in process.stderr.readline()
    array.play(scene.mixture)
    with running(*example("outputs.md", "parec").split(), cwd=tmp_path):
        path = tmp_path / "talker.wav"
        wait_until(lambda: path.exists() and np.count_nonzero(np.fromfile(path, np.uint8)) > RATE)
    process.terminate()
    assert process.wait(60) == 0
    assert soundfile.read(path)[0].std() > 1e-3
