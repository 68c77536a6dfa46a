import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtbss
from rtbss.host.config.presets import Preset, Step, load_preset, save_preset
from rtbss.host.loader.ladspa.library import effects_in
from rtbss.host.loader.registry import load_plugin
from tests.support import read, require

FOLDER = Path("/usr/lib/ladspa")
RATE = 16_000
NOISE = (0.05 * np.random.default_rng(0).standard_normal((4000, 3))).astype(np.float32)


@pytest.fixture(autouse=True)
def _effects():
    require(
        (FOLDER / "amp.so").exists() and (FOLDER / "sc4m_1916.so").exists(), "needs ladspa-sdk, swh-plugins"
    )


def alone(name, **params):
    return Preset("test", "", (Step(f"ladspa:{name}", "fx").with_params(params),))


def test_each_source_sounds_as_it_does_alone_in_the_reference_host(tmp_path):
    out = rtbss.separate(NOISE, RATE, alone("filter:lpf", cutoff_frequency=700))
    for source in range(3):
        soundfile.write(tmp_path / "in.wav", NOISE[:, source], RATE)
        command = [
            "applyplugin",
            tmp_path / "in.wav",
            tmp_path / "out.wav",
            FOLDER / "filter.so",
            "lpf",
            "700",
        ]
        subprocess.run(command, check=True, capture_output=True)
        np.testing.assert_allclose(out[:, source], read(tmp_path / "out.wav")[:, 0], atol=1e-4)


def test_a_stereo_effect_runs_per_source_too():
    np.testing.assert_array_equal(rtbss.separate(NOISE, RATE, alone("amp:amp_stereo", gain=2)), 2 * NOISE)


def test_a_port_changes_while_sound_runs():
    with rtbss.Stream(RATE, 3, alone("amp:amp_mono")) as stream:
        late = stream.latency
        np.testing.assert_array_equal(stream.process(NOISE)[late:], NOISE[:-late])
        stream.set("fx.gain", "0.5")
        np.testing.assert_array_equal(stream.process(NOISE)[late:], NOISE[:-late] / 2)


def test_reported_latency_is_taken_out_of_files():
    np.testing.assert_allclose(
        rtbss.separate(NOISE, RATE, alone("fast_lookahead_limiter_1913")), NOISE, atol=1e-4
    )


def test_control_outputs_are_readings_per_source():
    with rtbss.Stream(RATE, 3, alone("sc4m_1916", threshold_level=-30, ratio=10, attack_time=2)) as stream:
        stream.process(NOISE * [10, 0.01, 0.01])
        loud, *quiet = stream.readings()["fx.gain_reduction"].values
    assert loud < -10 < min(quiet)


def test_ports_become_parameters_with_their_ranges():
    ports = {parameter.name: parameter for parameter in load_plugin("ladspa:sc4m_1916").parameters}
    attack = ports["attack_time"]
    assert (attack.minimum, attack.default, attack.maximum, attack.unit) == (1.5, 101.125, 400, "ms")
    (cutoff,) = load_plugin("ladspa:filter:lpf").parameters
    assert (cutoff.default, cutoff.maximum, cutoff.unit) == (440, 24_000, "Hz")
    assert type(load_plugin("ladspa:lowpass_iir_1891").parameters[1].default) is int


def test_every_effect_of_both_packages_loads_or_is_refused_as_a_generator():
    loaded = 0
    for path in [FOLDER / "amp.so", FOLDER / "sine.so", *FOLDER.glob("*_1[0-9][0-9][0-9].so")]:
        for label in effects_in(path):
            try:
                loaded += bool(load_plugin(f"ladspa:{path}:{label}"))
            except rtbss.Error as error:
                assert "is no effect" in str(error)
    assert loaded > 100


def test_a_library_beside_its_preset_is_announced_and_saved_relative(tmp_path, caplog):
    shutil.copy(FOLDER / "amp.so", tmp_path / "mine.so")
    (tmp_path / "a.toml").write_text('[[chain]]\nplugin = "ladspa:./mine.so:amp_mono"\nparams = {gain = 3}')
    preset = load_preset(tmp_path / "a.toml")
    assert f"native library {str(tmp_path / 'mine.so')!r}" in caplog.text
    save_preset(preset, tmp_path / "b.toml")
    assert '"ladspa:./mine.so:amp_mono"' in (tmp_path / "b.toml").read_text()
    assert load_preset(tmp_path / "b.toml").chain == preset.chain


def test_ladspa_path_is_searched(tmp_path, monkeypatch):
    shutil.copy(FOLDER / "delay.so", tmp_path / "only_here.so")
    monkeypatch.setenv("LADSPA_PATH", str(tmp_path))
    assert load_plugin("ladspa:only_here").__name__ == "delay_5s"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ladspa:ampp", "Did you mean 'amp'"),
        ("ladspa:amp", "holds amp_mono, amp_stereo"),
        ("ladspa:amp:amp_mon", "Did you mean 'amp_mono'"),
        ("ladspa:noise", "is no effect"),
        ("ladspa:./missing.so", "There is no library"),
        (f"ladspa:{__file__}", "is not a LADSPA library"),
    ],
)
def test_a_wrong_name_gets_the_cure(cli, name, words):
    result = cli("plugins", "show", name)
    assert result.returncode == 2
    assert words in result.stderr


def test_a_default_that_follows_the_rate_is_worked_out_for_the_real_one():
    name = "lowpass_iir_1891"
    shown = load_plugin(f"ladspa:{name}").parameters[0].default
    out = rtbss.separate(NOISE, RATE, alone(name))
    scaled, as_shown = (
        rtbss.separate(NOISE, RATE, alone(name, cutoff_frequency=f"{cutoff}"))
        for cutoff in (shown * RATE / 48_000, shown)
    )
    np.testing.assert_allclose(out, scaled, atol=1e-4)
    assert np.abs(out - as_shown).max() > 0.01
