import numpy as np
import pytest
import soundfile

import rtbss
from benchmarks.scores import sdr
from rtbss.dsp.sdr import pairwise_sdr
from rtbss.plugins.nmf import components, incremental
from rtbss.plugins.nmf.analysis import fine_spectrogram
from rtbss.plugins.nmf.components import Components, Evidence, Voices
from rtbss.plugins.nmf.features import FeatureExtractor
from rtbss.plugins.nmf.frame_fit import KNOTS
from tests.plugins.nmf.sounds import RATE, aligned, duet, live, melody, mixed, sdr_in_order

PRESET = "tri-isnmf"


@pytest.mark.parametrize("run", [rtbss.separate, live])
def test_three_melodies_come_out_from_low_to_high(run):
    clean = np.column_stack([duet(3), melody([830, 990], 3)])
    assert sdr_in_order(clean[RATE:], run(mixed(clean), RATE, PRESET, sources=3)[RATE:]) > 10


def test_the_level_of_the_input_does_not_matter():
    audio = mixed(duet(1))
    loud, faint = (live(audio * gain, RATE, PRESET) / gain for gain in (1, 2**-14))
    np.testing.assert_allclose(faint, loud, atol=1e-3)


def test_a_source_keeps_its_output_through_its_own_pause_and_everyone_s(monkeypatch):
    monkeypatch.setattr(incremental, "_MEMORY_SECONDS", 0.5)
    hiss = 1e-3 * np.random.default_rng(0).standard_normal((3 * RATE, 1)).astype(np.float32)
    with rtbss.Stream(RATE, 1, PRESET) as stream:
        stream.process(np.concatenate([mixed(duet(2)), melody([370, 330, 349], 4)[:, None], hiss]))
        assert stream.readings()[f"{PRESET}.components"].values.min() >= 3
        outputs = aligned(stream, melody([147], 1)[:, None])
    assert outputs[:, 0].std() > 10 * outputs[:, 1].std()


def learner_and_analysis(sources):
    analysis = fine_spectrogram(RATE)
    extractor = FeatureExtractor(float(analysis.hz[1]), len(analysis.hz), sources)
    return incremental.IncrementalLearner(extractor, sources, analysis.hop / RATE), analysis


def test_a_new_pitch_gets_a_component_and_an_unused_one_retires(monkeypatch):
    monkeypatch.setattr(incremental, "_MEMORY_SECONDS", 0.4)
    learner, analysis = learner_and_analysis(1)

    def knows_after(pitch, seconds):
        for update in np.array_split(analysis.push(melody([pitch], seconds)), 4 * seconds):
            learner.learn(update)
        return [(np.abs(learner.model.components.octaves - np.log2(hz)) < 0.03).any() for hz in (200, 310)]

    assert knows_after(200, 1) == [True, False]
    assert knows_after(310, 1) == [True, True]
    assert knows_after(310, 3) == [False, True]


def test_the_vibrating_factor_learns_which_partials_are_missing():
    learner, analysis = learner_and_analysis(1)
    odd_partials = melody([250], 3) - melody([500], 3) / 2
    for update in np.array_split(analysis.push(odd_partials), 12):
        learner.learn(update)
    learned = learner.model.components
    voice = Voices(np.zeros(1, int), np.log2([250]), learned.timbre[:1] / np.linalg.norm(learned.timbre[0]))
    vibration, _ = learned.factors(voice, np.ones((1, KNOTS)))
    at_partials = vibration[0, 16 * np.arange(5, 11)]
    assert at_partials[::2].min() > 3 * at_partials[1::2].max()


def test_a_source_has_only_so_many_components():
    count = 3 * components.MAX_PER_SOURCE
    ones = np.ones((count, KNOTS), np.float32)
    voices = Voices(np.arange(count) % 2, 0.1 * np.arange(count, dtype=np.float32), ones / np.sqrt(KNOTS))
    evidence = Evidence(1 + np.arange(count, dtype=np.float32), ones, ones, ones)
    kept = Components.empty(KNOTS).including(voices, evidence, 0).pruned()
    assert np.bincount(kept.source).tolist() == [components.MAX_PER_SOURCE] * 2
    assert kept.seconds.min() == components.MAX_PER_SOURCE + 1


# The two share a register and cross, so only their timbre tells them apart.
def bright(pitches, seconds):
    return melody(pitches, seconds, slope=0.3) / 2


def dull(pitches, seconds):
    return melody(pitches, seconds, slope=1.6)


SCALE = [196, 220, 247, 262, 294, 330]
CROSSING = np.stack([bright([220, 0, 330, 0, 196], 2.5), dull([294, 0, 247, 0, 311], 2.5)], axis=1)
EXAMPLES = bright(SCALE, 2)[:, None], dull(SCALE, 2)[:, None]


def test_an_instrument_that_joins_a_soloist_renews_the_model_and_gets_an_output_within_5_s():
    soloist, newcomer = dull([147, 392, 165, 349] * 7, 14), bright([523, 0, 587, 494, 554] * 3, 14)
    clean = np.stack([soloist, newcomer * (np.arange(len(newcomer)) >= 7 * RATE)], axis=1)
    outputs, convergence = [], []
    with rtbss.Stream(RATE, 1, PRESET) as stream:
        for half_second in np.split(mixed(clean), 28):
            outputs.append(stream.process(half_second))
            convergence.append(stream.readings()[f"{PRESET}.convergence"].values.max())
        late = np.concatenate(outputs)[12 * RATE + stream.latency :]
    assert min(convergence[14:20]) < 0.6 and min(convergence[6:14] + convergence[24:]) > 0.8
    assert sdr(clean[12 * RATE :][: len(late)], late) > 15


@pytest.mark.parametrize("run", [rtbss.separate, live])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_examples_pin_sources_that_share_a_register(run, order):
    examples = {output + 1: EXAMPLES[source] for output, source in enumerate(order)}
    assert sdr_in_order(CROSSING[:, order], run(mixed(CROSSING), RATE, PRESET, examples=examples)) > 10


@pytest.mark.parametrize("run", [rtbss.separate, live])
def test_one_example_leaves_the_other_output_to_the_rest(run):
    clean, stereo = duet(2)[:, ::-1], np.tile(melody([123, 139, 156], 2)[:, None], 2)
    assert sdr_in_order(clean, run(mixed(clean), RATE, PRESET, examples={2: stereo})) > 10


def test_the_button_teaches_an_output_and_the_model_can_be_saved(tmp_path):
    with rtbss.Stream(RATE, 1, PRESET) as stream:
        stream.process(mixed(duet(1)))
        for output, voice, pinned in ((2, bright, [0, 1]), (1, dull, [1, 1])):
            stream.set(f"{PRESET}.alone_output", output)
            stream.set(f"{PRESET}.alone")
            outputs = stream.process(voice(SCALE, 5.3)[:, None])
            assert not outputs[RATE : 4 * RATE, 2 - output].any()
            assert stream.readings()[f"{PRESET}.pinned"].values.tolist() == pinned
        stream.save_model(tmp_path / "pair.npz")
        assert sdr_in_order(CROSSING[:, ::-1], aligned(stream, mixed(CROSSING))) > 10
    outputs = rtbss.separate(mixed(CROSSING), RATE, PRESET, model=tmp_path / "pair.npz")
    assert sdr_in_order(CROSSING[:, ::-1], outputs) > 10


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("frames", [10, 10 * RATE])
def test_an_example_with_no_pitch_is_refused(level, frames):
    noise = level * np.random.default_rng(0).standard_normal((frames, 1))
    with pytest.raises(rtbss.Error, match="no pitched sound"):
        rtbss.Stream(RATE, 1, PRESET, examples={1: noise})


def test_the_thesis_s_method_refuses_examples():
    with pytest.raises(rtbss.Error, match="method=incremental"):
        rtbss.Stream(RATE, 1, PRESET, params={f"{PRESET}.method": "thesis"}, examples={1: EXAMPLES[0]})


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("source", lambda x: x + 5),
        ("source", lambda x: x.astype(float)),
        ("negative", lambda x: x[:, 1:]),
        ("resonance", lambda x: x * np.nan),
        ("scatter", np.negative),
        ("scatter", np.triu),
    ],
)
def test_a_damaged_model_is_refused(name, damage):
    learner, analysis = learner_and_analysis(2)
    learner.learn(analysis.push(mixed(duet(0.5))[:, 0]))
    arrays = learner.model.arrays()
    assert len(learner.model.load(arrays).components) == len(learner.model.components) > 0
    with pytest.raises(ValueError, match="Learn a new model"):
        learner.model.load(arrays | {name: damage(arrays[name])})


def test_real_voices_follow_their_examples(corpus):
    files = [sorted(corpus.glob(f"speech/*_{sex}.flac"))[0] for sex in "fm"]
    voices = np.stack([soundfile.read(file, frames=14 * RATE, dtype="float32")[0] for file in files], axis=1)
    heard, clean = np.split(voices / voices.std(axis=0), [10 * RATE])
    outputs = rtbss.separate(mixed(clean), RATE, PRESET, examples={1: heard[:, :1], 2: heard[:, 1:]})
    assert pairwise_sdr(clean, outputs).diagonal().mean() > 5


def test_a_bang_does_not_stop_the_learning():
    bang = np.random.default_rng(0).normal(0, 30, (RATE // 4, 1)) * np.hanning(RATE // 4)[:, None]
    with rtbss.Stream(RATE, 1, PRESET) as stream:
        stream.process(np.concatenate([bang, mixed(duet(2))]))
        assert stream.readings()[f"{PRESET}.convergence"].values.min() > 0.5
