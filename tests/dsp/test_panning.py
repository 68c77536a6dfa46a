import numpy as np
import pytest
import soundfile

from rtbss.dsp.panning import is_panned

RATE = 16_000


def turns():
    """Three noises that take turns, as (frames, 3)."""
    noise = np.random.default_rng(0).standard_normal((3 * RATE, 3))
    return (noise * np.eye(3).repeat(RATE, axis=0)).astype(np.float32)


def spaced():
    sources = turns()
    second = sum(np.roll(source, delay) for source, delay in zip(sources.T, (-7, 3, 12), strict=True))
    return np.stack([sources.sum(axis=1), second], axis=1)


@pytest.mark.parametrize("gains", [[[1, 0], [1, 1], [0, 1]], [[1, 0.3], [1, -1], [0.4, 1]]])
@pytest.mark.parametrize("level", [1e-6, 1, 1e6])
def test_level_differences_are_panning(gains, level):
    assert is_panned(turns() @ np.float32(gains) * np.float32(level), RATE)


@pytest.mark.parametrize("gain", [1, 0.01])
def test_delays_are_not_panning_however_weak_one_microphone_is(gain):
    assert not is_panned(spaced() * np.float32([1, gain]), RATE)


def test_a_talker_straight_ahead_is_not_panning():
    assert not is_panned(turns()[:, [0, 0]], RATE)


@pytest.mark.parametrize("frames", [0, 10, RATE])
def test_silence_is_not_panning(frames):
    assert not is_panned(np.zeros((frames, 2), np.float32), RATE)


def test_real_talkers_are_panned_only_when_we_pan_them(corpus):
    images = [soundfile.read(path, dtype="float32")[0] for path in sorted(corpus.glob("images/*/*.wav"))[:3]]
    assert not is_panned(sum(images), RATE)
    voices = np.stack([image[:, 0] for image in images], axis=1)
    assert is_panned(voices @ np.float32([[1, 0.3], [0.7, 0.7], [0.3, 1]]), RATE)
