import gc
import os
import shutil
import threading
import tracemalloc
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest

import rtbss
from rtbss.host.builder import PickedInput, build_engine, pick_input
from rtbss.host.chain import learners
from rtbss.host.config.options import InputSpec, RunOptions
from rtbss.host.config.presets import Preset, Step, load_preset
from rtbss.host.loader import registry
from rtbss.io.device.capture import DeviceInput
from rtbss.io.device.devices import find_device
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.io.record.buffered import BufferedSink
from tests.host import plugins
from tests.support import read, require, session_of, wait_until

RATE = 8000
TONE = (0.5 * np.sin(2 * np.pi * np.arange(RATE)[:, None] / RATE * [50, 70])).astype(np.float32)


def playing(blocks, paced=True):
    return PrefetchedInput("tone", RATE, 2, blocks, paced=paced)


def engine_for(source, chain, sources, **options):
    picked = PickedInput(source, list(range(source.channels)))
    return build_engine(RunOptions(preset=chain, sources=sources, **options), picked)


def told(engine):
    return [event.text for event in engine.events.take()]


def preset(*steps):
    return Preset("test", "", steps)


def delay(frames, name="delay", gain=1.0):
    return Step("delay", name, {"frames": frames, "gain": gain})


def sources_in(folder):
    return np.hstack([read(folder / f"source-{number}.wav") for number in (1, 2)])


def run_for(engine, seconds):
    until = engine.snapshot.seconds + seconds
    wait_until(lambda: engine.snapshot.seconds >= until)


class Collector:
    def __init__(self):
        self.blocks = []

    def play(self, outputs):
        self.blocks.append(outputs)

    def close(self):
        pass


@pytest.mark.parametrize("paced", [True, False])
def test_the_files_line_up_to_the_sample_and_end_at_the_duration(test_plugins, tmp_path, paced):
    with engine_for(playing(repeat(TONE), paced), preset(delay(333)), 2, duration=0.7) as engine:
        engine.record(tmp_path)
        engine.start()
        assert engine.wait(60)
    np.testing.assert_array_equal(read(tmp_path / "input.wav"), TONE[:5600])
    np.testing.assert_array_equal(sources_in(tmp_path), TONE[:5600])
    assert session_of(tmp_path)["latency_ms"] == (333 + 47) / 8


def test_changing_the_chain_makes_no_click_and_keeps_the_files_aligned(test_plugins, tmp_path):
    heard = Collector()
    with engine_for(playing(repeat(TONE)), preset(delay(30)), 2) as engine:
        engine.record(tmp_path)
        engine.add_realtime_sink(heard)
        engine.start()
        for chain in (
            [delay(30), delay(500, "more")],
            [delay(500, "more"), delay(30)],
            [Step("thru", "thru")],
        ):
            run_for(engine, 0.2)
            engine.change(preset(*chain), 2)
        with pytest.raises(rtbss.Error, match="fewer sources"):
            engine.change(load_preset("sos"), 3)
        run_for(engine, 0.2)
    assert session_of(tmp_path)["gaps"] == []
    np.testing.assert_allclose(sources_in(tmp_path), read(tmp_path / "input.wav"), atol=1e-6)
    assert np.abs(np.diff(np.concatenate(heard.blocks), axis=0)).max() < 1.3 * np.diff(TONE, axis=0).max()


def test_bypassing_fades_to_the_input(test_plugins, tmp_path):
    with engine_for(playing(repeat(TONE)), preset(delay(30, gain=-1.0)), 2) as engine:
        engine.record(tmp_path)
        engine.start()
        run_for(engine, 0.2)
        engine.bypass("delay", True)
        run_for(engine, 0.3)
        assert engine.snapshot.bypassed == {"delay": ""}
    outputs, inputs = sources_in(tmp_path), read(tmp_path / "input.wav")
    np.testing.assert_array_equal(outputs[:800], -inputs[:800])
    np.testing.assert_array_equal(outputs[-800:], inputs[-800:])
    assert np.abs(np.diff(outputs, axis=0)).max() < 1.3 * np.diff(TONE, axis=0).max()


@pytest.mark.parametrize(
    "fault",
    [
        "raise",
        "nan",
        "shape",
        "hang",
        "slow",
        "exit",
        "raise in readings",
        "hang in readings",
    ],
)
def test_a_bad_plugin_is_bypassed_and_named_and_the_input_stays_whole(test_plugins, tmp_path, fault):
    with engine_for(playing(repeat(TONE)), preset(Step("faulty", "bad", {"fault": fault})), 2) as engine:
        engine.record(tmp_path)
        engine.start()
        assert "'bad'" in wait_until(lambda: engine.snapshot.bypassed)["bad"]
        run_for(engine, 1)
        assert any("'bad'" in notice and "bypassed" in notice for notice in told(engine))
    outputs, inputs = sources_in(tmp_path), read(tmp_path / "input.wav")
    np.testing.assert_array_equal(inputs, np.resize(TONE, inputs.shape))
    np.testing.assert_array_equal(outputs[:400], -inputs[:400])
    np.testing.assert_array_equal(outputs[-400:], inputs[-400:])


def test_a_plugin_that_writes_into_its_input_cannot_spoil_the_recording(test_plugins, tmp_path):
    with engine_for(playing([TONE], paced=False), preset(Step("scribbler", "bad")), 2) as engine:
        engine.record(tmp_path)
        engine.start()
        assert engine.wait(60)
    np.testing.assert_array_equal(read(tmp_path / "input.wav"), TONE)
    np.testing.assert_array_equal(sources_in(tmp_path), -TONE)


def test_only_readings_that_can_be_shown_reach_a_front_end(test_plugins):
    with engine_for(playing([TONE], paced=False), preset(Step("faulty", "bad", {"fault": ""})), 2) as engine:
        engine.start()
        assert engine.wait(60)
    assert list(engine.snapshot.readings) == ["bad.calls", "verdict.separation"]
    assert engine.snapshot.bypassed == {}


def test_the_device_is_emptied_while_a_slow_plugin_works_off_its_backlog(
    test_plugins, virtual_audio, tmp_path
):
    virtual_audio(2, RATE)
    source = DeviceInput(find_device("pulse", "input"), 2, RATE, ring=2)
    with engine_for(source, preset(Step("dawdler", "bad")), 2) as engine:
        engine.record(tmp_path)
        wait_until(lambda: source._connection.ring.read_available > 0.6 * RATE)
        engine.start()
        assert "slower than real time" in wait_until(lambda: engine.snapshot.bypassed)["bad"]
        run_for(engine, 1)
    assert {gap["cause"] for gap in session_of(tmp_path)["gaps"]} == {"processing too slow"}


def test_a_backlog_is_shed_from_the_outputs_and_kept_in_the_input(test_plugins, tmp_path):
    source = playing(repeat(np.tile(TONE, (60, 1))))
    with engine_for(source, preset(Step("faulty", "bad", {"fault": "slow"})), 2) as engine:
        engine.record(tmp_path)
        engine.start()
        run_for(engine, 0.5)
        source._started -= 20  # as if the process had been stopped for that long
        run_for(engine, 20)
    inputs, gaps = read(tmp_path / "input.wav"), session_of(tmp_path)["gaps"]
    np.testing.assert_array_equal(inputs, np.resize(TONE, inputs.shape))
    assert {gap["cause"] for gap in gaps} == {"processing too slow"}
    assert sum(gap["frames"] for gap in gaps) > 19 * RATE


def test_a_learner_that_never_finishes_costs_no_sample(test_plugins, tmp_path):
    with engine_for(playing([TONE]), preset(Step("faulty", "bad", {"fault": "slow learner"})), 2) as engine:
        engine.record(tmp_path)
        engine.start()
        assert engine.wait(60)
        test_plugins.release.set()
    np.testing.assert_array_equal(sources_in(tmp_path), -TONE)


def test_a_learner_that_hangs_is_named_and_holds_nothing_up(test_plugins, tmp_path, monkeypatch):
    monkeypatch.setattr(learners, "STUCK_SECONDS", 0.3)
    with engine_for(
        playing(repeat(TONE)), preset(Step("faulty", "bad", {"fault": "slow learner"})), 2
    ) as engine:
        engine.start()
        assert "'bad' hangs in learning" in wait_until(lambda: told(engine))[0]
        with pytest.raises(rtbss.Error, match="'bad' hangs in learning"):
            engine.save_model(tmp_path / "model.npz")
        engine.change(preset(Step("faulty", "bad", {"fault": ""})), 2)
        run_for(engine, 0.1)


class Tally(plugins.Delay):
    """Stands for a separator with no model to export."""

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.learn_interval = 48 * 10


def test_a_separator_runs_on_through_changes_around_it(test_plugins, monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_loaded", lambda name: Tally if name.place == "tally" else plugins.Delay)
    separator, heard = Step("tally", "tally"), Collector()
    before, after = delay(0, "before"), delay(200, "after")
    with engine_for(playing(repeat(TONE)), preset(before, separator), 2) as engine:
        first = engine.chain.find("tally")
        engine.record(tmp_path)
        engine.add_realtime_sink(heard)
        engine.start()
        for chain in ([delay(0, "other"), separator, after], [after, separator], [separator, before]):
            run_for(engine, 0.2)
            engine.change(preset(*chain), 2)
            assert engine.chain.find("tally") is first
        run_for(engine, 0.3)
    outputs = sources_in(tmp_path)
    np.testing.assert_allclose(outputs[-800:], read(tmp_path / "input.wav")[-800:], atol=1e-6)
    for audio in (outputs, np.concatenate(heard.blocks)):
        assert np.abs(np.diff(audio, axis=0)).max() < 1.3 * np.diff(TONE, axis=0).max()
    assert [event["kind"] for event in session_of(tmp_path)["events"]] == ["change"] * 3


def test_a_command_that_raises_reaches_its_caller_and_the_sound_goes_on():
    with engine_for(playing(repeat(TONE)), load_preset("thru"), 2) as engine:
        engine.start()
        with pytest.raises(TypeError):
            engine.mix(None)
        run_for(engine, 0.1)


def test_a_later_recording_has_its_own_events_and_what_still_holds(test_plugins, tmp_path):
    with engine_for(playing(repeat(TONE)), preset(delay(30)), 2) as engine:
        engine.start()
        engine.events.post("gap", "Over.")
        engine.events.post("diagnosis", "Still true.")
        engine.bypass("delay", True)
        run_for(engine, 1)
        engine.record(tmp_path)
        run_for(engine, 0.1)
        engine.bypass("delay", False)
    events = session_of(tmp_path)["events"]
    assert [event["text"] for event in events] == [
        "Plugin 'delay' is bypassed.",
        "Still true.",
        "Plugin 'delay' is back in use.",
    ]
    assert [event["frame"] > 0 for event in events] == [False, False, True]
    assert events[-1]["frame"] < session_of(tmp_path)["frames"]


def test_the_past_is_recorded_whole_however_large_it_is(monkeypatch, tmp_path):
    monkeypatch.setattr("rtbss.host.engine.engine.BufferedSink", partial(BufferedSink, max_bytes=200_000))
    source = playing([np.tile(TONE, (20, 1))], paced=False)
    with engine_for(source, load_preset("thru"), 2, history=30) as engine:
        engine.start()
        assert engine.wait(60)
        engine.record(tmp_path, past=True)
    assert session_of(tmp_path)["gaps"] == []
    np.testing.assert_array_equal(sources_in(tmp_path), np.tile(TONE, (20, 1)))


def test_a_recording_can_begin_in_the_past(tmp_path):
    with engine_for(playing(repeat(TONE)), load_preset("thru"), 2, history=30) as engine:
        engine.start()
        run_for(engine, 0.5)
        engine.describe(names=["Ann\t<b>", ""])
        engine.record(tmp_path, past=True)
        run_for(engine, 0.2)
    inputs = read(tmp_path / "input.wav")
    assert len(inputs) >= 0.7 * RATE
    np.testing.assert_array_equal(inputs, np.resize(TONE, inputs.shape))
    assert [source["name"] for source in session_of(tmp_path)["sources"]] == ["Ann\t<b>", "source-2"]


def test_separation_goes_on_when_the_folder_is_gone(tmp_path):
    with engine_for(playing(repeat(TONE)), load_preset("thru"), 2) as engine:
        engine.record(tmp_path / "take")
        engine.start()
        (tmp_path / "take").rename(tmp_path / "gone")
        shutil.rmtree(tmp_path / "gone", ignore_errors=True)
        assert "Cannot write to" in wait_until(lambda: told(engine))[0]
        assert engine.recording is None
        run_for(engine, 0.2)
    assert isinstance(engine.error, rtbss.Error)


def test_dead_and_duplicate_channels_are_named():
    noise = np.random.default_rng(0).standard_normal((4 * RATE, 2), np.float32) / 10
    audio = np.column_stack([noise, noise[:, 0], 0.1 + 0 * noise[:, 0], (20 * noise[::-1, 0]).clip(-1, 1)])
    source = PrefetchedInput("noise", RATE, 5, [audio], paced=False)
    with engine_for(source, load_preset("thru"), 2) as engine:
        engine.start()
        assert engine.wait(60)
        said = [notice.split(".")[0] for notice in told(engine)]
    assert said == ["Channel 3 duplicates channel 1", "Channel 4 is dead", "Channel 5 is clipping"]


def test_recording_is_rearmed_after_an_overrun_and_the_gap_has_its_true_length(virtual_audio):
    array = virtual_audio(2, RATE)
    source = DeviceInput(find_device("pulse", "input"), 2, RATE, ring=0.2)
    source.open()
    array.play(np.repeat(np.arange(1, 100 * RATE)[:, None] / 2**21, 2, axis=1))

    def next_sound():
        arrived = source.read()
        return arrived if not isinstance(arrived, np.ndarray) else arrived.all() and arrived[:, 0].tolist()

    try:
        samples = [wait_until(next_sound) for _ in range(20)][-1]
        threading.Event().wait(1.5)
        while isinstance(gap := wait_until(next_sound), list):
            samples = gap
        assert gap.cause == "overrun"
        missing = (wait_until(next_sound)[0] - samples[-1]) * 2**21
        assert missing > RATE
        assert gap.frames == pytest.approx(missing, abs=0.1 * RATE)
    finally:
        source.close()


def test_starting_and_stopping_200_times_leaks_nothing(virtual_audio, tmp_path):
    require(Path("/proc/self").is_dir(), "needs Linux, to count descriptors and threads")
    virtual_audio(2, RATE)

    def cycle(number):
        source = (
            pick_input(RunOptions(InputSpec("device", "pulse"), samplerate=RATE)).input
            if number % 20 == 0
            else playing(repeat(TONE))
        )
        with engine_for(source, load_preset("sos"), 2) as engine:
            engine.record(tmp_path, overwrite=True)
            engine.start()

    def held():
        gc.collect()
        return [len(os.listdir(f"/proc/self/{kind}")) for kind in ("fd", "task")]  # noqa: PTH208

    cycle(0)
    before = held()
    tracemalloc.start()
    for number in range(200):
        cycle(number)
    wait_until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 500_000
