"""Quality on real voices in measured rooms. Each floor is somewhat under what is measured."""

import numpy as np
import pytest
from scipy.signal import welch

import rtbss
from benchmarks.awkward import clipped
from benchmarks.running import live
from benchmarks.scenes import talkers
from benchmarks.scores import gain, matching


def octaves(signals, rate):
    hertz, powers = welch(signals, rate, nperseg=rate // 8, axis=0)
    centres = 125 * 2.0 ** np.arange(int(np.log2(rate / 250)) + 1)
    return 10 * np.log10([powers[np.abs(np.log2(hertz.clip(1) / c)) <= 0.5].sum(axis=0) for c in centres])


@pytest.mark.parametrize(
    ("room", "seats", "options", "floor"),
    [
        ("large1", ["near_A", "far_B"], {}, 16),
        ("small2", ["near_A", "near_B"], {"microphones": (0, 4)}, 17.5),
        ("mardy", ["1L", "2C", "1R"], {"microphones": range(8)}, 14.5),
        ("binaural", ["az030", "az330"], {"microphones": (0, 1)}, 13.5),
        ("medium1", ["near_A", "near_B"], {"rate": 44_100}, 20),
    ],
)
def test_live_quality_level_and_tone_colour(corpus, room, seats, options, floor):
    scene = talkers(corpus, room, seats, seconds=12, seed=3, **options)
    outputs, late = live(scene.mixture, scene.rate, sources=len(seats)), slice(7 * scene.rate, None)
    ordered = outputs[late][:, matching(scene.clean[late], outputs[late])]
    wanted = octaves(scene.images[late], scene.rate)[:6]
    errors = octaves(ordered, scene.rate)[:6] - wanted
    bounds = np.full(errors.shape, 5)
    bounds[0, wanted[0] < wanted[0].max() - 10] = 8  # the limit that docs/room.md names
    assert np.abs(errors.mean(axis=0)).max() < 4
    assert (np.abs(errors - errors.mean(axis=0)) < bounds).all()
    assert gain(scene, outputs, 7) > floor


def test_whole_file_quality(corpus):
    scene = talkers(corpus, "medium2", ["far_A", "far_B"], seconds=14, seed=3)
    assert gain(scene, rtbss.separate(scene.mixture, scene.rate)) > 7.5


@pytest.mark.parametrize("run", [live, rtbss.separate])
def test_flat_tops_are_repaired(corpus, run):
    gains = []
    for seed, room in enumerate(["small1", "medium1", "medium2"]):
        scene = talkers(corpus, room, ["near_A", "far_B"], seconds=12, seed=seed, microphones=range(8))
        flat = clipped(scene.mixture, 0.01)
        hidden = flat + 1e-5 * np.random.default_rng(0).standard_normal(flat.shape)
        gains.append([gain(scene, run(audio, scene.rate), 6) for audio in (flat, hidden)])
    repaired, left = np.mean(gains, axis=0)
    assert repaired > left + 1


def test_instruments(corpus):
    scene = talkers(corpus, "small1", ["near_A", "near_B"], seconds=12, seed=4, folder="solos")
    assert gain(scene, live(scene.mixture, scene.rate), 7) > 8
