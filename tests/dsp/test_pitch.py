import numpy as np
import pytest

from rtbss.dsp.pitch import PitchFinder
from rtbss.dsp.stft import whole_frames

RATE, SIZE = 16_000, 1024
BIN_HZ = RATE / SIZE


def candidates_of(signal):
    magnitudes = np.abs(whole_frames(signal.astype(np.float32)[:, None], SIZE, SIZE)[0])
    return PitchFinder(BIN_HZ, SIZE // 2 + 1, 3, 3).find(magnitudes)


def tone(pitch):
    harmonics = np.arange(1, int(4000 / pitch) + 1)
    return np.sin(2 * np.pi * pitch * np.outer(np.arange(SIZE) / RATE, harmonics)) @ (1 / harmonics)


@pytest.mark.parametrize("pitch", [82.4, 131.7, 440.0, 1318.5])
def test_a_lone_pitch_comes_first_and_far_finer_than_a_bin(pitch):
    found = candidates_of(tone(pitch))
    assert found.pitch[0, 0] * BIN_HZ == pytest.approx(pitch, rel=0.002)
    assert found.strength[0].argmax() == 0


@pytest.mark.parametrize("pitches", [(110, 173), (200, 300), (262, 277), (147, 880)])
def test_the_true_pair_explains_most(pitches):
    found = candidates_of(tone(pitches[0]) + tone(pitches[1]))
    together = found.strength[0] + found.strength[0, :, None] - found.explained[0]
    best = np.unravel_index(together.argmax(), together.shape)
    assert sorted(found.pitch[0, list(best)] * BIN_HZ) == pytest.approx(pitches, rel=0.01)


def test_noise_is_explained_poorly_and_silence_has_no_candidates():
    assert candidates_of(np.random.default_rng(0).standard_normal(20 * SIZE)).strength.max() < 0.3
    assert not candidates_of(np.zeros(SIZE)).pitch.any()
