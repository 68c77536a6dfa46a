import numpy as np
import pytest

from rtbss.dsp.jitter_buffer import JitterBuffer
from rtbss.dsp.limiter import Limiter

RATE, BLOCK, MARGIN = 16_000, 128, 192


def depths(drift, seconds, start):
    """The buffer's depth before each write, while its reader runs `drift` faster."""
    buffer, depth, block = JitterBuffer(MARGIN, RATE), float(start), np.zeros((BLOCK, 1), np.float32)
    seen = np.empty(seconds * RATE // BLOCK)
    for step in range(len(seen)):
        seen[step] = depth
        depth += len(buffer.fitted(block, int(depth))) - BLOCK * (1 + drift)
    return seen


@pytest.mark.parametrize("drift", [200e-6, -200e-6])
def test_an_hour_with_two_clocks_neither_runs_dry_nor_falls_behind(drift):
    seen = depths(drift, 3600, MARGIN)
    assert 0.8 * MARGIN < seen.min() <= seen.max() < 1.2 * MARGIN


@pytest.mark.parametrize("start", [1.5 * MARGIN, 2.9 * MARGIN, 10 * MARGIN])
def test_the_backlog_after_a_break_is_gone_within_a_second(start):
    assert depths(0, 10, start)[RATE // BLOCK :] == pytest.approx(MARGIN, rel=0.2)


@pytest.mark.parametrize(
    ("excess", "steepest"),
    [(MARGIN // 2, 1.02), (930, 1.5), (1000, 1.5)],
    ids=["slip", "jump", "jump that ends late in a block"],
)
def test_a_later_backlog_goes_without_a_click(excess, steepest):
    tone = np.sin(2 * np.pi * 200 * np.arange(10 * RATE) / RATE, dtype=np.float32)[:, None]
    buffer, depth, played = JitterBuffer(MARGIN, RATE), MARGIN, []
    for step, block in enumerate(np.split(tone, len(tone) // BLOCK)):
        depth += excess * (step == 3 * RATE // BLOCK)
        played.append(buffer.fitted(block, depth))
        depth += len(played[-1]) - BLOCK
    heard = np.concatenate(played)
    assert len(tone) - len(heard) == pytest.approx(excess, abs=32)
    assert np.abs(np.diff(heard, axis=0)).max() < steepest * np.diff(tone, axis=0).max()


def test_the_limiter_holds_its_ceiling_and_leaves_quiet_sound_alone():
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (RATE, 2)).astype(np.float32)
    limiter = Limiter(RATE)
    np.testing.assert_allclose(limiter.process(noise), noise, rtol=1e-6)
    assert 0.9 < np.abs(limiter.process(100 * noise)).max() <= 0.9801
