import numpy as np
import pytest
import soxr
from scipy.signal import fftconvolve

import rtbss
from benchmarks.close_microphones import plain_sdr
from benchmarks.music import scenes, synthetic_drums
from benchmarks.running import live
from benchmarks.scores import matching, sdr
from rtbss.dsp.stft import stft
from rtbss.plugin import Setup
from rtbss.plugins.music import Music
from rtbss.plugins.music.learner import MusicLearner
from rtbss.plugins.music.wiener import separate_cells
from tests.rigs import abrupt_changes, burst, guard_events

RATE = 4000


def held_notes(seconds):
    rng, time = np.random.default_rng(0), np.arange(RATE) / RATE
    pitches = 110 * 2 ** (rng.integers(12, size=(seconds, 1)) / 12)
    notes = sum(np.sin(2 * np.pi * k * pitches * time) / k for k in range(1, 9))
    return (notes * np.minimum(50 * np.minimum(time, 1 - time), 1)).ravel()


def duet(seconds, channels=3, delays=(-2, 1), plays=1):
    """Synthetic organ and drums in a synthetic room: the mixture, and each at the first microphone."""
    rng = np.random.default_rng(1)
    dry = np.column_stack([held_notes(seconds), synthetic_drums(seconds * RATE, RATE, rng)]) * plays
    responses = 0.06 * rng.standard_normal((300, 2, channels)) * np.exp(-np.arange(300) / 60)[:, None, None]
    for source, delay in enumerate(delays):
        responses[8 + delay * np.arange(channels), source, np.arange(channels)] = 1
    images = 0.03 * fftconvolve(dry[:, :, None], responses, axes=0)[: len(dry)]
    mixture = images.sum(axis=1) + 1e-4 * rng.standard_normal((len(dry), channels))
    return mixture.astype(np.float32), images[:, :, 0]


def streamed(audio, **options):
    return live(audio, RATE, preset="music", block=4096, **options)


def whole(audio):
    return rtbss.separate(audio, RATE, "music")


both_ways = pytest.mark.parametrize("run", [streamed, whole])


@both_ways
@pytest.mark.parametrize("channels", [2, 5])
def test_each_output_is_an_instrument_as_the_reference_microphone_hears_it(run, channels):
    mixture, images = duet(10, channels, (-1, 1))
    outputs, end = run(mixture), slice(6 * RATE, None)
    assert plain_sdr(images[end], outputs[end][:, matching(images, outputs)]).min() > (
        10 if channels == 2 else 15
    )
    np.testing.assert_allclose(outputs.sum(axis=1), mixture[:, 0], atol=1e-5)


def test_a_dead_first_microphone_is_not_the_reference():
    mixture = duet(5)[0]
    assert (whole(mixture * [0, 1, 1]).std(axis=0) > 0.3 * mixture.std()).all()


def test_a_higher_rate_separates_as_well():
    mixture, images = duet(5, 2)
    outputs = rtbss.separate(soxr.resample(mixture, RATE, 22_050), 22_050, "music")
    assert sdr(images, soxr.resample(outputs, 22_050, RATE)) > 12


def test_an_instrument_keeps_its_output_through_a_rest_longer_than_the_memory():
    plays = np.ones((26 * RATE, 2))
    plays[8 * RATE : 24 * RATE, 1] = 0
    mixture, images = duet(26, plays=plays)
    outputs = streamed(mixture, params={"music.memory": 8})
    before, after = slice(5 * RATE, 8 * RATE), slice(24 * RATE, None)
    assert plain_sdr(images[after], outputs[after][:, matching(images[before], outputs[before])]).min() > 10


def test_freeze_holds_the_model_and_relearn_drops_it():
    first, (moved, images) = duet(5)[0], duet(6, delays=(0, 3))
    with rtbss.Stream(RATE, 3, "music") as stream:

        def score():
            return sdr(images[4 * RATE : -stream.latency], stream.process(moved)[4 * RATE + stream.latency :])

        stream.process(first)
        stream.set("music.freeze", True)
        frozen = score()
        stream.set("music.freeze", False)
        stream.set("music.relearn")
        assert score() > max(frozen + 5, 10)


def test_a_direction_that_the_model_never_heard_is_not_amplified():
    alone = duet(5, plays=[1, 0])[0]
    spectra, new = (stft(audio, 512, 128)[:, :, :256].transpose(2, 0, 1) for audio in (alone, alone[:, ::-1]))
    model = MusicLearner(2, 512 / RATE, 100).fit_once(spectra)
    assert (np.abs(separate_cells(new, model)[0]) <= 2.5 * np.abs(new).max(axis=1, keepdims=True)).all()


@both_ways
def test_it_never_bursts(run, caplog):
    for name, audio in abrupt_changes(duet(4, 2)[0], RATE).items():
        assert burst(audio, run(audio), RATE) < 2, name
    assert not guard_events(caplog)


def test_too_short_a_recording_is_warned_of():
    plugin = Music(Setup(RATE, 3, 2), {p.name: p.default for p in Music.parameters})
    list(plugin.render(duet(1)[0][: RATE // 2]))
    assert list(plugin.diagnose()) == ["too-little-sound"]


@pytest.mark.parametrize("rate", [4000, 16_000, 44_100, 48_000])
def test_the_delay_is_within_200_ms(rate):
    with rtbss.Stream(rate, 2, "music") as stream:
        assert stream.latency <= 0.2 * rate


def test_real_instruments_in_a_measured_room(corpus):
    scene = next(scenes(corpus, (0, 2, 4, 6), False, 0))
    mixture, images = (soxr.resample(audio, scene.rate, RATE) for audio in (scene.mixture, scene.images))
    assert sdr(images, whole(mixture)) > 12
