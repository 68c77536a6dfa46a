"""`rtbss doctor`, on a virtual array."""

import json
import re
import sys
import time
from importlib.util import find_spec

import numpy as np
import pytest

from rtbss.host.config.presets import preset_names
from rtbss.host.diagnostics import system as checkup
from rtbss.host.diagnostics.realtime import try_preset
from rtbss.host.diagnostics.signals import trial_sound
from rtbss.plugins.thru import Thru
from tests.manual import example
from tests.servers import pactl
from tests.support import require, wait_until

RATE = 16_000


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def sounding(array, audio):
    array.play(np.tile(audio, (120 * RATE // len(audio), 1)))
    wait_until(lambda: pactl("list", "short", "sink-inputs"))  # an idle sink would take the listener's rate
    listener = array.listen("array.monitor")
    wait_until(lambda: listener.heard().any())
    listener.stop()


def test_a_sound_array_passes_and_every_preset_gets_a_verdict(virtual_audio, cli, scene):
    sounding(virtual_audio(), scene.mixture)
    result = cli(*example("arrays.md", "rtbss doctor").split()[1:], "--duration", 0.5)
    assert result.returncode == 0, result.stdout
    assert "4 channel(s) at 16000 Hz" in result.stdout
    verdicts = dict(re.findall(r"Preset (\S+): (.*)", result.stdout))
    assert list(verdicts) == preset_names()
    # A busy machine may rightly find some too slow, but not all, and none may fail.
    assert any(verdict.startswith("Runs live") for verdict in verdicts.values())
    assert not re.search(r"(?m)^PROBLEM *Preset (?!.*(falls behind|slower than real time))", result.stdout)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_it_names_dead_duplicate_and_clipping_channels(virtual_audio, cli, rate):
    audio = np.random.default_rng(0).normal(0, 0.05, (RATE, 4))
    audio[:, 1], audio[:, 2], audio[:, 3] = 0, audio[:, 0], (40 * audio[:, 3]).clip(-1, 1)
    sounding(virtual_audio(), audio)
    result = cli("doctor", "--preset", "thru", "--duration", 1, "--rate", rate, "--json")
    assert result.returncode == 1
    problems = [f["text"].split(".")[0] for f in json.loads(result.stdout) if f["text"].startswith("Channel")]
    expected = ["Channel 2 is dead", "Channel 3 duplicates channel 1", "Channel 4 is clipping"]
    assert problems == expected, result.stdout


def test_a_device_that_does_not_exist_is_the_users_mistake(virtual_audio, cli):
    virtual_audio()
    result = cli("doctor", "--device", "nothing")
    assert result.returncode == 2
    assert "rtbss devices" in result.stderr


def test_without_portaudio_it_says_how_to_get_it_and_still_tries_the_presets(cli, monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    result = cli("doctor", "--preset", "thru", "--duration", 0.1)
    assert result.returncode == 1
    assert "libportaudio2" in result.stdout
    assert "Preset thru" in result.stdout


@pytest.mark.parametrize(("platform", "ok"), [("offscreen", True), ("missing", False)])
def test_qt_is_started_where_its_abort_does_no_harm(monkeypatch, tmp_path, platform, ok):
    require(find_spec("PyQt6") and find_spec("pyqtgraph"), "needs the gui extra")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    finding = checkup.check_qt()
    assert finding.ok is ok
    assert platform in finding.text


def test_a_preset_runs_live_only_if_it_keeps_up(monkeypatch):
    sound = trial_sound(0.5, RATE, 2)
    wait_until(lambda: try_preset("thru", sound, RATE, 2).runs_live)  # a busy machine may rightly say no
    assert try_preset("thru", sound, RATE, "auto").runs_live is None
    monkeypatch.setattr(Thru, "process", lambda self, block: time.sleep(4 * len(block) / RATE) or block)
    assert try_preset("thru", sound, RATE, 2).runs_live is False


def test_it_names_the_server_an_array_short_of_channels_and_a_muted_input(virtual_audio, cli):
    virtual_audio()
    pactl("load-module", "module-null-source", "source_name=ReSpeaker_4_Mic_Array channels=3")
    pactl("set-source-mute", "array.monitor", "1")
    result = cli("doctor", "--preset", "thru", "--duration", 0.1, "--json")
    found = {finding["subject"]: finding for finding in json.loads(result.stdout)}
    assert found["Sound server"]["text"].startswith("PulseAudio")
    assert "3 of its 6 channels" in found["Array"]["text"]
    assert "Pro Audio" in found["Array"]["text"]
    assert (found["Device"]["ok"], result.returncode) == (False, 1)
    assert "is muted" in found["Device"]["text"]
