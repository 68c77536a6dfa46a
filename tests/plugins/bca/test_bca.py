import numpy as np
import pytest

import rtbss
from benchmarks.corpus import excerpts
from benchmarks.running import live
from benchmarks.scores import performance_index
from rtbss.plugins.bca import plugin
from rtbss.plugins.bca.contrast import contrast, softened

RATE = 8000


def bounded(count, seconds=2, correlation=1.0):
    """Clipped noises that reach the corners of their box. They share `correlation` times another."""
    rng = np.random.default_rng(count)
    own, shared = (rng.standard_normal((seconds * RATE, n)) for n in (count, 1))
    return (own + correlation * shared).clip(-1, 1)


def mixed(clean, channels=None, seed=1):
    mixing = np.random.default_rng(seed).standard_normal((clean.shape[1], channels or clean.shape[1]))
    mixing[:, 0] = 1  # or a source that is faint there would take its level from another channel
    return (0.1 * clean @ mixing).astype(np.float32)


def test_the_gradient_matches_a_numerical_one():
    rng = np.random.default_rng(0)
    b, z = rng.standard_normal((3, 3)), rng.uniform(-1, 1, (3, 200))
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    numerical = [(softened(b + step, z, 8)[0] - softened(b - step, z, 8)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(softened(b, z, 8)[1].ravel(), numerical, atol=1e-6)
    assert softened(b, z, 1e6)[0] == pytest.approx(contrast(b, z), abs=1e-4)


def test_the_contrast_is_highest_at_any_scaled_permutation():
    z, rng = bounded(3).T, np.random.default_rng(0)
    best = contrast(np.eye(3), z)
    assert contrast(np.diag([2, -3, 0.5])[::-1], z) == pytest.approx(best)
    assert max(contrast(np.eye(3) + 0.1 * rng.standard_normal((3, 3)), z) for _ in range(50)) < best


@pytest.mark.parametrize("correlation", [0, 1])
@pytest.mark.parametrize(("sources", "channels"), [(2, 2), (3, 5), (5, 5)])
def test_bounded_sources_separate_at_their_level_in_the_first_channel(sources, channels, correlation):
    clean = bounded(sources, correlation=correlation)
    mixture = mixed(clean, channels)
    outputs = rtbss.separate(mixture, RATE, "bca", sources)
    assert performance_index(clean, outputs) < -40
    np.testing.assert_allclose(outputs.sum(axis=1), mixture[:, 0], atol=1e-3)


def test_a_long_file_s_rare_corners_are_not_missed(monkeypatch):
    monkeypatch.setattr(plugin, "MAX_SAMPLES", 500)
    clean = np.random.default_rng(0).normal(0, 0.2, (100_000, 2)).clip(-1, 1)
    clean[[10, 30_000, 70_000, 99_999]] = [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    assert performance_index(clean, rtbss.separate(mixed(clean), RATE, "bca")) < -40


def test_live_it_holds_its_order_and_follows_a_new_mixing_however_the_input_is_cut():
    clean = bounded(3, 6)
    mixture = np.concatenate([mixed(clean[: 3 * RATE]), mixed(clean[3 * RATE :], seed=2)])
    options = {"preset": "bca", "sources": 3, "params": {"bca.memory": 1}}
    outputs = live(mixture, RATE, block=1000, **options)
    for span in (slice(11_000, 3 * RATE), slice(42_000, None)):
        assert performance_index(clean[span], outputs[span]) < -30
    np.testing.assert_array_equal(live(mixture[: 2 * RATE], RATE, block=37, **options), outputs[: 2 * RATE])


def test_freeze_keeps_the_matrix_and_relearn_drops_the_window():
    clean = bounded(2)
    with rtbss.Stream(RATE, 2, "bca", params={"bca.memory": 30}) as stream:

        def score(mixture):
            outputs = stream.process(mixture)[RATE + stream.latency :]
            return performance_index(clean[RATE : -stream.latency], outputs)

        assert score(mixed(clean)) < -30
        assert stream.readings()["bca.convergence"].values.min() > 0.9
        stream.set("bca.freeze", True)
        assert score(mixed(clean, seed=5)) > -20
        assert score(mixed(clean)) < -30
        stream.set("bca.freeze", False)
        stream.set("bca.relearn")
        assert score(mixed(clean, seed=5)) < -30


@pytest.mark.parametrize(
    "audio",
    [
        np.zeros((RATE, 2)),
        np.ones((RATE, 2)),
        np.ones((1, 2)),
        bounded(2)[:3],
        bounded(1, 1) * [1, 0],
        bounded(1, 1) * [1, 2],
    ],
    ids=["silence", "constant", "one frame", "three frames", "a dead channel", "one source"],
)
@pytest.mark.filterwarnings("error")
def test_degenerate_input_gives_outputs_no_louder_than_itself(audio):
    for outputs in (rtbss.separate(audio, RATE, "bca"), live(audio, RATE, preset="bca")):
        assert np.abs(outputs).max() <= 10 * np.abs(audio).max()


@pytest.mark.parametrize(
    ("channels", "sources", "cure"), [(1, 1, "Pick other"), (9, 2, "Pick other"), (2, 3, "fewer")]
)
def test_a_setup_it_cannot_serve_is_refused(channels, sources, cure):
    with pytest.raises(rtbss.Error, match=cure):
        rtbss.Stream(RATE, channels, "bca", sources)


def test_it_trails_sos_on_real_speech(corpus):
    clean = excerpts(corpus / "speech", 3, 5 * RATE, RATE, np.random.default_rng(0))
    bca, sos = (
        performance_index(clean, rtbss.separate(mixed(clean), RATE, name, 3)) for name in ("bca", "sos")
    )
    assert sos < bca - 20
