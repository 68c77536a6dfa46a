"""Rigs that are no plain array: a channel for each talker, and channels that are no microphones."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from benchmarks.scores import matching, sdr
from rtbss.demo import SEATS, heard
from rtbss.dsp.stray_channels import StrayChannels
from tests.plugins.room.driver import RATE, run_file, run_live

SECONDS = 5
LATE = slice(7 * RATE // 2, SECONDS * RATE)


def noise(level, channels=1):
    return level * np.random.default_rng(0).standard_normal((SECONDS * RATE, channels))


def timecode(_):
    return 0.3 * np.repeat(np.sign(noise(1)[: SECONDS * RATE // 4, 0]), 4)


def processed(microphones):
    """A beam with automatic gain and a noise gate."""
    beam = microphones.mean(axis=1)
    slow, fast = (uniform_filter1d(beam**2, size) + 1e-9 for size in (RATE // 2, RATE // 50))
    return 0.1 * beam / np.sqrt(slow) * fast / (fast + slow / 2)


def strays(audio):
    finder = StrayChannels(audio.shape[1], RATE)
    finder.push(audio.astype(np.float32))
    return np.flatnonzero(finder.find(np.ones(audio.shape[1], bool))).tolist()


@pytest.fixture(scope="module")
def microphones(scene):
    return scene.mixture[: SECONDS * RATE]


@pytest.mark.parametrize("run", [run_live, run_file])
@pytest.mark.parametrize("bleed", [0, 0.03])
def test_each_talker_has_the_level_of_their_own_microphone(scene, run, bleed):
    voices = scene.voices[: SECONDS * RATE] / scene.voices.std(axis=0) * [0.03, 0.01]
    other = np.column_stack([heard(voices[:, 1 - k], SEATS[k])[:, 0] for k in range(2)])
    outputs = run(voices + bleed * other * voices.std() / other.std() + noise(1e-5, 2))[1][LATE]
    changes = outputs[:, matching(voices[LATE], outputs)].std(axis=0) / voices[LATE].std(axis=0)
    np.testing.assert_allclose(20 * np.log10(changes), 0, atol=3)


@pytest.mark.parametrize(
    ("stray", "run"), [(timecode, run_live), (timecode, run_file), (processed, run_file)]
)
def test_a_stray_first_channel_and_idle_inputs_are_left_out(scene, microphones, stray, run):
    wide = np.c_[stray(microphones), microphones, noise(1e-6, 4), np.zeros((len(microphones), 9))]
    voices, plain, outputs = scene.voices[LATE], run(microphones)[1][LATE], run(wide)[1][LATE]
    assert sdr(voices, outputs) > sdr(voices, plain) - 2
    assert outputs.std() == pytest.approx(plain.std(), rel=0.2)


def test_noise_beside_two_microphones_is_a_stray(microphones):
    assert strays(np.c_[microphones[:, :2], noise(0.1)]) == [2]


def test_a_talkers_own_microphone_is_no_stray(scene, microphones):
    assert not strays(np.c_[microphones, scene.voices[: SECONDS * RATE, 0]])
