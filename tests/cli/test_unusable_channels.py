"""Files that hold more than microphones."""

import numpy as np
import pytest
import soundfile

from tests.support import session_of

RATE = 16_000
FRAMES = 2 * RATE


@pytest.fixture
def separate(cli, tmp_path):
    def run(audio, *flags):
        soundfile.write(tmp_path / "in.wav", audio, RATE, "FLOAT")
        result = cli("separate", tmp_path / "in.wav", "-o", tmp_path / "out", *flags)
        assert result.returncode == 0
        return result.stderr, session_of(tmp_path / "out")["channels"]

    return run


def noise(level, channels=1):
    return level * np.random.default_rng(0).standard_normal((FRAMES, channels))


def test_idle_inputs_are_left_out_with_one_line(separate, scene):
    said, channels = separate(np.c_[noise(1e-6, 2), scene.mixture[:FRAMES], np.zeros((FRAMES, 34))])
    assert channels == [3, 4, 5, 6]
    assert "Leaving out the idle channel(s) 1, 2, 7, 8" in said
    assert "dead" not in said


def test_a_channel_that_sounds_only_once_is_not_idle(separate, scene):
    audio = np.zeros((26 * RATE, 6), np.float32)
    audio[:FRAMES, :3] = scene.mixture[:FRAMES, :3]
    audio[RATE * 5 // 4 : RATE * 7 // 4, 3] = scene.mixture[RATE : RATE * 3 // 2, 3]
    assert separate(audio, "--preset", "sos")[1] == [1, 2, 3, 4]


def test_a_stray_is_named_and_left_out_and_the_layout_is_recognised(separate, scene):
    audio = np.c_[noise(0.1), scene.mixture[:FRAMES], np.zeros(FRAMES)]
    said, channels = separate(audio, "--preset", "sos")
    assert 1 not in channels
    assert "Warning: Channel 1 does not hold the same sound" in said
    assert "--array respeaker-usb-4" in said


@pytest.mark.parametrize("flags", [("--preset", "thru"), ("--preset", "sos", "--channels", "1-7")])
def test_effects_and_picked_channels_keep_every_channel(separate, scene, flags):
    audio = np.c_[noise(0.1), scene.mixture[:FRAMES], np.zeros((FRAMES, 2))]
    assert separate(audio, *flags)[1] == list(range(1, 8))
