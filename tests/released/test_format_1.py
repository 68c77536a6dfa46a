"""Files in format 1, as users have them. Every later version must open them: add new ones, and change none.

The models were learned from the first 10 s of `inputs`.
"""

from pathlib import Path

import numpy as np
import pytest
import soxr

import rtbss
from benchmarks.running import live
from benchmarks.scores import sdr

HERE, RATE = Path(__file__).parent, 8000


def inputs(scene):
    """The voices, and for each preset a mixture of them."""
    voices, mixture = (soxr.resample(audio, 16_000, RATE) for audio in (scene.voices, scene.mixture))
    return voices, {"room": mixture[:, [0, 2]], "tri-isnmf": voices.sum(axis=1, keepdims=True)}


@pytest.mark.parametrize(("preset", "least"), [("room", 12), ("tri-isnmf", 5)])
def test_a_saved_model_separates_with_no_more_learning(scene, preset, least):
    voices, mixtures = inputs(scene)
    options = {"preset": preset, "model": HERE / f"{preset}-1.npz", "params": {f"{preset}.freeze": True}}
    assert sdr(voices[: 4 * RATE], live(mixtures[preset][: 4 * RATE], RATE, **options)) > least


def test_a_preset_keeps_its_meaning():
    tone = np.sin(2 * np.pi * 1000 * np.arange(RATE) / RATE)[:, None]
    outputs = rtbss.separate(tone, RATE, HERE / "preset-1.toml", 1)
    assert np.abs(outputs[RATE // 2 :]).max() == pytest.approx(10 ** (-12 / 20), rel=0.01)
