"""What real arrays deliver when something is wrong with them."""

from functools import cache

import numpy as np
import pytest

import rtbss
from benchmarks.awkward import FAULTS, RATE
from benchmarks.running import live
from benchmarks.scores import sdr
from rtbss.host.presets import preset_names

# A microphone that is gone cannot be made up for, so these are held against the array without it.
REMAINING = {
    "a dead channel": (0, 1, 3),
    "the first channel dead": (1, 2, 3),
    "a duplicated channel": (0, 2, 3),
}
HARSH = ["0.1% of samples clipped", "2% of samples clipped", "the first channel dies midway"]


def score(scene, audio):
    late = slice(5 * RATE, 8 * RATE)
    return sdr(scene.voices[late], live(audio, RATE, preset="room")[-8 * RATE :][late])


@pytest.fixture(scope="module")
def clean_score(scene):
    return cache(lambda channels: score(scene, scene.mixture[: 8 * RATE, channels]))


@pytest.mark.parametrize("name", [name for name in FAULTS if name not in HARSH])
def test_room_stays_within_2_db(scene, clean_score, name):
    clean = clean_score(REMAINING.get(name, (0, 1, 2, 3)))
    assert score(scene, FAULTS[name](scene.mixture[: 8 * RATE])) > clean - 2


@pytest.mark.parametrize("name", HARSH)
def test_room_degrades_gently(scene, name):
    assert score(scene, FAULTS[name](scene.mixture[: 8 * RATE])) > 6


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_stays_finite(scene, preset):
    for fault in FAULTS.values():
        signal = fault(scene.mixture[: 3 * RATE // 2])[-2 * RATE :: 2, : 1 if "isnmf" in preset else 3]
        for outputs in (live(signal, RATE // 2, preset=preset), rtbss.separate(signal, RATE // 2, preset)):
            assert np.abs(outputs).max() < 100
