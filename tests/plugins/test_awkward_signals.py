"""What real arrays deliver when something is wrong with them."""

from functools import cache

import numpy as np
import pytest

import rtbss
from benchmarks.running import live
from benchmarks.scores import sdr
from rtbss.host.presets import preset_names

RATE = 16_000


def changed(audio, frames, channels, value):
    audio = audio.copy()
    audio[frames, channels] = value
    return audio


def with_hum(audio):
    phases = 2 * np.pi * 50 * np.arange(len(audio))[:, None] / RATE
    return audio + (0.1 + 0.02 * np.sin(phases) + 0.005 * np.sin(3 * phases)) * [1, 0.8, -0.5, 1.2]


ALL = slice(None)
# With each, the channels of the clean case: a microphone that is gone cannot be made up for.
MILD = {
    "dead": (lambda x: changed(x, ALL, 2, 0), (0, 1, 3)),
    "first dead": (lambda x: changed(x, ALL, 0, 0), (1, 2, 3)),
    "duplicate": (lambda x: changed(x, ALL, 1, x[:, 0]), (0, 2, 3)),
    "nan": (
        lambda x: changed(x, slice(20_000, 20_800), ALL, [np.nan, np.inf, -np.inf, np.nan]),
        (0, 1, 2, 3),
    ),
    "hum": (with_hum, (0, 1, 2, 3)),
    "quiet": (lambda x: x / 1000, (0, 1, 2, 3)),
    "one down": (lambda x: x * [1, 0.03, 1, 1], (0, 1, 2, 3)),
}
HARSH = {
    "clipping": lambda x: (10 * x).clip(-1, 1),
    "dies": lambda x: changed(x, slice(len(x) // 3, None), 0, 0),
}


def score(scene, audio):
    late = slice(5 * RATE, 8 * RATE)
    return sdr(scene.voices[late], live(audio, RATE, preset="room")[-8 * RATE :][late])


@pytest.fixture(scope="module")
def clean_score(scene):
    return cache(lambda channels: score(scene, scene.mixture[: 8 * RATE, channels]))


@pytest.mark.parametrize("name", MILD)
def test_room_stays_within_2_db(scene, clean_score, name):
    spoil, channels = MILD[name]
    assert score(scene, spoil(scene.mixture[: 8 * RATE])) > clean_score(channels) - 2


def test_room_is_not_put_off_by_a_minute_of_zeros(scene, clean_score):
    assert (
        score(scene, np.pad(scene.mixture[: 8 * RATE], ((60 * RATE, 0), (0, 0))))
        > clean_score((0, 1, 2, 3)) - 2
    )


@pytest.mark.parametrize("name", HARSH)
def test_room_degrades_gently(scene, name):
    assert score(scene, HARSH[name](scene.mixture[: 8 * RATE])) > 6


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_stays_finite(scene, preset):
    audio = scene.mixture[: 3 * RATE // 2]
    spoilt = [MILD[name][0](audio) for name in ("first dead", "duplicate", "nan", "hum")]
    for signal in (
        *spoilt,
        np.concatenate([0 * audio[: RATE // 2], HARSH["dies"](HARSH["clipping"](audio))]),
    ):
        signal = signal[::2, : 1 if "isnmf" in preset else 3]
        for outputs in (live(signal, RATE // 2, preset=preset), rtbss.separate(signal, RATE // 2, preset)):
            assert np.abs(outputs).max() < 100
