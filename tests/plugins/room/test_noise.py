"""A talker in loud noise, and the post-filter."""

import numpy as np
import pytest

from benchmarks.scores import sdr
from rtbss.demo import SEATS, heard, voice
from tests.plugins.room.driver import RATE, make, run_file, run_live

SECONDS = 6
LATE = slice(3 * RATE, None)


@pytest.fixture(scope="module")
def noisy():
    """A voice, and the same under fan-like noise that is as loud."""
    dry = voice("john", SECONDS * RATE)
    image = heard(dry, SEATS[0])
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal(image.shape), axis=0)
    noise = np.fft.irfft(spectra / np.sqrt(np.arange(len(spectra)) + 1000)[:, None], axis=0)
    return dry[:, None], image + noise * image.std() / noise.std()


@pytest.mark.parametrize("run", [run_live, run_file])
def test_the_talker_is_found_and_the_postfilter_adds_to_that(noisy, run):
    dry, mixture = noisy
    plain, filtered = (run(mixture, 1, postfilter=on)[1] for on in (False, True))
    assert filtered.shape == dry.shape
    assert sdr(dry[LATE], plain[LATE]) > sdr(dry[LATE], mixture[LATE, :1]) + 3
    assert sdr(dry[LATE], filtered[LATE]) > sdr(dry[LATE], plain[LATE]) + 2


def test_the_depth_is_live_and_switching_leaves_no_trace(noisy):
    noise = np.random.default_rng(1).standard_normal((2 * RATE, 2), np.float32)
    room, changes = make(2, 1), []
    for params in (
        {"postfilter": True, "postfilter_depth": 4},
        {"postfilter_depth": 30},
        {"postfilter": False},
    ):
        room.params = {**room.params, **params}
        out = np.concatenate([room.process(block) for block in np.split(noise, len(noise) // room.hop)])
        changes.append(20 * np.log10(out[RATE:].std()))
    assert -4.5 < changes[0] < -2
    assert changes[1] < -8
    np.testing.assert_allclose(out[RATE:, 0], noise[RATE - room.latency : -room.latency, 0], atol=1e-4)
