"""Array profiles and directions, from the command line. A sound server's source stands in for each array."""

import io
import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from rich.console import Console

from benchmarks.directions import mixture_from
from rtbss import demo
from rtbss.cli.meters import _meters
from rtbss.host.builder import build_engine, inputs
from rtbss.host.config.arrays import built_in_arrays, load_array, recognise
from rtbss.host.config.options import InputSpec, RunOptions
from rtbss.io.device.devices import Device
from tests.manual import ROOT, example
from tests.servers import pactl
from tests.support import session_of

RATE = 16_000
RESPEAKER = "alsa_input.usb-SEEED_ReSpeaker_4_Mic_Array__UAC1.0_-00.multichannel-input"
SEATS = np.degrees(np.arctan2(demo.SEATS[:2, 1], demo.SEATS[:2, 0]))
BRIEFLY = ("--preset", "thru", "--duration", 0.2)


@pytest.fixture(autouse=True)
def meeting(scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("meeting.wav", scene.mixture[: 5 * RATE], RATE, "FLOAT")
    Path("table.toml").write_text(example("arrays.md", "positions = "))


@pytest.fixture
def respeaker(virtual_audio, monkeypatch):
    def plug_in(channels):
        virtual_audio(6, 48_000)
        pactl("load-module", "module-null-source", f"source_name={RESPEAKER} channels={channels} rate=48000")
        monkeypatch.setenv("PULSE_SOURCE", RESPEAKER)

    return plug_in


def documented(cli, fragment):
    result = cli(*shlex.split(example("arrays.md", fragment))[1:])
    assert result.returncode == 0, result.stderr
    return result


def device(name, channels=8):
    return Device(3, name, "ALSA", channels, 0, 44_100, False, False)


@pytest.mark.parametrize(
    ("name", "profile"),
    [
        ("ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)", "respeaker-usb-4"),
        ("reSpeaker XVF3800 4-Mic Array: USB Audio (hw:2,0)", "respeaker-xvf3800"),
        ("seeed-8mic-voicecard: - (hw:1,0)", "respeaker-6"),
        ("micArray RAW SPK: USB Audio (hw:2,0)", "uma-8"),
        ("USB Camera-B4.09.24.1: Audio (hw:1,0)", "playstation-eye"),
        ("seeed-2mic-voicecard", None),
        ("HDA Intel PCH: ALC897 Analog (hw:0,0)", None),
    ],
)
def test_devices_are_recognised_by_name(name, profile):
    assert recognise(device(name)) == (profile and load_array(profile))


def test_the_manual_lists_what_the_profiles_hold(cli):
    rows = (ROOT / "docs" / "arrays.md").read_text().splitlines()
    listing = documented(cli, "rtbss arrays").stdout
    for array in built_in_arrays():
        (row,) = [row for row in rows if row.startswith(f"| `{array.name}`")]
        microphones = f"{array.microphones[0] + 1}-{array.microphones[-1] + 1}"
        assert f"| {array.channels} at {array.samplerate // 1000} kHz | {microphones}" in row
        assert row.endswith("| yes |") == bool(array.positions)
        assert array.name in listing


def test_plain_live_takes_the_profiles_rate_and_channels_and_says_so(respeaker, cli):
    respeaker(6)
    result = cli("live", "--record", "take", *BRIEFLY)
    assert "Recognised the ReSpeaker USB 4-Mic" in result.stderr
    session = session_of(Path("take"))
    assert (session["samplerate"], session["channels"]) == (RATE, [2, 3, 4, 5])
    assert session["directions"] == [None] * 4
    devices = json.loads(cli("devices", "--json").stdout)
    assert [row["array"] for row in devices if row["name"] == "pulse"] == ["respeaker-usb-4"]


def test_the_user_overrides_a_profile(respeaker, cli):
    respeaker(6)
    assert "channel(s) 1,2 at 8000 Hz" in cli("live", "--channels", "1,2", "--rate", 8000, *BRIEFLY).stderr
    assert "1,2,3,4,5,6 at 48000 Hz" in cli("live", "--array", "none", *BRIEFLY).stderr


def test_one_channel_firmware_is_told_why_it_cannot_separate(respeaker, cli):
    respeaker(1)
    result = cli("live", *BRIEFLY)
    assert result.returncode == 2
    assert "6-channel firmware" in result.stderr
    assert cli("live", "--channels", 1, *BRIEFLY).returncode == 0


def test_an_array_that_is_not_the_default_is_pointed_out(virtual_audio, monkeypatch):
    virtual_audio()
    monkeypatch.setattr(inputs, "list_devices", lambda: [device("micArray RAW SPK")])
    assert "--device 3" in inputs.pick_input(RunOptions()).events[0].text


def test_a_device_that_hides_its_channel_count_is_opened_as_its_profile_says(monkeypatch):
    hiding = replace(device("ReSpeaker 4 Mic Array", 128), inputs_known=False)
    monkeypatch.setattr(inputs, "find_device", lambda *_: hiding)
    choice = inputs.pick_input(RunOptions(InputSpec("device", "ReSpeaker")))
    assert (choice.input.channels, choice.channels) == (6, [1, 2, 3, 4])


def test_positions_follow_the_picked_channels():
    array = load_array("respeaker-usb-4")
    picked, positions = array.pick([3, 1], 6, "it")
    assert (picked, positions.tolist()) == ([3, 1], [[0.032, 0, 0], [-0.032, 0, 0]])
    assert array.pick([0, 1, 2], 6, "it")[1] is None
    assert array.pick([1], 6, "it")[1] is None
    assert array.pick(None, 4, "it")[0] == [0, 1, 2, 3]


def test_a_file_with_an_arrays_whole_stream_gives_directions(cli):
    positions = np.array(load_array("respeaker-usb-4").positions)
    microphones = mixture_from(np.array([100, 230]), positions, 0.3, np.random.default_rng(0))
    soundfile.write("meeting.wav", np.pad(microphones, ((0, 0), (1, 1))), RATE, "FLOAT")
    result = documented(cli, "--array respeaker-usb-4")
    session = session_of(Path("talkers"))
    assert session["channels"] == [2, 3, 4, 5]
    assert sorted(session["directions"]) == pytest.approx([100, 230], abs=10)
    assert f"source 2 at {session['directions'][1]:.0f} degrees" in result.stderr


def test_live_shows_and_records_directions(cli, scene):
    soundfile.write("meeting.wav", scene.mixture, RATE, "FLOAT")
    result = documented(cli, "--array table.toml")
    directions = session_of(Path("take"))["directions"]
    assert sorted(directions) == pytest.approx(SEATS, abs=10)
    assert f"source 1 at {directions[0]:.0f} degrees" in result.stderr


def test_snapshots_and_meters_have_directions_with_any_separator():
    choice = inputs.from_demo([demo.demo_scene(1.5, talkers=1).mixture], RunOptions())
    with build_engine(RunOptions(preset="sos", sources=1), choice) as engine:
        reading = engine.snapshot.readings["array.direction"]
        assert (reading.name, reading.kind, reading.unit) == ("direction", "per-output", "degrees")
        assert np.isnan(reading.values).tolist() == [True]
        engine.start()
        assert engine.wait(120)
        engine.stop()
        (degrees,) = engine.snapshot.readings["array.direction"].values
        console = Console(file=io.StringIO(), width=120)
        console.print(_meters(engine))
    assert degrees == pytest.approx(SEATS[0], abs=10)
    assert f"at {degrees:3.0f} degrees" in console.file.getvalue()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("positions = [", "not TOML"),
        ("format = 2", "Upgrade rtbss"),
        ("position = []", "Did you mean 'positions'"),
        ("description = 'x'", "needs microphones"),
        ("microphones = [1, 2]", "text in quotes"),
        ("positions = [[0, 0], [1]]", "[x, y]"),
        ("positions = [[0, 0], [32, 0]]", "in metres"),
        ("positions = [[0, 0], [nan, 0]]", "in metres"),
        ("positions = [[0, 0, 0], [0, 0, 1]]", "differ in x or y"),
        ("positions = [[0, 0], [1, 0]]", "Pick as many with --channels"),
        ("positions = [[0, 0], [1, 0]]\nmicrophones = '1-3'", "3 microphones and 2 positions"),
        ("microphones = '1-3'\nchannels = 2", "no channel 3"),
        ("microphones = '1-3'\nsamplerate = 0", "sample rate"),
        ("microphones = '3-7'", "needs 7"),
    ],
)
def test_a_bad_profile_is_refused_with_the_cure(cli, text, complaint):
    Path("bad.toml").write_text(text)
    result = cli("separate", "meeting.wav", "-o", "out", "--array", "bad.toml")
    assert result.returncode == 2
    assert complaint in result.stderr
    assert not Path("out").exists()


def test_an_unknown_profile_gets_the_nearest_name(cli):
    assert "Did you mean 'uma-8'" in cli("separate", "meeting.wav", "-o", "out", "--array", "uma8").stderr
    assert "Check the path" in cli("separate", "meeting.wav", "-o", "out", "--array", "no.toml").stderr
