import numpy as np
import pytest

from rtbss.dsp.cushion import Cushion
from rtbss.dsp.limiter import Limiter

RATE, BLOCK, MARGIN = 16_000, 128, 192


def depths(drift, seconds, start):
    """The buffer's depth before each write, while its reader runs `drift` faster."""
    cushion, depth, block = Cushion(MARGIN, RATE), float(start), np.zeros((BLOCK, 1), np.float32)
    seen = np.empty(seconds * RATE // BLOCK)
    for step in range(len(seen)):
        seen[step] = depth
        depth += len(cushion.fitted(block, int(depth))) - BLOCK * (1 + drift)
    return seen


@pytest.mark.parametrize("drift", [200e-6, -200e-6])
def test_an_hour_with_two_clocks_neither_runs_dry_nor_falls_behind(drift):
    seen = depths(drift, 3600, MARGIN)
    assert 0.8 * MARGIN < seen.min() <= seen.max() < 1.2 * MARGIN


def test_a_backlog_is_shed():
    seen = depths(0, 10, 2000)
    assert seen[RATE // BLOCK] < 3.1 * MARGIN
    assert seen[-1] == pytest.approx(MARGIN, rel=0.2)


def test_a_slip_is_no_click():
    tone = np.sin(2 * np.pi * 200 * np.arange(4 * RATE) / RATE, dtype=np.float32)[:, None]
    cushion = Cushion(MARGIN, RATE)
    played = np.concatenate(
        [cushion.fitted(block, 2 * MARGIN) for block in np.split(tone, len(tone) // BLOCK)]
    )
    assert len(played) < len(tone)
    assert np.abs(np.diff(played, axis=0)).max() < 1.02 * np.diff(tone, axis=0).max()


def test_the_limiter_holds_its_ceiling_and_leaves_quiet_sound_alone():
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (RATE, 2)).astype(np.float32)
    limiter = Limiter(RATE)
    np.testing.assert_allclose(limiter.process(noise), noise, rtol=1e-6)
    assert 0.9 < np.abs(limiter.process(100 * noise)).max() <= 0.9801
