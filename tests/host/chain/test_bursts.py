"""The output guard, on every route."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter1d

import rtbss
from rtbss.dsp.guard import OutputGuard
from rtbss.host.chain.bursts import is_guarded
from rtbss.host.config.presets import preset_names
from rtbss.plugins.sos import Sos
from tests.support import read, session_of

RATE = 8000
LEVELS = (0, 1e-3, 1)


def jumping(rng, signals, steps):
    """Each source starts, stops, is exactly zero and jumps by 60 dB, at random moments."""
    edges = np.sort(rng.integers(len(signals), size=steps))
    gains = rng.choice(LEVELS, (steps + 1, signals.shape[1]))
    gains[-1] = 1
    return (signals * gains[np.searchsorted(edges, np.arange(len(signals)))]).astype(np.float32)


def assert_within_6_db(inputs, outputs, behind, ahead=0):
    size = behind + ahead + 1
    peaks = maximum_filter1d(np.abs(inputs).max(axis=1), size, mode="constant", origin=behind - size // 2)
    assert (np.abs(outputs).max(axis=1) <= 10 ** (6 / 20) * peaks).all()


@given(st.integers(0, 2**32), st.sampled_from([1.0, 3.0, 1e6, 1e30]))
def test_no_output_passes_the_recent_peak_however_the_blocks_are_cut(seed, gain):
    rng = np.random.default_rng(seed)
    inputs, outputs = (jumping(rng, rng.standard_normal((3000, count)), 8) for count in (2, 3))
    outputs *= np.float32(gain)
    whole = OutputGuard(3, RATE, 100).process(inputs, outputs)[0]
    assert_within_6_db(inputs, whole, 200)
    guard, cuts = OutputGuard(3, RATE, 100), np.sort(rng.integers(3000, size=9))
    blocks = zip(np.split(inputs, cuts), np.split(outputs, cuts), strict=True)
    np.testing.assert_array_equal(np.concatenate([guard.process(*pair)[0] for pair in blocks]), whole)


@given(st.integers(0, 2**32))
def test_it_changes_no_sample_of_outputs_that_follow_the_input(seed):
    rng = np.random.default_rng(seed)
    inputs = jumping(rng, rng.standard_normal((3 * RATE, 2)), 8)
    outputs = 1.9 * np.pad(inputs, ((500, 0), (0, 0)))[:-500]
    limited, burst = OutputGuard(2, RATE, RATE).process(inputs, outputs)
    np.testing.assert_array_equal(limited, outputs)
    assert burst == 0


@pytest.mark.parametrize("preset", [name for name in preset_names() if name not in ("thru", "meeting")])
def test_every_separator_stays_within_6_db_of_its_input(scene, preset):
    rng = np.random.default_rng(list(preset.encode()))
    voices = jumping(rng, scene.voices[: 8 * RATE : 2], 6)
    mixture = (voices @ rng.normal(0, 0.3, (2, 1 if "isnmf" in preset else 2))).astype(np.float32)
    with rtbss.Stream(RATE, mixture.shape[1], preset) as stream:
        assert any(is_guarded(instance.plugin) for instance in stream._chain.instances)
        assert_within_6_db(mixture, stream.process(mixture), 2 * (RATE + stream.latency))
    assert_within_6_db(mixture, rtbss.separate(mixture, RATE, preset), 3 * RATE, RATE)


@pytest.mark.parametrize("preset", ["room", "sos", "meeting"])
def test_in_ordinary_use_it_never_acts(scene, caplog, preset):
    rtbss.Stream(16_000, 4, preset).process(scene.mixture[:64_000])
    rtbss.separate(scene.mixture[:64_000], 16_000, preset)
    assert [record for record in caplog.records if record.event.kind == "burst"] == []


@pytest.mark.parametrize("route", [("separate", "-o"), ("separate", "--live", "-o"), ("live", "--record")])
def test_a_burst_is_turned_down_and_reported(cli, monkeypatch, tmp_path, route):
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, (RATE // 2, 2))
    soundfile.write(path := tmp_path / "in.wav", noise, RATE, "FLOAT")
    monkeypatch.setattr(Sos, "process", lambda self, block: 1000 * block)
    monkeypatch.setattr(Sos, "render", lambda self, recording: iter([1000 * recording[:]]))
    result = cli(*route, tmp_path / "out", *["--input"] * (route[0] == "live"), path, "--preset", "sos")
    assert (result.returncode, result.stderr.count("'sos' gave a burst 60 dB above")) == (0, 1), result.stderr
    assert 0.1 < np.abs(read(tmp_path / "out" / "source-1.wav")).max() < 0.2
    assert [event["kind"] for event in session_of(tmp_path / "out")["events"]].count("burst") == 1
