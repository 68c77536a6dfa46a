import numpy as np
import pytest
from scipy import signal

import rtbss
from rtbss.demo import voice
from rtbss.host.config.presets import Preset, Step

RATE = 16_000


def alone(name):
    return Preset(name, "", (Step(name, name),))


def through(name, audio, **params):
    return rtbss.separate(audio, RATE, alone(name), params={f"{name}.{key}": params[key] for key in params})


def level(audio):
    return 10 * np.log10(np.mean(np.square(audio, dtype=float), axis=0) + 1e-30)


def speech(name, decibels, seconds=6):
    samples = voice(name, seconds * RATE)
    return samples * 10 ** ((decibels - level(samples)) / 20)


def noise(decibels, seconds=6):
    return np.random.default_rng(0).standard_normal(round(seconds * RATE)) * 10 ** (decibels / 20)


@pytest.mark.parametrize("cutoff", [10, 80, 1000])
def test_highpass_is_a_butterworth_filter(cutoff):
    audio = np.column_stack([noise(-20, 1) + 0.3, speech("john", -20, 1)])
    expected = signal.sosfilt(signal.butter(2, cutoff, "high", fs=RATE, output="sos"), audio, axis=0)
    np.testing.assert_allclose(through("highpass", audio, cutoff=cutoff), expected, atol=1e-5)


def test_moving_the_cutoff_lets_no_offset_through():
    offset = np.full((RATE, 1), 0.5)
    with rtbss.Stream(RATE, 1, alone("highpass")) as stream:
        stream.process(offset)
        stream.set("highpass.cutoff", 900)
        assert np.abs(stream.process(offset)).max() < 1e-6


def test_gate_leaves_sound_alone_and_turns_each_pause_down_by_its_depth():
    burst = np.concatenate([noise(-70, 1), noise(-30, 1), noise(-70, 1)])
    audio = np.column_stack([burst, noise(-30, 3)]).astype(np.float32)
    out = through("gate", audio, depth=40, hold=200, release=100)
    opened_and_held = slice(RATE + 80, 2 * RATE + RATE // 5)
    np.testing.assert_allclose(out[opened_and_held], audio[opened_and_held], rtol=1e-6)
    for pause in (slice(RATE), slice(-RATE // 2, None)):
        assert level(out[pause]) - level(audio[pause]) == pytest.approx([-40, 0], abs=0.1)


def test_agc_brings_a_quiet_and_a_loud_talker_to_the_target():
    audio = np.zeros((12 * RATE, 2))
    audio[: 6 * RATE, 0], audio[6 * RATE :, 1] = speech("john", -42), speech("cori", -14)
    out = through("agc", audio)
    assert level(out[: 6 * RATE, 0]) == pytest.approx(-23, abs=3)
    assert level(out[6 * RATE :, 1]) == pytest.approx(-23, abs=3)


def test_agc_turns_up_neither_silence_nor_noise_nor_a_leak():
    talker = speech("john", -20)
    audio = np.column_stack([talker, 0 * talker, noise(-65), talker * 10 ** (-15 / 20)])
    out = through("agc", audio)
    assert not out[:, 1].any()
    assert level(out[:, 2:]) == pytest.approx(level(audio[:, 2:]), abs=0.01)


def test_agc_drops_its_boost_in_a_pause_and_has_it_back_at_once():
    talk = speech("john", -42, 3)
    audio = np.concatenate([talk, noise(-70, 2), talk])[:, None]
    out = through("agc", audio)
    pause, return_ = slice(4 * RATE, 5 * RATE), slice(5 * RATE, 6 * RATE)
    assert level(out[pause]) - level(audio[pause]) < 0.1
    assert level(out[return_]) - level(audio[return_]) > 14


def test_agc_boosts_no_more_than_it_is_allowed():
    audio = noise(-50, 2)[:, None]
    assert level(through("agc", audio, boost=6)[RATE:]) == pytest.approx(-44, abs=0.2)


def test_limiter_holds_the_ceiling_and_spares_the_other_source():
    audio = np.column_stack([noise(6, 1), noise(-40, 1)])
    out = through("limiter", audio, ceiling=-6)
    assert np.abs(out[:, 0]).max() == pytest.approx(10 ** (-6 / 20), rel=1e-6)
    np.testing.assert_allclose(out[:, 1], audio[:, 1], rtol=1e-6)


def test_meeting_levels_a_quiet_room_with_an_offset(scene):
    out = rtbss.separate(scene.mixture[: 5 * RATE] / 4 + 0.05, RATE, "meeting")[2 * RATE :]
    assert level(out) == pytest.approx([-23, -23], abs=5)
    assert np.abs(out.mean(axis=0)).max() < 1e-3
