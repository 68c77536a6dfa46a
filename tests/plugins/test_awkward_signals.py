"""What real arrays deliver when something is wrong with them."""

from functools import cache

import numpy as np
import pytest

import rtbss
from benchmarks.awkward import FAULTS, RATE, changed
from benchmarks.running import live
from benchmarks.scores import sdr
from rtbss.audio import finite
from rtbss.host.config.presets import preset_names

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


@pytest.mark.parametrize("until", [None, 7 * RATE], ids=["for good", "for a second"])
def test_room_makes_do_at_once_with_the_microphones_that_are_left(scene, until):
    audio, after = changed(scene.mixture, slice(6 * RATE, until), 0, 0), slice(8 * RATE, 11 * RATE)
    for run in (live, rtbss.separate):
        left = sdr(scene.voices[after], run(scene.mixture[:, 1:], RATE)[after])
        assert sdr(scene.voices[after], run(audio, RATE)[after]) > left - 2


def test_room_takes_a_microphone_back_that_works_again(scene):
    audio, end = np.tile(scene.mixture, (2, 1)), slice(-3 * RATE, None)
    mended = changed(audio, slice(3 * RATE), 0, 0) * [1, 0.25, 0.25, 0.25]
    levels = live(mended, RATE).std(axis=1)
    assert levels[end].mean() > 2 * levels[9 * RATE : 11 * RATE].mean(), "the first one gives the level again"


def test_room_keeps_tracks_that_are_silent_between_turns(scene):
    tracks = changed(scene.voices, slice(5 * RATE, 9 * RATE), 1, 0) @ [[1, 0], [0.5, 1]]
    back = slice(9 * RATE, 11 * RATE)
    assert sdr(scene.voices[back], live(tracks, RATE, preset="room")[back]) > 6


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_stays_finite_and_audible(scene, preset):
    silenced = set()
    for name, fault in FAULTS.items():
        signal = fault(scene.mixture[: 3 * RATE // 2])[-2 * RATE :: 2, : 1 if "isnmf" in preset else 3]
        for outputs in (live(signal, RATE // 2, preset=preset), rtbss.separate(signal, RATE // 2, preset)):
            assert np.abs(outputs).max() < 100
            if outputs.std() < 1e-3 * np.median(np.abs(np.diff(finite(signal), axis=0))):
                silenced.add(name)
    assert not silenced


@pytest.mark.parametrize("name", ["a dead channel", "a duplicated channel"])
def test_a_model_from_a_faulty_array_starts_converged_on_it(scene, tmp_path, name):
    audio, start = FAULTS[name](scene.mixture), slice(RATE // 5, 3 * RATE)
    with rtbss.Stream(RATE, 4) as stream:
        stream.process(audio[: 8 * RATE])
        stream.save_model(tmp_path / "model.npz")
    later, voices = audio[8 * RATE :], scene.voices[8 * RATE :]
    frozen, learning = (
        sdr(voices[start], live(later, RATE, model=tmp_path / "model.npz", params={"room.freeze": on})[start])
        for on in (True, False)
    )
    assert learning > frozen - 0.1 > 10
