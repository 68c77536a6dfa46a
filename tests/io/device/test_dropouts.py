import numpy as np
import pytest

from rtbss.io.device.dropouts import DropoutDetector

TIMES = np.arange(0, 3, 0.004)


def verdicts(late):
    detector = DropoutDetector()
    return [detector.judge(*moment) for moment in zip(late, TIMES, strict=True)], detector.seconds


@pytest.mark.parametrize(
    "late",
    [np.maximum(2 - 5 * TIMES, 0), np.maximum(0.2 - 0.1 * TIMES, 0), TIMES % 1, TIMES],
    ids=["backlog", "backlog on a busy machine", "bursts", "stall"],
)
def test_sound_that_is_only_delayed_is_no_loss(late):
    assert "lost" not in verdicts(late)[0]


def test_a_loss_behind_a_backlog_is_found_once_that_is_in():
    jitter = np.random.default_rng(0).uniform(0, 0.02, len(TIMES))
    found, seconds = verdicts(np.maximum(6 - 10 * TIMES, 2) + jitter)
    assert set(found[:100]) == {"backlog"}
    assert found[-1] == "lost" and seconds == pytest.approx(2, abs=0.02)


def test_a_hiccup_does_not_let_the_sound_after_a_loss_through_before_the_gap():
    late = np.maximum(6 - 10 * TIMES, 2) + np.where((TIMES > 0.5) & (TIMES < 0.65), TIMES - 0.5, 0)
    found = verdicts(late)[0]
    assert set(found[102 : found.index("lost")]) == {"unsure"}
