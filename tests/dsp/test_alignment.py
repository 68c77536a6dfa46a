import numpy as np
import pytest
import soundfile
import soxr

from benchmarks.music import synthetic_drums
from rtbss.dsp.alignment.clocks import Clock, Take, find_clock
from rtbss.dsp.alignment.delays import find_delays
from tests.rigs import RATE, late, podcast


def milliseconds(audio, rate=RATE):
    return 1000 * find_delays(np.asarray(audio, np.float32), rate)


def clock_of(reference, other, rate=RATE):
    return find_clock(*(Take(np.float32(track)[:, None], rate) for track in (reference, other)))


@pytest.mark.parametrize(("channel", "delay"), [(0, 0), (1, 6), (0, 20), (2, 300)])
def test_a_late_close_microphone_is_found(channel, delay):
    found = milliseconds(late(podcast(3)[0] * [1, -1, 0.1], channel, delay))
    np.testing.assert_allclose(found, delay * (np.arange(3) == channel), atol=0.3)
    assert np.count_nonzero(found) == bool(delay)


def test_a_late_channel_of_an_array_is_found_and_its_own_delays_are_left(scene):
    assert not milliseconds(scene.mixture).any()
    assert not milliseconds(late(scene.mixture, 1, 8)).any(), "as in an array that is 3 m wide"
    assert milliseconds(late(scene.mixture, 1, 50)).tolist() == [0, pytest.approx(50, abs=1), 0, 0]


def test_a_third_person_between_two_close_microphones_is_no_delay():
    first, _, third = podcast(3)[1].T
    tracks = late(np.c_[first, 0.1 * first], 1, 3) + late(np.c_[third, third], 1, 0.3)
    assert not milliseconds(tracks).any()


def test_system_sound_is_found_in_a_microphone_that_it_reaches_late():
    mixture, clean = podcast()
    assert milliseconds(late(np.c_[mixture[:, 0], clean[:, 1]], 0, 150)) == pytest.approx([150, 0], abs=4)


def test_a_call_with_an_echo_at_both_ends_is_left():
    clean = podcast()[1]
    assert not milliseconds(clean + 0.2 * late(late(clean, 0, 120), 1, 200)[:, ::-1]).any()


def test_tracks_that_share_only_a_beat_are_left():
    hits = (
        np.random.default_rng(0).standard_normal((RATE // 2, 2))
        * np.exp(-np.arange(RATE // 2) / 500)[:, None]
    )
    sequenced = late(np.tile(hits, (24, 1)), 1, 125)
    played = np.column_stack(
        [synthetic_drums(12 * RATE, RATE, np.random.default_rng(seed)) for seed in (0, 1)]
    )
    for tracks in (sequenced, played, podcast()[1], np.zeros((RATE * 5, 2))):
        assert not milliseconds(tracks).any()
        assert clock_of(*tracks.T) is None


@pytest.mark.parametrize(("start", "ppm"), [(0, 0), (0, 50), (2.5, 0), (-130, -200)])
def test_the_start_and_the_drift_of_another_recorder_are_found(start, ppm):
    first, second = podcast(2, 20)[0].T
    hiss = 1e-3 * np.random.default_rng(0).standard_normal(round(max(-start, 0) * RATE), np.float32)
    second = np.r_[hiss, second[round(max(start, 0) * RATE) :]]
    clock = clock_of(first, soxr.resample(second, RATE, RATE * (1 + ppm * 1e-6)))
    assert clock.when(0) == pytest.approx(start, abs=0.0005)
    assert 1e6 * clock.drift == pytest.approx(ppm, rel=0.03)


def test_clocks_compose():
    first, second = Clock(3, 1e-4), Clock(-70, -2e-4)
    assert first.then(second).at(1000) == pytest.approx(second.at(first.at(1000)), abs=1e-9)


def test_someone_who_walks_around_a_real_array_is_no_drift(corpus):
    audio, rate = soundfile.read(corpus / "field/av16.3/one-person-moving.flac")
    assert [clock_of(audio[:, 0], audio[:, other], rate) for other in (2, 4)] == [Clock(), Clock()]
