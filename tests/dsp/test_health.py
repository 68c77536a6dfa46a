import numpy as np
import pytest
import soxr

from rtbss.dsp.health import ChannelHealth


@pytest.fixture(scope="module")
def talk(scene):
    """At 48 kHz, with its peaks at full scale."""
    audio = soxr.resample(scene.mixture[:96_000, :2], 16_000, 48_000)
    return audio / np.abs(audio).max(axis=0)


def states(audio, rate):
    health = ChannelHealth(2)
    health.push(soxr.resample(audio, 48_000, rate))
    return [state.fault for state in health.states()]


@pytest.mark.parametrize("rate", [48_000, 44_100, 16_000])
@pytest.mark.parametrize("gain", [2, 10])
def test_clipping_is_found_after_resampling_too(talk, rate, gain):
    assert states((talk * [gain, 1]).clip(-1, 1), rate) == ["clipping", ""]


@pytest.mark.parametrize("gain", [1.5, 10, 32_768])
def test_floats_beyond_full_scale_are_not_clipped(talk, gain):
    assert states(gain * talk, 16_000) == ["", ""]
