"""The preset `crowd`, as a user runs it."""

import numpy as np
import pytest
import soxr
from scipy.signal import fftconvolve

import rtbss
from benchmarks.crowd import gain, recorded
from benchmarks.running import live
from benchmarks.scores import matching
from tests.rigs import abrupt_changes, burst, guard_events

RATE = 8000
DELAYS = (-4, 1, 5)


def synthetic_voices(seconds, seed=0):
    """Three buzzes, in syllables that each have their own pitch and level: (frames, 3)."""
    rng = np.random.default_rng(seed)
    time = np.arange(RATE // 4) / RATE
    phases = rng.uniform(100, 260, (3, 4 * seconds, 1)) * (time + 0.1 * time**2)
    buzz = sum(np.sin(2 * np.pi * k * phases) for k in range(1, 15)) + 0.3 * rng.standard_normal(phases.shape)
    syllables = buzz * np.sin(4 * np.pi * time) * rng.random((3, 4 * seconds, 1)) ** 2
    return 0.03 * np.stack([np.roll(voice.ravel(), 700 * n) for n, voice in enumerate(syllables)], axis=1)


def heard(voices, channels=2):
    """In a synthetic room, as (talkers, frames, channels)."""
    responses = 0.03 * np.random.default_rng(1).standard_normal((3, 400, channels))
    responses *= np.exp(-np.arange(400) / 80)[:, None]
    for response, delay in zip(responses, DELAYS, strict=True):
        response[12 + delay * np.arange(channels), np.arange(channels)] = 1
    return fftconvolve(voices.T[:, :, None], responses, axes=1)[:, : len(voices)]


@pytest.mark.parametrize("channels", [2, 3])
def test_three_talkers_are_separated_and_add_up_to_the_first_microphone(channels):
    images = heard(synthetic_voices(8), channels)
    mixture = images.sum(axis=0)
    for outputs in (
        rtbss.separate(mixture, RATE, "crowd", 3),
        live(mixture, RATE, preset="crowd", sources=3),
    ):
        assert gain(images, outputs) > 10
        np.testing.assert_allclose(outputs.sum(axis=1), mixture[:, 0], atol=1e-5)


def test_a_higher_rate_separates_as_well():
    images = heard(synthetic_voices(6))
    mixture = soxr.resample(images.sum(axis=0), RATE, 48_000)
    mixture += 1e-5 * np.random.default_rng(0).standard_normal(mixture.shape)
    assert gain(images, soxr.resample(live(mixture, 48_000, preset="crowd", sources=3), 48_000, RATE)) > 9


def test_a_panned_mix_is_separated_too():
    images = synthetic_voices(8).T[:, :, None] * np.array([[1, 0.3], [0.7, 0.7], [0.3, 1]])[:, None]
    assert gain(images, live(images.sum(axis=0), RATE, preset="crowd", sources=3)) > 8


def test_a_talker_whom_the_first_microphone_hardly_hears_is_taken_from_another():
    voices = synthetic_voices(6)
    mixture = voices @ np.array([[1, 0.05], [0.7, 0.7], [0.02, 1]])
    for outputs in (
        rtbss.separate(mixture, RATE, "crowd", 3),
        live(mixture, RATE, preset="crowd", sources=3),
    ):
        levels = outputs[3 * RATE :, matching(voices, outputs)].std(axis=0) / voices[3 * RATE :].std(axis=0)
        np.testing.assert_allclose(levels, [1, 0.7, 1], rtol=0.25)


def test_talkers_keep_their_outputs_through_a_monologue_and_a_silence():
    voices = synthetic_voices(36)
    voices[6 * RATE : 32 * RATE, 1:] = voices[24 * RATE : 32 * RATE] = 0
    images = heard(voices)
    mixture = images.sum(axis=0) + 1e-4 * np.random.default_rng(0).standard_normal(images.shape[1:])
    outputs = live(mixture, RATE, preset="crowd", sources=3, params={"crowd.memory": 6})
    before, after = slice(3 * RATE, 6 * RATE), slice(32 * RATE, 34 * RATE)
    orders = [matching(images[:, span, 0].T, outputs[span]).tolist() for span in (before, after)]
    assert orders[0] == orders[1]
    assert gain(images[:, 30 * RATE : 34 * RATE], outputs[30 * RATE : 34 * RATE]) > 9


def learned_delays(stream):
    curves = stream.readings()["crowd.directions"]
    return np.sort(curves.axis[curves.values.argmax(axis=0)]) * RATE / 1000


def test_freeze_holds_the_directions_and_relearn_drops_them():
    mixture = heard(synthetic_voices(6)).sum(axis=0)
    with rtbss.Stream(RATE, 2, "crowd", 3) as stream:
        stream.process(mixture)
        assert (stream.readings()["crowd.convergence"].values > 0.5).all()
        stream.set("crowd.freeze", True)
        stream.process(mixture[:, ::-1])
        np.testing.assert_allclose(learned_delays(stream), DELAYS, atol=0.3)
        stream.set("crowd.freeze", False)
        stream.set("crowd.relearn")
        stream.process(mixture[: 3 * RATE, ::-1])
        np.testing.assert_allclose(-learned_delays(stream)[::-1], DELAYS, atol=0.3)


def test_the_output_is_the_same_however_the_input_is_cut():
    mixture = heard(synthetic_voices(3)).sum(axis=0)
    one, other = (live(mixture, RATE, block=n, preset="crowd", sources=3) for n in (97, 5000))
    np.testing.assert_array_equal(one, other)


TIME = np.arange(3 * RATE)[:, None]
AWKWARD = {
    "silence": 0.0 * TIME,
    "tone": np.sin(0.3 * TIME),
    "noise": np.random.default_rng(0).uniform(-1, 1, (len(TIME), 8)),
    "clicks": 1.0 * (TIME % 3000 == 0),
    "growing": 1.002 ** (TIME - len(TIME)) * np.cos(TIME),
    "huge": 1e9 * np.sin(0.3 * TIME),
    "one frame": np.ones((1, 1)),
}


@pytest.mark.parametrize("gains", [[1, -0.5], [1, 0], [1] * 8], ids=["two", "one dead", "eight"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_signals_give_bounded_output(name, gains):
    signal = AWKWARD[name][:, : len(gains)] * gains
    for outputs in (rtbss.separate(signal, RATE, "crowd", 3), live(signal, RATE, preset="crowd", sources=3)):
        assert np.abs(outputs).max() <= 2 * np.abs(signal).max()


def test_it_never_bursts(caplog):
    mixture = heard(synthetic_voices(4)).sum(axis=0)
    for name, audio in (abrupt_changes(mixture, RATE) | {"clipped flat": np.sign(mixture)}).items():
        for outputs in (
            rtbss.separate(audio, RATE, "crowd", 3),
            live(audio, RATE, preset="crowd", sources=3),
        ):
            assert burst(audio, outputs, RATE) < 2, name
    assert not guard_events(caplog)


@pytest.mark.parametrize("rate", [4000, 16_000, 44_100, 48_000])
def test_the_delay_leaves_room_for_a_device(rate):
    with rtbss.Stream(rate, 2, "crowd", 3) as stream:
        assert stream.latency < 0.115 * rate


@pytest.mark.parametrize(
    ("channels", "sources", "message"),
    [(1, 2, "2 to 8 channels"), (9, 2, "2 to 8 channels"), (2, 9, "up to 8"), (2, "auto", "cannot count")],
)
def test_what_cannot_work_is_refused(channels, sources, message):
    with pytest.raises(rtbss.Error, match=message):
        rtbss.Stream(RATE, channels, "crowd", sources)


def test_four_real_talkers_on_two_microphones(corpus):
    images = recorded(corpus, 4)
    assert gain(images, live(images.sum(axis=0), 16_000, preset="crowd", sources=4)) > 7
