"""What `room` tells the user."""

import numpy as np
import pytest

from rtbss.demo import SEATS, VOICES, heard, voice
from tests.plugins.room.driver import RATE, make, run_file, run_live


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


def test_a_file_with_too_few_sources_says_so():
    mixture = in_turns([0])
    assert "Only 1 of the 2" in run_file(mixture)[0].diagnose()["too-few-sources"]
    assert not run_file(mixture, 1)[0].diagnose()


@pytest.mark.parametrize("run", [run_live, run_file])
def test_a_duet_is_sent_to_music(run):
    hertz = np.repeat(np.random.default_rng(0).uniform(250, 900, (2, 18)), RATE // 2, axis=1)
    melodies = 0.1 * np.sin(2 * np.pi * hertz.cumsum(axis=1) / RATE)
    said = run(sum(map(heard, melodies, SEATS))[:, ::2])[0].diagnose()
    assert list(said) == ["held-notes"]
    assert "'music'" in said["held-notes"]


def test_a_hum_behind_the_talk_is_not_music():
    talk = in_turns([0, 1, 0])
    hum = talk.std() * np.sin(2 * np.pi * 600 * np.arange(len(talk)) / RATE)
    assert "held-notes" not in run_file(talk + hum[:, None])[0].diagnose()


def test_a_late_learner_makes_fewer_updates_and_says_so(scene):
    def updates(seconds_each):
        """Sound piles up during an update, as it does behind a device."""
        room, start, count, is_updating = make(2), 0, 0, False
        while start < 9 * RATE:
            frames = round(seconds_each * RATE) if is_updating else room.learn_interval
            is_updating = room.learn(scene.mixture[start : start + frames, ::2]) is not None
            start, count = start + frames, count + is_updating
        return count, room.diagnose()

    (usual, nothing), (fewer, said) = updates(0.288), updates(1.2)
    assert not nothing
    assert 3 <= fewer <= usual / 2
    assert "too slow" in said["slow-learner"]
