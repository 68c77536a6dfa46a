"""What `room` tells the user."""

import numpy as np
import pytest

from rtbss.demo import SEATS, VOICES, heard, voice
from tests.plugins.room.driver import RATE, run_file, run_live


def in_turns(seats, seconds=3):
    """One turn from each of `seats`, at two microphones."""
    frames = seconds * RATE
    turns = [
        heard(voice(VOICES[seat], 4 * frames)[i % 4 * frames :][:frames], SEATS[seat])
        for i, seat in enumerate(seats)
    ]
    mixture = np.concatenate(turns)[:, ::2]
    return mixture + 1e-3 * np.random.default_rng(0).standard_normal(mixture.shape)


@pytest.mark.parametrize("run", [run_live, run_file])
def test_three_people_on_two_outputs_are_sent_to_conversation(run):
    message = run(in_turns([0, 1, 2, 0, 1]))[0].diagnose()["too-many-sources"]
    assert "3 people" in message
    assert "'conversation'" in message


def test_two_people_raise_no_warning_though_one_changes_seat():
    assert not run_file(in_turns([0, 1, 0, 2, 0]))[0].diagnose()
