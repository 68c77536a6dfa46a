import numpy as np
import pytest

from rtbss.dsp.resampler import Resampler


def tones(pitches, rate, frames):
    return np.sin(2 * np.pi * np.outer(np.arange(frames) / rate, pitches)).astype(np.float32)


@pytest.mark.parametrize(("source", "target"), [(48_000, 16_000), (44_100, 16_000), (16_000, 44_100)])
def test_tones_come_out_in_place_and_as_promptly_as_it_says(source, target):
    resampler, sound, blocks, given = Resampler(source, target, 2), tones([440, 7000], source, source), [], 0
    for block in np.split(sound, np.sort(np.random.default_rng(0).integers(0, source, 300))):
        blocks.append(resampler.process(block))
        given += len(block)
        behind = given / source - sum(map(len, blocks)) / target
        assert behind <= resampler.latency + 1e-9 < 0.0031
    out = np.concatenate(blocks)
    np.testing.assert_allclose(out[200:], tones([440, 7000], target, len(out))[200:], atol=2e-4)


def test_what_the_lower_rate_cannot_hold_is_removed():
    out = Resampler(48_000, 16_000, 2).process(tones([8100, 20_000], 48_000, 9600))
    assert np.abs(out[200:]).max() < 1e-4
