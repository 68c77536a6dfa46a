"""A device that reports an overflow. Its clock is a fake, since no real device overflows on cue."""

from types import SimpleNamespace

import pytest

from rtbss.io.blocks import Gap
from rtbss.io.device import capture
from rtbss.io.device.portaudio_streams import new_ring

RATE, PERIOD = 48_000, 96


def overflow(monkeypatch, lost_ms):
    """After 0.1 s it loses that much. Returns the gaps, and the longest wait of any sound, in ms."""
    ring, clock = new_ring(1, RATE), SimpleNamespace(ms=0)
    recorder = SimpleNamespace(
        rate=RATE, channels=1, ring=ring, overflows=0, latency=0, is_active=True, collect=lambda: True
    )
    monkeypatch.setattr(capture, "PortAudioRecorder", lambda *_: recorder)
    monkeypatch.setattr(capture, "time", SimpleNamespace(perf_counter=lambda: clock.ms / 1000))
    device = capture.DeviceInput(SimpleNamespace(name="array", endpoint=None), 1, RATE)
    device.open()
    gaps, held = [], 0
    for clock.ms in range(400):
        if clock.ms % 2 == 0 and not 100 <= clock.ms < 100 + lost_ms:
            recorder.overflows = int(clock.ms >= 100)
            ring.write(bytes(4 * PERIOD))
        if isinstance(arrived := device.read(), Gap):
            gaps.append((1000 * arrived.frames / RATE, arrived.cause))
        held = max(held, 1000 * ring.read_available / RATE)
    assert not ring.read_available
    return gaps, held


def test_an_overflow_that_lost_nothing_leaves_no_gap_and_holds_nothing_up(monkeypatch):
    assert overflow(monkeypatch, 0) == ([], 2)


@pytest.mark.parametrize(("lost_ms", "most_held_ms"), [(4, 8), (16, 8), (100, 64)])
def test_a_loss_becomes_a_gap_of_its_length(monkeypatch, lost_ms, most_held_ms):
    gaps, held = overflow(monkeypatch, lost_ms)
    assert gaps == [(pytest.approx(lost_ms, abs=0.1), "device overflow")]
    assert held <= most_held_ms
