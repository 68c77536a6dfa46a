import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtbss
from rtbss.host.config.presets import Preset, Step

RATE = 16_000


def preset(*names):
    return Preset("test", "", tuple(Step(name, f"{name}{k or ''}") for k, name in enumerate(names)))


def through(audio, cuts, name):
    with rtbss.Stream(RATE, audio.shape[1], name) as stream:
        blocks = np.split(audio, sorted(cuts))
        outputs = [stream.process(block) for block in blocks]
    assert [len(out) for out in outputs] == [len(block) for block in blocks]
    return np.concatenate(outputs)


@pytest.mark.parametrize("name", ["room", "sos"])
def test_the_output_depends_neither_on_the_cuts_nor_on_later_input(scene, name):
    audio, rng = scene.mixture[: 3 * RATE], np.random.default_rng(0)
    whole = through(audio, [], name)
    assert np.abs(whole[-RATE:, 0] - whole[-RATE:, 1]).max() > 0.01, "it has learned nothing"
    np.testing.assert_array_equal(through(audio, [0, 1, 1, *rng.integers(len(audio), size=300)], name), whole)
    moment = 2 * RATE + 7
    other = np.concatenate([audio[:moment], rng.standard_normal((RATE, 4), np.float32)])
    np.testing.assert_array_equal(through(other, [], name)[:moment], whole[:moment])


@given(st.lists(st.integers(0, 1000), max_size=12))
def test_any_cuts_give_the_same_samples(cuts):
    audio = np.random.default_rng(0).standard_normal((1000, 2), np.float32)
    np.testing.assert_array_equal(through(audio, cuts, "sos"), through(audio, [], "sos"))


def test_the_latency_of_a_chain_is_true_and_separate_takes_it_out(test_plugins):
    audio = np.random.default_rng(0).standard_normal((1000, 2), np.float32)
    chain, params = preset("delay", "delay"), {"delay1.frames": 7}
    with rtbss.Stream(RATE, 2, chain, params=params) as stream:
        assert stream.latency == 100 + 7 + 2 * 47
        np.testing.assert_array_equal(stream.process(audio)[stream.latency :], audio[: -stream.latency])
    np.testing.assert_array_equal(rtbss.separate(audio, RATE, chain, params=params), audio)


def test_a_model_takes_effect_as_late_as_it_would_live(test_plugins):
    with rtbss.Stream(RATE, 1, preset("counter")) as stream:
        out = stream.process(np.zeros((400, 1), np.float32))[stream.latency :, 0]
    assert np.flatnonzero(np.diff(out)).tolist() == [129, 229, 329]
    assert np.unique(out).tolist() == [0, 100, 200, 300]


@pytest.mark.parametrize("name", ["room", "sos", "thru"])
@pytest.mark.parametrize("frames", [0, 1, 100, 2 * RATE])
def test_silence_gives_silence(name, frames):
    silence = np.zeros((frames, 2), np.float32)
    np.testing.assert_array_equal(rtbss.separate(silence, RATE, name), silence)
    np.testing.assert_array_equal(through(silence, [], name), silence)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mixture": np.zeros(100, np.float32)}, r"\(frames, channels\)"),
        ({"mixture": np.zeros((2, 1000), np.float32)}, "Transpose"),
        ({"mixture": np.zeros((100, 2), np.int16)}, "floating point"),
        ({"samplerate": 0}, "sample rate"),
        ({"sources": 0}, "number of sources"),
        ({"sources": 3}, "fewer sources"),
        ({"preset": "sos", "sources": "auto"}, "cannot count"),
        ({"params": {"room.memry": 5}}, "Did you mean 'memory'"),
        ({"params": {"room.dereverb": 2}}, "from 0 up to 1"),
        ({"params": {"sos.window": 64}}, "Choose from: room"),
        ({"model": "missing.npz"}, "Check the path"),
        ({"examples": {1: np.zeros((9, 1))}}, "does not learn from examples"),
    ],
)
def test_a_mistake_is_named(arguments, words):
    usual = {"mixture": np.zeros((100, 2), np.float32), "samplerate": RATE, "preset": "room"}
    with pytest.raises(rtbss.Error, match=words):
        rtbss.separate(**usual | arguments)


@pytest.mark.parametrize("fault", ["raise", "nan", "shape", "learn"])
def test_a_failing_plugin_is_named(test_plugins, fault):
    stream = rtbss.Stream(RATE, 1, preset("faulty"), params={"faulty.fault": fault})
    with pytest.raises(rtbss.Error, match="'faulty' failed"):
        stream.process(np.ones((RATE, 1), np.float32))


@pytest.mark.parametrize(("fault", "words"), [("nan", "NaN"), ("shape", r"\(9,\)"), ("wide", r"\(9, 4\)")])
def test_a_bad_whole_file_result_is_named(test_plugins, fault, words):
    with pytest.raises(rtbss.Error, match=f"'faulty' failed.*{words}"):
        rtbss.separate(np.ones((9, 2), np.float32), RATE, preset("faulty"), params={"faulty.fault": fault})


def test_a_plugin_cannot_change_the_callers_array(test_plugins):
    audio = np.ones((9, 2), np.float32)
    assert rtbss.Stream(RATE, 2, preset("scribbler")).process(audio).sum() == -18
    assert rtbss.separate(audio, RATE, preset("scribbler")).sum() == -18
    assert audio.sum() == 18


def test_only_well_formed_readings_are_passed_on(test_plugins):
    assert list(rtbss.Stream(RATE, 1, preset("faulty")).readings()) == ["faulty.calls", "verdict.separation"]
