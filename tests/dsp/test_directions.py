"""Directions from the sound alone, in simulated rooms and in recordings."""

import re
import sys

import numpy as np
import pytest
from scipy.signal import fftconvolve

import rtbss
from benchmarks import directions
from benchmarks.running import live
from rtbss.demo import VOICES, voice
from rtbss.dsp.directions import DirectionFinder
from rtbss.dsp.simulation import room_responses
from rtbss.host.config.arrays import load_array
from tests.support import read

RATE = 16_000
ROOM, CENTRE = np.array([5.6, 4.3, 2.7]), np.array([2.6, 2.1, 0.9])
SQUARE = np.array(load_array("respeaker-usb-4").positions)
SHAPES = {
    "square": SQUARE,
    "line": np.array([[-0.05, 0, 0], [0, 0, 0], [0.05, 0, 0]]),
    "pair": np.array([[-0.05, 0, 0], [0.05, 0, 0]]),
    "solid": 0.04 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]),
}


def talker(number, degrees, positions, seconds=3, rate=RATE):
    seat = CENTRE + np.array([1.5 * np.cos(np.radians(degrees)), 1.5 * np.sin(np.radians(degrees)), 0.3])
    responses = room_responses(ROOM, seat, CENTRE + positions, 0.3, rate)
    image = fftconvolve(voice(VOICES[number], seconds * rate)[:, None], responses, axes=0)[: seconds * rate]
    return (0.04 * image / image.std()).astype(np.float32)


def found(positions, microphones, outputs, *, rate=RATE, block=4000, **options):
    finder = DirectionFinder(positions, rate, outputs.shape[1], **options)
    for start in range(0, len(outputs), block):
        finder.push(microphones[start : start + block], outputs[start : start + block])
    return finder.azimuths()


def apart(first, second):
    return np.abs((np.subtract(first, second) + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("shape", "degrees"),
    [("square", (358, 71)), ("line", (50, 115)), ("pair", (130, 80)), ("solid", (200, 305))],
)
def test_two_talkers_at_once_are_found_within_ten_degrees(shape, degrees):
    images = [talker(number, angle, SHAPES[shape]) for number, angle in enumerate(degrees)]
    outputs = np.column_stack([image[:, 0] for image in images])
    assert apart(found(SHAPES[shape], sum(images), outputs), degrees).max() <= 10


def test_the_benchmark_prints_its_figures(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["directions", "--scenes", "1"])
    directions.main()
    worst = [float(error) for error in re.findall(r"worst (\S+)", capsys.readouterr().out)]
    assert len(worst) == 4
    assert max(worst) <= 10


def test_it_works_at_48_khz_in_blocks_shorter_than_its_frames():
    image = talker(0, 250, SQUARE, 1, 48_000)
    assert apart(found(SQUARE, image, image[:, :1], rate=48_000, block=500), 250) <= 10


def test_silence_a_leak_and_the_microphones_own_noise_have_no_direction():
    image = talker(0, 40, SQUARE)
    azimuths = found(SQUARE, image, image[:, :1] * np.float32([1, 0, 0.05]))
    assert list(np.isnan(azimuths)) == [False, True, True]
    hiss = np.random.default_rng(0).normal(0, 0.1, (5 * RATE, 4)).astype(np.float32)
    assert np.isnan(found(SQUARE, hiss, hiss[:, :1]))


def test_with_a_short_memory_it_follows_a_move_and_holds_through_a_pause():
    moved = np.concatenate([talker(0, 40, SQUARE, 8), talker(0, 160, SQUARE), np.zeros((20 * RATE, 4), "f4")])
    assert apart(found(SQUARE, moved, moved[:, :1], memory=10), 160) <= 10
    assert apart(found(SQUARE, moved, moved[:, :1]), 40) <= 10


@pytest.mark.parametrize("separate", [rtbss.separate, live])
def test_talkers_at_a_real_respeaker_are_where_the_files_names_say(corpus, separate):
    """The names' zero is not the profile's, so the file with one talker sets it."""
    paths = sorted((corpus / "field" / "respeaker_usb4").glob("*.wav"), key=lambda path: len(path.name))
    named = [np.array(re.findall(r"_a(\d+)e", path.name), float) for path in paths]
    alone = read(paths[0])
    zero = found(SQUARE, alone, alone[:, :1]) - named[0]
    for path, degrees in zip(paths[1:], named[1:], strict=True):
        audio = read(path)
        azimuths = found(SQUARE, audio, separate(audio, RATE, preset="room", sources=len(degrees))) - zero
        known = azimuths[~np.isnan(azimuths)]
        assert len(known)
        assert apart(known[:, None], degrees).min(axis=1).max() <= 15
