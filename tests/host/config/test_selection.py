import numpy as np
import pytest

from rtbss.host.config.selection import choose_preset, default_preset, needs_sample
from rtbss.plugin import Setup

RATE = 16_000
CROWDED = Setup(RATE, 2, 3)


def panned():
    turns = np.random.default_rng(0).standard_normal((3 * RATE, 3)) * np.eye(3).repeat(RATE, axis=0)
    return (turns @ [[1, 0.2], [0.7, 0.7], [0.2, 1]]).astype(np.float32)


@pytest.mark.parametrize(
    ("channels", "sources", "name"),
    [(1, 2, "tri-isnmf"), (1, None, "tri-isnmf"), (2, 2, "room"), (4, 3, "room"), (2, None, "room")],
)
def test_the_counts_alone_decide_unless_sources_outnumber_several_channels(channels, sources, name):
    setup = Setup(RATE, channels, sources)
    assert default_preset(setup) == default_preset(setup, panned()) == name
    assert not needs_sample(None, setup)


def test_a_sample_decides_between_crowd_and_esprit():
    delayed = np.stack([panned()[:, 0], np.roll(panned()[:, 1], 9)], axis=1)
    assert needs_sample(None, CROWDED)
    assert choose_preset(None, CROWDED, None, panned()).name == "esprit"
    assert choose_preset(None, CROWDED, None, delayed).name == "crowd"
    assert choose_preset(None, CROWDED, None).name == "crowd"


def test_a_bad_value_in_the_sample_does_not_change_the_choice():
    sample = panned()
    sample[5000] = np.nan
    assert default_preset(CROWDED, sample) == "esprit"


def test_a_named_preset_wins():
    assert not needs_sample("thru", CROWDED)
    assert choose_preset("thru", CROWDED, None, panned()).name == "thru"
