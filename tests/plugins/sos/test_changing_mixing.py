"""Live, with a mixing that jumps or turns."""

import numpy as np
import pytest

import rtbss
from benchmarks.running import live
from benchmarks.scores import performance_index
from benchmarks.tracking import switched, turned
from rtbss.demo import VOICES, voice

RATE = 16_000
METHODS = pytest.mark.parametrize("method", ["solver", "adaptive"])
SEEDS = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def voices():
    clean = np.column_stack([voice(name, 14 * RATE) for name in VOICES])
    return clean + 1e-3 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)


def separated(mixture, method):
    return live(mixture, RATE, block=4096, preset="sos", sources=3, params={"sos.method": method})


def index_between(voices, outputs, start, stop):
    span = slice(round(start * RATE), round(stop * RATE))
    return performance_index(voices[span], outputs[span])


def source_of_each_output(voices, outputs):
    gains = np.linalg.lstsq(voices, outputs, rcond=None)[0]
    return np.abs(gains).argmax(axis=0).tolist()


@METHODS
@SEEDS
@pytest.mark.parametrize("channels", [3, 6])
def test_it_recovers_within_3_s_of_a_new_matrix(voices, method, seed, channels):
    before, after = np.random.default_rng(seed).standard_normal((2, 3, channels))
    outputs = separated(switched(voices, before, after, RATE), method)
    assert index_between(voices, outputs, 8, 8.5) > -20
    assert index_between(voices, outputs, 11, 12) < -25


@METHODS
@SEEDS
def test_every_source_keeps_its_output_when_one_moves(voices, method, seed):
    rng = np.random.default_rng(seed)
    before = rng.standard_normal((3, 3))
    after = before.copy()
    after[seed] = rng.standard_normal(3)
    outputs = separated(switched(voices, before, after, RATE), method)
    early, late = (
        source_of_each_output(voices[span], outputs[span])
        for span in (slice(5 * RATE, 8 * RATE), slice(12 * RATE, None))
    )
    assert early == late and sorted(late) == [0, 1, 2]


@METHODS
@SEEDS
def test_it_follows_a_matrix_that_turns_by_2_degrees_a_second(voices, method, seed):
    rng = np.random.default_rng(seed)
    mixture = voices @ (np.eye(3) + 0.4 * rng.standard_normal((3, 3)))
    outputs = separated(turned(mixture, 2 * np.arange(len(voices)) / RATE, rng), method)
    assert np.mean([index_between(voices, outputs, start, start + 1) for start in range(5, 14)]) < -25


def test_the_adaptive_rate_changes_while_running(voices):
    rng = np.random.default_rng(0)
    degrees = 2 * (np.arange(len(voices)) / RATE - 6).clip(0)
    mixture = turned(voices @ (np.eye(3) + 0.4 * rng.standard_normal((3, 3))), degrees, rng)

    def index_while_turning(rate):
        with rtbss.Stream(RATE, 3, "sos", 3, {"sos.method": "adaptive"}) as stream:
            early = stream.process(mixture[: 5 * RATE])
            stream.set("sos.rate", rate)
            outputs = np.vstack([early, stream.process(mixture[5 * RATE :])])[stream.latency :]
        return index_between(voices, outputs, 11, 13)

    assert index_while_turning(1.0) < index_while_turning(0.05) - 10
