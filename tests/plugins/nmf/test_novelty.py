import numpy as np
import pytest

from rtbss.plugins.nmf.novelty import EntryDetector

FRAME_SECONDS, FRAMES = 0.025, 10


def alarms(detector, seconds, sounding, distance):
    """How often it reports an entry while those of two sources sound, at that distance from their timbres."""
    weights = FRAME_SECONDS * np.tile(np.float32(sounding)[:, None], (FRAMES, 1, 1))
    arguments = weights, np.full(weights.shape, distance), np.full(FRAMES, FRAME_SECONDS * any(sounding))
    return sum(detector.push(*arguments) for _ in range(round(seconds / FRAME_SECONDS / FRAMES)))


@pytest.mark.parametrize(
    ("sounding", "distance", "expected"),
    [((1, 1), 30, 1), ((1, 1), 10, 0), ((0, 1), 30, 0), ((0, 0), 30, 0)],
    ids=["a new timbre joins", "a known one joins", "a new one takes a turn", "silence"],
)
def test_only_a_new_timbre_beside_another_is_an_entry_and_only_once(sounding, distance, expected):
    detector = EntryDetector(FRAME_SECONDS)
    assert alarms(detector, 8, (1, 0), 10) == 0
    assert alarms(detector, 12, sounding, distance) == expected
