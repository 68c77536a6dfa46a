"""Filters that meet sound unlike what they were learned from must not amplify it."""

from functools import cache

import numpy as np
import pytest

from rtbss.demo import SEATS, VOICES, heard, voice
from tests.plugins.room.driver import RATE, run_file, run_live

SECTION, SECTIONS = 3 * RATE // 2, 4


@cache
def voices():
    return np.column_stack([voice(name, 10 * RATE) for name in VOICES[:2]])


def on_headsets(clean, rng):
    bleed = np.column_stack([heard(own, seat)[:, 0] for own, seat in zip(clean.T, SEATS, strict=False)])
    return clean + bleed[:, ::-1] * 10 ** rng.uniform(-2, -0.7) * clean.std() / bleed.std()


def on_an_array(clean, rng):
    return sum(heard(own, SEATS[seat]) for own, seat in zip(clean.T, rng.permutation(3), strict=False))


def on_a_desk(clean, rng):
    return clean @ rng.standard_normal((2, rng.integers(2, 4)))


def eventful(rig, seed):
    """In each section a source is exactly zero, 60 dB down or loud. The second one enters in the third."""
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 1e-3, 1], (SECTIONS, 2))
    levels[:2, 0], levels[:2, 1], levels[2, 1] = 1, rng.choice([0, 1e-3]), 1
    clean = np.roll(voices(), rng.integers(10 * RATE), axis=0)[: SECTIONS * SECTION]
    mixture = rig(clean * levels.repeat(SECTION, axis=0), rng)[rng.integers(SECTION) :]
    return mixture + rng.choice([0, 1e-3]) * mixture.std() * rng.standard_normal(mixture.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rig", [on_headsets, on_an_array, on_a_desk])
def test_no_output_passes_the_input_peak_by_6_db(rig, seed):
    mixture = eventful(rig, seed)
    for run in (run_live, run_file):
        assert 0.2 < np.abs(run(mixture)[1]).max() / np.abs(mixture).max() < 2
