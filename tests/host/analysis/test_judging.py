"""The verdict and its meters, given outputs whose quality is known."""

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

from rtbss.dsp.source_meter import SourceMeter
from rtbss.events import EventQueue
from rtbss.host.analysis.doubts import Task
from rtbss.host.analysis.residual import may_hide_a_source
from rtbss.host.analysis.verdict import Verdict
from rtbss.io.blocks import Block

RATE = 16_000


@pytest.fixture(scope="module")
def voices(scene):
    return (0.03 * scene.voices / scene.voices.std(axis=0)).astype(np.float32)


def summaries(outputs, rate=RATE, blocks=1):
    meter = SourceMeter(rate)
    for block in np.array_split(outputs.astype(np.float32), blocks):
        meter.push(block)
    meter.close()
    return meter.summaries()


def verdict_for(plugin, events, rate=RATE, channels=4, is_taught=False):
    task = Task("command", {plugin}, True, is_taught, False, plugin == "bleed")
    return Verdict(rate, channels, lambda: task, events, is_live=True, checks_channels=True)


@pytest.mark.parametrize("rate", [8_000, 16_000, 44_100])
def test_the_indicator_falls_as_the_leak_grows(voices, rate):
    voices = soxr.resample(voices, RATE, rate)
    values = [summaries(voices @ [[1, leak], [leak, 1]], rate)[0].separation for leak in (0, 0.2, 0.4, 0.9)]
    assert values[0] > 0.9 and values[-1] < 0.1 and (np.diff(values) < -0.1).all()


def test_a_voice_and_its_echo_are_one_sound(voices):
    assert summaries(np.c_[voices[:, 0], np.roll(voices[:, 0], RATE // 12)])[1].separation < 0.5


def test_a_faint_source_is_not_empty_but_a_faint_leak_is(voices):
    assert summaries(voices * [1, 0.03])[1].separation > 0.9
    assert [one.separation for one in summaries(voices[:, :1] * [1, 0.03])] == [None, None]


def test_an_output_that_only_echoed_another_at_first_is_empty(voices):
    at_first = np.arange(len(voices))[:, None] < 2 * RATE
    gains = np.where(at_first, 1, [1, 0.02])
    assert summaries(voices[:, :1] * gains)[0].separation is None
    assert summaries(np.where(at_first, voices[:, :1], voices) * gains)[0].separation > 0.75


def test_the_summary_does_not_depend_on_the_blocks(voices):
    assert summaries(voices) == summaries(voices, blocks=997)


def test_a_long_run_with_a_gap_keeps_its_timing(voices):
    meter = SourceMeter(RATE)
    meter.skip(1800 * RATE)
    meter.push(voices)
    meter.skip(1788 * RATE)
    meter.close()
    assert meter.summaries()[0].timeline == "." * 20 + "+" + "." * 19
    assert meter.summaries()[0].active_seconds == summaries(voices)[0].active_seconds


@pytest.mark.parametrize(("before", "after"), [("", ["same-sound"]), ("too-many-sources", [])])
def test_what_a_separator_has_explained_is_not_said_again(scene, before, after):
    events = EventQueue()
    verdict = verdict_for("room", events)
    events.advise(before, "Said by the plugin.", {})
    verdict.write(Block(len(scene.mixture), scene.mixture, scene.mixture[:, :2].copy()))
    verdict.close()
    assert [event.name for event in events.take()[1:]] == after


def judged(plugin, mixture, outputs):
    events = EventQueue()
    verdict = verdict_for(plugin, events, channels=mixture.shape[1])
    verdict.write(Block(len(mixture), mixture, outputs.astype(np.float32)))
    verdict.close()
    return [event.name for event in events.take()]


def test_an_output_of_hiss_beside_one_with_both_voices_is_no_second_source(scene, voices):
    hiss = np.random.default_rng(0).normal(0, 0.02, len(voices))
    assert judged("room", scene.mixture, np.c_[voices.sum(axis=1), hiss]) == ["empty-output"]
    assert judged("room", scene.mixture, voices * [1, 0.3]) == []


def test_a_faint_leak_under_hiss_is_empty_although_it_reads_fair(voices):
    hiss = np.random.default_rng(0).normal(0, 1e-3, len(voices))
    at_first = np.arange(len(voices)) < 2 * RATE
    leak = np.where(at_first, 1, 0.01) * voices[:, 0] + hiss
    assert 0.5 < summaries(np.c_[voices[:, 0], leak][3 * RATE :] * [1, 100])[1].separation < 0.75
    assert summaries(np.c_[voices[:, 0], leak])[0].separation is None


def test_masks_are_held_to_more_than_filters(scene, voices):
    leaky = voices @ [[1, 0.2], [0.2, 1]]
    assert 0.5 < summaries(leaky)[0].separation < 0.65
    assert [judged(name, scene.mixture, leaky) for name in ("room", "crowd")] == [[], ["same-sound"]]


def test_a_third_voice_shows_in_what_the_outputs_leave_unexplained(voices):
    three = np.c_[voices, voices[::-1, 0]]
    microphones = (three @ np.random.default_rng(0).standard_normal((3, 4))).astype(np.float32)
    assert not may_hide_a_source(microphones, three)
    assert may_hide_a_source(microphones, np.c_[three[:, 0], three[:, 1:].sum(axis=1)])
    assert not may_hide_a_source(0 * microphones, 0 * three)


def test_each_recording_of_a_run_is_judged_alone(scene, voices):
    events, kept = EventQueue(), []
    run = verdict_for("room", events)
    for frames in (RATE, len(voices), RATE):
        verdict, new_events = run.for_recording(), events.reader(events.frame + 1)
        events.frame += frames
        verdict.write(Block(frames, scene.mixture[:frames], voices[:frames]))
        verdict.close()
        kept.append([event.name for event in new_events()])
    assert kept == [["too-little-sound"], [], ["too-little-sound"]]


@given(
    st.sampled_from([4_000, 11_025, 96_000]),
    st.integers(1, 3),
    st.sampled_from(["room", "sos", "bleed", "tri-isnmf"]),
    st.lists(
        st.tuples(st.integers(0, 30_000), st.integers(0, 3), st.sampled_from([0, 1e-30, 0.1, 1e9, np.nan])),
        max_size=4,
    ),
)
def test_any_blocks_give_a_summary_that_json_can_hold(rate, channels, plugin, blocks):
    verdict, rng = verdict_for(plugin, EventQueue(), rate, channels, is_taught=True), np.random.default_rng(0)
    for frames, outputs, size in blocks:
        audio = (size * rng.standard_normal((frames, 3))).astype(np.float32)
        verdict.write(
            Block(frames, audio[:, :channels], np.nan_to_num(audio[:, :outputs]) if outputs else None)
        )
    verdict.close()
    for source in verdict.summaries():
        assert np.isfinite([source.active_seconds, source.level_db or 0, source.separation or 0]).all()
        assert 0 <= source.active_seconds <= sum(block[0] for block in blocks) / rate + 0.01
