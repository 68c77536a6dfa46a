import numpy as np

from rtbss.dsp.pitch import Candidates
from rtbss.plugins.nmf.pitch_tracking import PitchTracker


def two_pitches(frames):
    """A low and a high pitch, which swap slots in every frame."""
    pitch = np.tile(np.array([[10, 17], [17, 10]], np.float32), (frames // 2, 1))
    return Candidates(pitch, np.tile(0.4 * np.eye(2, dtype=np.float32), (frames, 1, 1)))


def chance_that_the_first_source_is_low(hinted_frame, smooth):
    candidates, tracker = two_pitches(10), PitchTracker(2, 2)
    affinity = np.zeros((10, 2, 2), np.float32)
    affinity[hinted_frame, 0] = 5 * (candidates.pitch[hinted_frame] == 10)
    marginals = tracker.marginals(tracker.posterior(candidates, affinity, smooth=smooth))
    return marginals[:, 0][candidates.pitch == 10]


def test_one_hint_follows_a_pitch_forwards():
    chances = chance_that_the_first_source_is_low(4, smooth=False)
    np.testing.assert_allclose(chances[:4], 0.5, atol=0.05)
    assert chances[4:].min() > 0.9


def test_smoothing_carries_it_backwards_too():
    assert chance_that_the_first_source_is_low(9, smooth=True).min() > 0.9
