"""The gains on four microphones' worth of noise, around a synthetic voice."""

import numpy as np
import pytest

from rtbss.demo import voice
from rtbss.dsp.noise_suppression import NoiseSuppressor
from rtbss.dsp.stft import istft, stft

RATE = 16_000
LATE = slice(2 * RATE, None)


def suppressed(microphones, outputs, size=1024, **options):
    """The filtered outputs, and the gains as (outputs, frames, bins)."""
    hop = size // 4
    x, y = (stft(audio.astype(np.float32), size, hop) for audio in (microphones, outputs))
    suppressor = NoiseSuppressor(len(y), len(x), size, hop, RATE)
    gains = np.stack([suppressor.gains(x[:, t], y[:, t], **options) for t in range(y.shape[1])], axis=1)
    return istft(gains * y, hop, len(outputs)), gains


def noise(seconds=5):
    return np.random.default_rng(0).standard_normal((seconds * RATE, 4))


def decibels(audio):
    return 10 * np.log10(np.mean(np.square(audio)))


@pytest.mark.parametrize(("size", "level"), [(512, 1), (1024, 1e-5), (768, 100)])
def test_the_microphones_show_noise_that_swells(size, level):
    dry = voice("john", 5 * RATE)[:, None]
    dry *= level / dry.std()
    swell = 1 + 0.8 * np.sin(np.arange(5 * RATE)[:, None] / RATE * 9)
    microphones = dry + 2 * level * swell * noise()
    beam = microphones.mean(axis=1, keepdims=True)
    before, after, unaided = (
        decibels((out - dry)[LATE])
        for out in (beam, suppressed(microphones, beam, size)[0], suppressed(level * noise(), beam, size)[0])
    )
    assert after < min(before - 4, unaided - 2)


@pytest.mark.parametrize("depth", [0, 6, 12, 20])
def test_noise_alone_falls_evenly_by_about_the_depth(depth):
    beam = noise().mean(axis=1, keepdims=True)
    out, gains = suppressed(noise(), beam, depth_db=depth)
    assert -depth - 0.01 < decibels(out[LATE]) - decibels(beam[LATE]) < -0.75 * depth + 0.01
    assert np.quantile(gains[:, 125:], 0.999) < 2.5 * np.median(gains[:, 125:])  # no musical tones


def test_a_clean_voice_is_left_alone_also_after_its_output_was_off():
    dry = voice("john", 5 * RATE)[:, None]
    microphones = dry + 1e-3 * dry.std() * noise()
    outputs = np.c_[microphones[:, 0], np.zeros(len(dry))]
    outputs[2 * RATE : 3 * RATE] = 0
    out = suppressed(microphones, outputs)[0]
    assert decibels((out - outputs)[LATE]) < decibels(outputs[LATE]) - 20
    assert not out[:, 1].any()
