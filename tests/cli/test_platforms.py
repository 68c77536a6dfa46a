"""What Windows and macOS do in their own way, and must come to the same. scripts/test-wine runs these."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from rtbss.io.blocks import Block
from rtbss.io.record.session import Session
from tests.support import read, session_of, wait_until

RATE = 16_000
IS_WINDOWS = sys.platform == "win32"


@pytest.fixture
def playing(tmp_path):
    soundfile.write(tmp_path / "in.wav", np.random.default_rng(0).normal(0, 0.1, (120 * RATE, 2)), RATE)
    return "live", "--input", tmp_path / "in.wav", "--preset", "thru", "--record", tmp_path / "take"


def test_a_recording_goes_on_and_is_finished_while_another_program_holds_its_files(tmp_path):
    sound = np.full((RATE, 1), 0.5, np.float32)
    session = Session(tmp_path, RATE, {}, sources=1, input_channels=1, encoding="flac")
    with (tmp_path / "session.json").open(), (tmp_path / "input.wav").open("rb"):
        wait_until(lambda: session.write(Block(RATE, sound, sound)) or session_of(tmp_path)["frames"])
        session.close()
    assert session_of(tmp_path)["complete"]
    assert len(soundfile.read(tmp_path / "input.flac")[0]) == session_of(tmp_path)["frames"]


def test_a_closed_pipe_ends_the_run_as_a_success(spawn, playing, tmp_path):
    process = spawn(*playing, "--output", "-")
    assert process.stdout.read(10_000).startswith(b"RIFF")
    process.stdout.close()
    assert process.wait(60) == 0
    assert session_of(tmp_path / "take")["complete"]


def test_ctrl_break_finishes_the_files_as_ctrl_c_does(playing, tmp_path):
    """The program raises the signal itself, since a test has no console from which to send it."""
    program = f"""if True:
        import os, signal, threading, time
        from rtbss.cli.main import main
        def wait_for_key():
            while not os.path.exists("key"):
                time.sleep(0.05)
            signal.raise_signal({int(signal.SIGBREAK if IS_WINDOWS else signal.SIGINT)})
        threading.Thread(target=wait_for_key, daemon=True).start()
        main()
    """
    command = [sys.executable, "-c", program, *map(str, playing)]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        assert any(b"Listening" in line for line in process.stderr)
        (tmp_path / "key").touch()
        messages = process.communicate(timeout=60)[1]
    assert process.returncode == 0, messages
    assert session_of(tmp_path / "take")["complete"]


@pytest.mark.skipif(not IS_WINDOWS, reason="needs Windows with a microphone; see scripts/test-wine")
def test_windows_lists_each_device_once_and_records_through_wasapi(cli, tmp_path):
    rows = json.loads(cli("devices", "--json").stdout)
    assert {row["api"] for row in rows} == {"Windows WASAPI"}
    flags = "--preset", "thru", "--array", "none", "--duration", 1, "--monitor", "default"
    result = cli("live", *flags, "--record", tmp_path)
    assert result.returncode == 0, result.stderr
    assert session_of(tmp_path)["frames"] == session_of(tmp_path)["samplerate"]
    assert read(tmp_path / "input.wav").any()


def test_a_microphone_that_gives_only_zeros_is_blamed_on_permission_on_macos(virtual_audio):
    """The run is too short for the engine's own check, which comes after 3 s."""
    virtual_audio()
    program = """if True:
        import sys, numpy, rtbss.dsp
        real, sys.platform = sys.platform, "darwin"
        import rtbss.dsp.health
        sys.platform = real
        from rtbss.cli.main import main
        main()
    """
    command = [sys.executable, "-c", program, "live", "--preset", "sos", "--duration", "0.2"]
    said = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stderr
    assert said.count("The input is silent") == 1
    assert "Privacy & Security" in said
