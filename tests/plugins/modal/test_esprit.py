"""The presets `esprit` and `emd`, as a user runs them."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve

import rtbss
from benchmarks.modal_scenes import directions, nmse, noisy, voices_and_solos
from benchmarks.running import live
from rtbss.plugin import Setup
from rtbss.plugins.modal import Esprit

RATE = 8000
MIXING = np.array([[1.0, 0.2, 0.1], [0.3, 1, -0.4], [0.5, -0.5, 1], [-0.7, -0.7, -0.6]])
METHODS = [
    ("esprit", {}),
    ("esprit", {"esprit.method": "shared", "esprit.window": 20}),
    ("esprit", {"esprit.method": "per-sensor", "esprit.window": 20}),
    ("esprit", {"esprit.method": "convolutive", "esprit.window": 20, "esprit.taps": 3}),
    ("emd", {}),
]


def melodies(seconds, count=4, seed=0):
    """Synthetic instruments that each play a note of three partials every quarter of a second."""
    rng = np.random.default_rng(seed)
    time = np.arange(RATE // 4) / RATE
    partials = rng.uniform(150, 3800, (count, round(4 * seconds), 3, 1))
    notes = np.sin(2 * np.pi * partials * time).sum(axis=2) * np.sin(4 * np.pi * time) ** 0.3
    return 0.05 * notes.reshape(count, -1).T


def errors_db(wanted, outputs):
    """Of each output against each wanted signal, with no allowance for level or sign."""
    misses = ((wanted[:, :, None] - outputs[:, None]) ** 2).sum(axis=0)
    return 10 * np.log10(misses / (wanted**2).sum(axis=0)[:, None])


def matched(wanted, outputs):
    table = errors_db(wanted, outputs)
    order = linear_sum_assignment(table)[1]
    return order, table[np.arange(len(order)), order].max()


def test_four_sources_come_out_as_they_are_in_the_first_channel():
    sources = melodies(3)
    assert matched(sources * MIXING[:, 0], rtbss.separate(sources @ MIXING, RATE, "esprit", 4))[1] < -20
    outputs = live(sources @ MIXING, RATE, preset="esprit", sources=4)
    assert matched(sources[RATE:] * MIXING[:, 0], outputs[RATE:])[1] < -20


@pytest.mark.parametrize("method", ["shared", "per-sensor"])
def test_the_whole_band_methods_separate(method):
    sources = melodies(1.5)
    outputs = rtbss.separate(
        sources @ MIXING, RATE, "esprit", 4, {"esprit.method": method, "esprit.modes": 14}
    )
    assert nmse(sources, outputs) < 0.05


def test_a_signal_that_fits_the_window_is_decomposed_whole():
    sources = np.sin(np.arange(600)[:, None] * [0.3, 0.9, 1.5, 2.4])
    outputs = rtbss.separate(
        sources @ MIXING, RATE, "esprit", 4, {"esprit.method": "shared", "esprit.window": 75}
    )
    assert matched(sources * MIXING[:, 0], outputs)[1] < -40


def test_emd_separates_sources_that_take_turns():
    sources = melodies(2) * np.eye(4).repeat(RATE // 2, axis=0)
    assert nmse(sources, rtbss.separate(sources @ MIXING, RATE, "emd", 4)) < 0.01


def test_emd_finds_every_direction_where_its_own_modes_do_not():
    def worst_degrees(source):
        with rtbss.Stream(RATE, 3, "emd", 4, {"emd.directions": source}) as stream:
            stream.process(melodies(1.5) @ MIXING)
            found = stream.readings()["emd.directions"].values
        cosines = np.abs(MIXING @ found).max(axis=1) / np.linalg.norm(MIXING, axis=1)
        return np.degrees(np.arccos(min(cosines.min(), 1)))

    assert worst_degrees("esprit") < 0.5 < 3 < worst_degrees("modes")


@pytest.mark.parametrize(("outputs", "warnings"), [(4, []), (3, ["too-many-sources"])])
def test_too_few_outputs_are_warned_of(outputs, warnings):
    plugin = Esprit(Setup(RATE, 3, outputs), {p.name: p.default for p in Esprit.parameters})
    plugin.render((melodies(2) @ MIXING).astype(np.float32))
    assert list(plugin.diagnose()) == warnings


def test_the_convolutive_method_learns_filters_from_solos():
    rng = np.random.default_rng(0)
    solos = 0.05 * rng.standard_normal((2 * RATE, 4)) * np.eye(4).repeat(RATE // 2, axis=0)
    sources = np.vstack([solos, melodies(1)])
    filters = rng.standard_normal((4, 7, 3))
    mixture = fftconvolve(sources.T[:, :, None], filters, axes=1).sum(axis=0)[: len(sources)]
    params = {"esprit.method": "convolutive", "esprit.modes": 14}
    outputs = rtbss.separate(noisy(mixture, 50, rng), RATE, "esprit", 4, params)
    assert nmse(sources[-RATE:], outputs[-RATE:]) < 0.03


@pytest.mark.parametrize("rule", ["auto", "inverse"])
def test_enough_channels_are_inverted(rule):
    sources = melodies(2, 3)
    outputs = rtbss.separate(sources @ MIXING[:3], RATE, "esprit", 3, {"esprit.assignment": rule})
    assert matched(sources * MIXING[:3, 0], outputs)[1] < -45


def test_a_source_panned_hard_right_keeps_its_level():
    sources = melodies(2, 3)
    outputs = rtbss.separate(sources @ [[1, 0], [0.7, 0.7], [0, 1]], RATE, "esprit", 3)
    assert matched(sources * [1, 0.7, 1], outputs)[1] < -15


@pytest.mark.parametrize("count", [1, 2, 4])
def test_sources_are_counted(count):
    mixture = noisy(melodies(2, count) @ MIXING[:count], 30, np.random.default_rng(0))
    assert rtbss.separate(mixture, RATE, "esprit", "auto").shape == (len(mixture), count)
    with rtbss.Stream(RATE, 3, "esprit", "auto") as stream:
        sounding = stream.process(mixture)[-RATE // 2 :].any(axis=0)
        assert stream.readings()["esprit.sources"].values == sounding.sum() == count


def test_sources_keep_their_outputs_through_a_long_pause():
    sources = melodies(11)
    sources[4 * RATE : 10 * RATE, :2] = 0
    wanted = sources * MIXING[:, 0]
    hiss = 1e-3 * np.random.default_rng(0).standard_normal((len(sources), 3))
    outputs = live(sources @ MIXING + hiss, RATE, preset="esprit", sources=4)
    before, _ = matched(wanted[2 * RATE : 4 * RATE], outputs[2 * RATE : 4 * RATE])
    after, error = matched(wanted[10 * RATE :], outputs[10 * RATE :])
    assert before.tolist() == after.tolist() and error < -15


def test_a_source_that_is_panned_anew_is_followed_on_its_output():
    sources = melodies(10)
    moved = np.vstack([MIXING[:3], [0.6, -0.8, -0.5]])
    mixture = np.vstack([sources[: 4 * RATE] @ MIXING, sources[4 * RATE :] @ moved])
    outputs = live(mixture, RATE, preset="esprit", sources=4)
    before, _ = matched(sources[2 * RATE : 4 * RATE] * MIXING[:, 0], outputs[2 * RATE : 4 * RATE])
    after, error = matched(sources[-2 * RATE :] * moved[:, 0], outputs[-2 * RATE :])
    assert before.tolist() == after.tolist() and error < -15


def test_freeze_holds_the_directions_and_relearn_drops_them():
    sources = melodies(4)
    with rtbss.Stream(RATE, 3, "esprit", "auto") as stream:
        stream.process(sources @ MIXING)
        assert (stream.readings()["esprit.convergence"].values[:4] > 0.9).all()
        stream.set("esprit.freeze", True)
        stream.process(sources[:RATE] @ MIXING)
        held = stream.readings()["esprit.directions"].values
        stream.process(sources[:RATE, :1] * [0.5, 0.5, -1])
        np.testing.assert_array_equal(stream.readings()["esprit.directions"].values, held)
        stream.set("esprit.freeze", False)
        stream.set("esprit.relearn")
        stream.process(sources[: 2 * RATE, :1] * [0.5, 0.5, -1])
        assert stream.readings()["esprit.sources"].values == 1


@pytest.mark.parametrize(("preset", "params"), METHODS)
def test_the_output_is_the_same_however_the_input_is_cut(preset, params):
    mixture = melodies(1) @ MIXING
    one, other = (live(mixture, RATE, block=n, preset=preset, sources=4, params=params) for n in (97, 5000))
    np.testing.assert_array_equal(one, other)


def awkward_signals():
    """Each is a tenth of a second."""
    time = np.arange(RATE // 10)[:, None]
    gains = np.array([1, -0.5, 0.3])
    return [
        0 * time * gains,
        np.sin(0.3 * time) * gains,
        np.random.default_rng(0).uniform(-1, 1, (len(time), 3)),
        (time % 300 == 0) * gains,
        1.05 ** (time - len(time)) * np.cos(time) * gains,
        (0 * time + 1) * gains,
    ]


@pytest.mark.parametrize(("preset", "params"), METHODS)
def test_awkward_signals_give_bounded_output(preset, params):
    for signal in awkward_signals():
        outputs = rtbss.separate(signal, RATE, preset, 4, params)
        assert np.abs(outputs).max() <= 5 * np.abs(signal).max()
    learned_first = np.vstack([melodies(1)[: RATE * 7 // 8] @ MIXING, *awkward_signals()])
    assert np.abs(live(learned_first, RATE, preset=preset, sources=4, params=params)).max() < 10


@pytest.mark.parametrize("level", [1e-12, 1e9])
def test_the_level_does_not_matter(level):
    sources = melodies(1.5)
    assert nmse(sources, rtbss.separate(level * sources @ MIXING, RATE, "esprit", 4) / level) < 0.01


@pytest.mark.parametrize("frames", [1, 50, 900])
@pytest.mark.parametrize(("preset", "params"), METHODS)
def test_short_signals_keep_their_length(preset, params, frames):
    assert rtbss.separate(melodies(1)[-frames:] @ MIXING, RATE, preset, 4, params).shape == (frames, 4)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 48_000])
def test_the_delay_leaves_room_for_a_device(rate):
    with rtbss.Stream(rate, 2, "esprit", 3) as stream:
        assert stream.latency < 0.115 * rate


@pytest.mark.parametrize(
    ("channels", "sources", "params", "message"),
    [
        (1, 2, {}, "2 to 8 channels"),
        (2, 9, {}, "up to 8 sources"),
        (2, 3, {"esprit.assignment": "inverse"}, "no inverse"),
        (2, 3, {"esprit.window": 1}, "too short"),
        (2, 3, {"esprit.modes": 10}, "counts its own"),
        (2, 3, {"esprit.method": "shared", "esprit.modes": 100}, "cannot hold"),
    ],
)
def test_what_cannot_work_is_refused(channels, sources, params, message):
    with pytest.raises(rtbss.Error, match=message):
        rtbss.Stream(RATE, channels, "esprit", sources, params)


def test_real_voices_and_solos_separate(corpus):
    rng = np.random.default_rng(0)
    sources = voices_and_solos(corpus, 4, 4 * RATE, RATE, rng)
    outputs = rtbss.separate(noisy(sources @ directions(4, 3, rng), 30, rng), RATE, "esprit", 4)
    assert 10 * np.log10(nmse(sources, outputs)) < -15
