import numpy as np
import pytest

from rtbss.demo import SAMPLERATE, demo_scene
from rtbss.dsp.declip import ClippingLearner, Declipper

PIECE = 4800


@pytest.fixture(scope="module")
def sound():
    return demo_scene(6).mixture


def learned(audio):
    learner = ClippingLearner(audio.shape[1], SAMPLERATE)
    for start in range(0, len(audio), PIECE):
        learner.push(audio[start : start + PIECE])
    return learner.clipping


def clipped(sound, share):
    low, high = np.quantile(sound, [share / 2, 1 - share / 2]).astype(np.float32)
    return sound.clip(low, high)


@pytest.mark.parametrize(("share", "least_gain"), [(0.005, 3), (0.03, 2), (0.3, 0)])
def test_later_sound_comes_nearer_the_truth_and_only_its_flat_tops_change(sound, share, least_gain):
    flat, half = clipped(sound, share), len(sound) // 2
    repaired = Declipper(4).process(flat, learned(flat[:half]))
    before, after = (np.square(audio - sound)[half:].sum() for audio in (flat, repaired))
    assert 10 * np.log10(before / after) > least_gain
    assert (repaired == flat)[flat == sound].mean() > 0.9999


def test_the_cut_into_blocks_changes_nothing(sound):
    flat, repairer = clipped(sound, 0.02), Declipper(4)
    clipping = learned(flat)
    pieces = [repairer.process(block, clipping) for block in np.array_split(flat, len(flat) // 23)]
    np.testing.assert_array_equal(np.concatenate(pieces), Declipper(4).process(flat, clipping))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x / np.abs(x).max(),
        lambda x: 40 * x,
        lambda x: np.tile(x[:20_000], (8, 1)),
        lambda x: np.round(x * 2000) / 2**15,
        lambda x: x * [1, 1, 0, 0] + [0, 0, 0, 0.25],
    ],
    ids=["normalised", "past full scale", "looped", "few bits", "dead channels"],
)
def test_sound_that_does_not_clip_is_left_alone(sound, change):
    assert learned(change(sound).astype(np.float32)) is None


def test_a_channel_that_sticks_at_its_ceiling_stays_there(sound):
    flat = clipped(sound, 0.02)
    clipping = learned(flat)
    flat[SAMPLERATE:, 0] = flat.max()
    assert (Declipper(4).process(flat, clipping)[SAMPLERATE + 100 :, 0] == flat.max()).all()
