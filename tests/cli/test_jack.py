"""Against jackd with its dummy driver, which runs at one rate only."""

import subprocess

import numpy as np
import pytest

from tests.manual import example, shell
from tests.servers import jack, running
from tests.support import read, session_of, wait_until


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with jack(monkeypatch, channels=4, samplerate=48_000):
        yield


def test_the_manuals_command_records_every_port_at_the_servers_rate(tmp_path):
    shell(example("outputs.md", "--device system").strip() + " --duration 1", tmp_path)
    session = session_of(tmp_path / "take")
    assert (session["samplerate"], session["frames"], session["complete"]) == (48_000, 48_000, True)
    assert read(tmp_path / "take" / "input.wav").shape == (48_000, 4)


def test_a_rate_that_the_server_refuses_is_reached_by_resampling(spawn, tmp_path):
    process = spawn("live", "--device", "system", "--rate", 16_000, "--preset", "thru", "--record", tmp_path)
    wait_until(lambda: session_of(tmp_path)["frames"])

    def port(fragment):
        ports = subprocess.run(["jack_lsp"], capture_output=True, text=True).stdout.splitlines()
        return next((name for name in ports if fragment in name), None)

    with running("jack_metro", "--bpm", "60", "--frequency", "1000", "--duration", "900"):
        wait_until(
            lambda: (
                subprocess.run(["jack_connect", wait_until(lambda: port("metro")), port(":in_0")]).returncode
                == 0
            )
        )
        wait_until(lambda: np.count_nonzero(read(tmp_path / "source-1.wav")) > 16_000)
        process.terminate()
        assert process.wait(60) == 0
    audio = read(tmp_path / "source-1.wav")[:, 0]
    assert session_of(tmp_path)["samplerate"] == 16_000
    assert np.abs(np.fft.rfft(audio)).argmax() * 16_000 / len(audio) == pytest.approx(1000, abs=20)


def test_the_manuals_command_makes_each_source_a_port(spawn, tmp_path):
    command = example("devices.md", "--output-device system").split()[1:]
    process = spawn(*command, "--preset", "thru", "--channels", "3,1")

    def connect(output, input):
        wait_until(
            lambda: not subprocess.run(["jack_connect", output, input], capture_output=True).returncode
        )

    def peaks():
        ports = ["PortAudio:out_0", "PortAudio:out_1"]
        subprocess.run(["jack_rec", "-f", tmp_path / "ports.wav", "-d", "1", *ports], capture_output=True)
        return np.abs(read(tmp_path / "ports.wav")).max(axis=0, initial=0)

    assert b"Listening" in process.stderr.readline()
    with running("jack_metro", "--bpm", "60", "--amplitude", "0.5", "--duration", "900"):
        connect("metro:60_bpm", "PortAudio:in_0")
        wait_until(lambda: peaks().tolist() == pytest.approx([0, 0.5], abs=0.01))
        process.terminate()
        assert process.wait(60) == 0
