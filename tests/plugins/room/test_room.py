"""What users are promised, on synthetic voices in a simulated room."""

import numpy as np
import pytest
import soxr

import rtbss
from benchmarks.running import live
from benchmarks.scores import matching, sdr
from rtbss.demo import SEATS, VOICES, demo_scene, heard, voice
from rtbss.dsp.sdr import pairwise_sdr

RATE = 16_000


def during(start, stop=None):
    return slice(round(start * RATE), stop and round(stop * RATE))


def decibels(audio):
    return 10 * np.log10(np.mean(np.square(audio, dtype=float), axis=0) + 1e-30)


def hiss(seconds):
    return 1e-3 * np.random.default_rng(1).standard_normal((seconds * RATE, 4), np.float32)


def run(stream, audio):
    """The outputs, aligned but for the last few frames."""
    return np.roll(stream.process(audio), -stream.latency, axis=0)


@pytest.fixture(scope="module")
def learned(scene, tmp_path_factory):
    """The first 8 s through a stream: its outputs, its readings and its saved model."""
    path = tmp_path_factory.mktemp("model") / "room.npz"
    with rtbss.Stream(RATE, 4) as stream:
        outputs = run(stream, scene.mixture[during(0, 8)])
        stream.save_model(path)
        return outputs, stream.readings(), path


def late_sdr(scene, outputs):
    return sdr(scene.voices[during(5, 7.9)], outputs[during(5, 7.9)])


def test_it_passes_the_microphone_through_and_then_separates_within_three_seconds(scene, learned):
    outputs, readings, _ = learned
    np.testing.assert_allclose(outputs[during(0, 1)], scene.mixture[during(0, 1), [0, 0]], atol=1e-5)
    assert sdr(scene.voices[during(3, 5)], outputs[during(3, 5)]) > 10
    assert late_sdr(scene, outputs) > 15
    assert readings["room.sources"].values == 2
    assert (readings["room.convergence"].values > 0.5).all()


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 22_050, 44_100, 48_000, 96_000, 192_000])
def test_the_delay_is_at_most_8_ms_and_true(rate):
    click = np.zeros((rate // 20, 2), np.float32)
    click[0] = 1
    with rtbss.Stream(rate, 2) as stream:
        assert stream.process(click)[:, 0].argmax() == stream.latency <= 0.008 * rate


def test_changing_filters_makes_no_click(scene):
    """With nothing above 3 kHz in the input, a jump in the output would show there."""
    dull = soxr.resample(soxr.resample(scene.mixture[during(0, 4)], RATE, 6000), 6000, RATE)
    with rtbss.Stream(RATE, 4) as stream:
        parts = [stream.process(dull[during(0, 3)])]
        stream.set("room.relearn")
        outputs = np.concatenate([*parts, stream.process(dull[during(3)])])[during(0.1, 3.9)]
    spectrum = np.fft.rfft(outputs * np.hanning(len(outputs))[:, None], axis=0)
    spectrum[: len(spectrum) * 5 // 8] = 0
    assert np.abs(np.fft.irfft(spectrum, axis=0)).max() < 1e-3 * np.abs(outputs).max()


def test_a_talker_who_returns_is_separated_at_once_on_the_same_output():
    time = np.arange(28 * RATE) / RATE
    voices = np.column_stack([voice(name, len(time)) for name in VOICES[:2]])
    voices *= np.column_stack([(time < 21) | (time > 26), (time < 7) | (time > 26)])
    mixture = heard(voices[:, 0], SEATS[0]) + heard(voices[:, 1], SEATS[1]) + hiss(28)
    outputs = live(mixture, RATE, params={"room.memory": 8})
    outputs = outputs[:, matching(voices[during(4, 7)], outputs[during(4, 7)])]
    assert np.diag(pairwise_sdr(voices[during(26)], outputs[during(26)])).min() > 11


@pytest.mark.parametrize("separator", [live, rtbss.separate])
@pytest.mark.parametrize(
    "wiring",
    [np.eye(4), np.eye(4)[:, [0, 0, 2, 3]], np.column_stack([np.eye(4), [0.5, 0.3, -0.2, 0]])],
    ids=["plain", "a duplicated channel", "a mix track"],
)
def test_it_recovers_when_a_talker_changes_seat(separator, wiring):
    voices = np.column_stack([voice(name, 18 * RATE) for name in VOICES[:2]])
    moved = np.arange(len(voices))[:, None] >= 10 * RATE
    mover = np.where(moved, heard(voices[:, 1], SEATS[2]), heard(voices[:, 1], SEATS[1]))
    outputs = separator((heard(voices[:, 0], SEATS[0]) + mover + hiss(18)) @ wiring, RATE)
    outputs = outputs[:, matching(voices[during(6, 9)], outputs[during(6, 9)])]
    for span in (during(6, 9), during(15)):
        assert np.diag(pairwise_sdr(voices[span], outputs[span])).min() > 11


def test_one_talker_gives_one_voice_and_one_quiet_output():
    dry = voice("john", 5 * RATE)
    mixture = heard(dry, SEATS[0]) + hiss(5)
    for outputs in (live(mixture, RATE), rtbss.separate(mixture, RATE)):
        first, second = decibels(outputs[during(3)]) - decibels(mixture[during(3), 0])
        assert abs(first) < 4
        assert second < -25


def test_room_noise_creates_no_source():
    noise = heard(np.random.default_rng(0).standard_normal(4 * RATE), SEATS[0]) + hiss(4)
    with rtbss.Stream(RATE, 4, sources="auto") as stream:
        outputs, readings = stream.process(noise), stream.readings()
    assert readings["room.sources"].values == 0
    assert not readings["room.activity"].values.any()
    assert not outputs[:, 1:].any()


@pytest.mark.parametrize("talkers", [1, 2, 3])
def test_auto_counts_the_talkers(talkers):
    scene = demo_scene(6, talkers)
    assert rtbss.separate(scene.mixture, RATE, sources="auto").shape[1] == talkers
    sounding = live(scene.mixture, RATE, sources="auto")[during(5)].any(axis=0)
    assert sounding.tolist() == [output < talkers for output in range(4)]


@pytest.mark.parametrize("talkers", [2, 3])
def test_auto_counts_as_many_talkers_as_there_are_independent_channels(talkers):
    mixture = demo_scene(6, talkers).mixture[:, [*range(talkers), 0]]
    assert rtbss.separate(mixture, RATE, "room", sources="auto").shape[1] == talkers


def test_a_saved_model_starts_converged_and_freeze_and_relearn_are_heeded(scene, learned):
    later, voices = scene.mixture[during(8)], scene.voices[during(8)]
    with rtbss.Stream(RATE, 4, model=learned[2]) as stream:
        assert sdr(voices[during(0.2, 1.9)], run(stream, later[during(0, 2)])[during(0.2, 1.9)]) > 14
        stream.set("room.freeze", True)
        stream.set("room.relearn")
        outputs = run(stream, np.tile(later, (2, 1)))[during(4, 7.9)]
    np.testing.assert_allclose(outputs[:, 1], later[during(0, 3.9), 0], atol=1e-5)


def test_a_saved_model_has_the_keys_of_format_1(learned):
    keys = {name.split("/")[-1] for name in np.load(learned[2]) if "/model/" in name}
    assert keys >= {"filters", "present", "spectrum", "reference", "blocker", "loud", "leak", "limit"}


def test_a_damaged_model_is_refused(learned, tmp_path):
    arrays = dict(np.load(learned[2]))
    for name in [name for name in arrays if "/model/" in name]:
        np.savez(tmp_path / "bad.npz", **arrays | {name: np.zeros((3, 3))})
        with pytest.raises(rtbss.Error, match="damaged"):
            rtbss.Stream(RATE, 4, model=tmp_path / "bad.npz")


def test_without_dereverberation_the_outputs_add_up_to_the_microphone(scene, learned):
    later = scene.mixture[during(8)]
    errors = [
        decibels(
            live(later, RATE, model=learned[2], params={"room.dereverb": amount}).sum(axis=1) - later[:, 0]
        )
        for amount in (0, 1)
    ]
    assert errors[0] < min(errors[1] - 6, decibels(later[:, 0]) - 12)


def test_the_postfilter_turns_a_leak_down_and_leaves_the_voice(scene, learned):
    alone = heard(scene.voices[:, 0], SEATS[0])[during(8)]
    runs = (live(alone, RATE, model=learned[2], params={"room.postfilter": on}) for on in (False, True))
    plain, filtered = (np.sort(decibels(outputs[during(0.5, 3.9)])) for outputs in runs)
    assert filtered[0] < plain[0] - 3
    assert filtered[1] > plain[1] - 0.5


def test_long_files_are_joined_without_a_seam():
    scene = demo_scene(34)
    outputs = rtbss.separate(scene.mixture[:, ::2], RATE)
    outputs = outputs[:, matching(scene.voices[during(0, 8)], outputs[during(0, 8)])]
    for span in (during(0, 8), during(22, 26), during(26)):
        assert np.diag(pairwise_sdr(scene.voices[span], outputs[span])).min() > 7
