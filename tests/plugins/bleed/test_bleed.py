import numpy as np
import pytest
import soxr

import rtbss
from benchmarks.bleed import gain_sharing
from benchmarks.close_microphones import around_a_table, in_turns, plain_sdr
from benchmarks.corpus import excerpts, read
from benchmarks.running import live
from rtbss.errors import UsageError
from rtbss.plugin import Setup
from rtbss.plugins.bleed import Bleed
from tests.rigs import RATE, abrupt_changes, burst, guard_events, podcast


def streamed(audio, rate=RATE, **options):
    return live(audio, rate, preset="bleed", block=4096, **options)


def whole(audio, rate=RATE, **options):
    return rtbss.separate(audio, rate, "bleed", **options)


both_ways = pytest.mark.parametrize("run", [streamed, whole])


@pytest.mark.parametrize(("run", "least"), [(streamed, 22), (whole, 26)])
def test_each_output_is_its_own_talker_at_the_same_level_and_tone(run, least):
    mixture, clean = podcast(3)
    scores = plain_sdr(clean, run(mixture))
    assert scores.min() > least
    assert scores.mean() > plain_sdr(clean, gain_sharing(mixture, RATE)).mean() + 6


@both_ways
def test_both_voices_of_an_overlap_survive(run):
    mixture, clean = podcast()
    overlaps = (np.arange(len(clean)) / RATE % 2 < 0.5) & (np.arange(len(clean)) > 4 * RATE)
    scores, raw = (plain_sdr(clean[overlaps], audio[overlaps]) for audio in (run(mixture), mixture))
    assert (scores > np.maximum(raw + 5, 15)).all()


@both_ways
def test_a_breath_survives_under_another_voice(run):
    mixture, clean = podcast()
    span = slice(9 * RATE, 9 * RATE + RATE // 3)
    breath = np.zeros_like(mixture)
    breath[span, 1] = 0.1 * clean.std() * np.random.default_rng(0).standard_normal(RATE // 3)
    kept = run(mixture + breath)[span, 1] @ breath[span, 1] / np.square(breath).sum()
    assert kept > 0.7


@both_ways
def test_the_background_does_not_pump(run):
    mixture, _ = podcast()
    hiss = 0.002 * np.random.default_rng(1).standard_normal(mixture.shape).astype(np.float32)
    while_the_other_speaks = slice(9 * RATE, 10 * RATE)
    levels = run(mixture + hiss)[while_the_other_speaks, 1].reshape(10, -1).std(axis=1)
    assert np.abs(20 * np.log10(levels / 0.002)).max() < 3


@both_ways
def test_clean_tracks_come_out_unharmed(run):
    clean = podcast(3)[1].astype(np.float32)
    assert plain_sdr(clean, run(clean)).min() > 60


@both_ways
def test_a_faint_leak_is_not_made_worse(run):
    mixture, clean = podcast()
    headsets = clean + 0.02 * (mixture - clean)
    assert (plain_sdr(clean, run(headsets)) > np.maximum(plain_sdr(clean, headsets), 40)).all()


@both_ways
def test_clean_parts_of_one_piece_of_music_come_out_unharmed(run, corpus):
    parts = np.hstack([read(path, RATE)[: 8 * RATE] for path in sorted(corpus.glob("solos/*mix07*"))])
    assert plain_sdr(parts, run(parts)).min() > 40


def test_real_instruments_that_play_at_once(corpus):
    mixture, clean = around_a_table(
        excerpts(corpus / "solos", 3, 15 * RATE, RATE, np.random.default_rng(0)), RATE
    )
    assert plain_sdr(clean, whole(mixture)).mean() > plain_sdr(clean, mixture).mean() + 9


@both_ways
def test_a_microphone_with_far_too_little_gain_keeps_its_talker(run):
    mixture, clean = (audio * [1, 0.05] for audio in podcast())
    assert plain_sdr(clean[7 * RATE :], run(mixture)[7 * RATE :]).min() > 17


def test_copied_and_idle_channels_keep_their_places():
    mixture, clean = podcast()
    outputs = whole(np.column_stack([mixture[:, [0, 0, 1]], np.zeros(len(mixture))]))
    assert plain_sdr(clean[:, [0, 0, 1]], outputs[:, :3]).min() > 24
    assert not outputs[:, 3].any()


def test_the_whole_band_is_cleaned_at_48_khz_within_32_ms():
    mixture, clean = (soxr.resample(audio[: 8 * RATE], RATE, 48_000) for audio in podcast())
    mirror = (-1) ** np.arange(len(clean))[:, None]  # copies the speech to above 16 kHz
    outputs = streamed(mixture * (1 + 0.3 * mirror), 48_000)
    top, clean_top = (
        soxr.resample(mirror * audio, 48_000, RATE) for audio in (outputs, 0.3 * mirror * clean)
    )
    assert plain_sdr(clean_top[4 * RATE :], top[4 * RATE :]).min() > 15
    for rate in (8000, 44_100, 48_000, 96_000):
        with rtbss.Stream(rate, 32, "bleed") as stream:
            assert stream.outputs == 32
            assert stream.latency <= 0.032 * rate


def test_the_reduction_can_change_while_it_runs():
    mixture, _ = podcast()
    leak_only = slice(9 * RATE, 10 * RATE)
    with rtbss.Stream(RATE, 2, "bleed", params={"bleed.reduction": 0}) as stream:
        delay = stream.latency
        assert np.allclose(
            stream.process(mixture[: 8 * RATE])[delay:], mixture[: 8 * RATE - delay], atol=1e-6
        )
        stream.set("bleed.reduction", 12)
        output = stream.process(mixture[8 * RATE :])[RATE + delay : 2 * RATE + delay, 1]
    assert 20 * np.log10(output.std() / mixture[leak_only, 1].std()) == pytest.approx(-12, abs=1)


def test_activity_shows_whose_turn_it_is():
    with rtbss.Stream(RATE, 2, "bleed") as stream:
        seen = []
        for block in podcast()[0].reshape(-1, RATE // 10, 2):
            stream.process(block)
            seen.append(stream.readings()["bleed.activity"].values)
    assert (np.mean(seen[90:100], axis=0) > 0.5).tolist() == [True, False]
    assert (np.mean(seen[110:120], axis=0) > 0.5).tolist() == [False, True]


@both_ways
def test_it_never_bursts(run, caplog):
    for name, audio in abrupt_changes(podcast()[0]).items():
        assert burst(audio, run(audio)) < 2, name
    assert not guard_events(caplog)


def test_an_array_is_warned_of_and_close_microphones_are_not(scene):
    def warnings(audio):
        plugin = Bleed(Setup(RATE, audio.shape[1], None), {p.name: p.default for p in Bleed.parameters})
        list(plugin.render(audio))
        return list(plugin.diagnose())

    assert warnings(scene.mixture) == ["not-close-microphones"]
    assert warnings(podcast(3)[0]) == []


def test_live_it_warns_of_an_array_but_not_of_channels_that_are_alike_for_a_moment(corpus, scene, caplog):
    dry = excerpts(corpus / "speech", 5, 48 * RATE, RATE, np.random.default_rng(3))
    streamed(around_a_table(in_turns(dry, RATE), RATE, 0.4, 3)[0][: 15 * RATE])
    assert "about as well as another" not in caplog.text
    streamed(np.tile(scene.mixture, (2, 1)))
    assert "about as well as another" in caplog.text


def test_one_channel_is_refused():
    with pytest.raises(UsageError, match="2 to 32 channels"):
        whole(np.zeros((RATE, 1), np.float32))
