import numpy as np
import pytest

import rtbss
from benchmarks.corpus import excerpts
from benchmarks.running import live
from benchmarks.scores import matching, performance_index
from rtbss.demo import VOICES, voice
from rtbss.dsp.instantaneous import whitening
from rtbss.plugin import Setup
from rtbss.plugins.sos import Sos, contrast

RATE = 16_000


@pytest.fixture(scope="module")
def voices():
    return np.column_stack([voice(name, 8 * RATE) for name in VOICES])


def mixing(sources, channels, seed=0):
    return np.random.default_rng(seed).standard_normal((sources, channels))


def test_the_gradient_is_that_of_the_contrast_and_each_solver_lowers_it(voices):
    covariances = contrast.window_covariances(voices @ mixing(3, 3), 512) + 1e-6 * np.eye(3)
    b, direction = np.eye(3) + 0.1 * mixing(3, 3, 1), mixing(3, 3, 2)
    ahead, behind = (contrast.contrast(b + step * direction, covariances) for step in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(
        (contrast.gradient(b, covariances) * direction).sum(), rel=1e-4
    )
    for solver in (contrast.descend, contrast.solve):
        values = [contrast.contrast(solver(b, covariances, steps), covariances) for steps in range(5)]
        assert (np.diff(values) < 0).all()


@pytest.mark.parametrize(("method", "most"), [("solver", -60), ("gradient", -30), ("adaptive", -25)])
@pytest.mark.parametrize("channels", [3, 16])
def test_each_method_separates(voices, method, most, channels):
    outputs = rtbss.separate(voices @ mixing(3, channels), RATE, "sos", 3, {"sos.method": method})
    assert performance_index(voices[4 * RATE :], outputs[4 * RATE :]) < most


def test_outputs_keep_their_order_sign_and_level_through_a_long_pause(voices):
    paused = np.concatenate([voices, np.tile(voices * [1, 0, 1], (3, 1)), voices[: RATE // 2]])
    matrix = mixing(3, 3)
    outputs = live(paused @ matrix, RATE, preset="sos", sources=3)
    early = slice(3 * RATE, 8 * RATE)
    ordered, wanted = outputs[:, matching(paused[early], outputs[early])], paused * matrix[:, 0]
    assert np.abs(ordered - wanted)[3 * RATE :].max() < 0.02 * np.abs(wanted).max()


@pytest.mark.parametrize(("folder", "rate", "most"), [("speech-short", RATE, -30), ("solos", 44_100, -21)])
@pytest.mark.parametrize("sources", [3, 10])
def test_gradient_descent_reaches_the_papers_figures(corpus, folder, rate, most, sources):
    clean = excerpts(corpus / folder, sources, 6 * rate, rate, np.random.default_rng(sources))
    outputs = rtbss.separate(
        clean @ mixing(sources, sources), rate, "sos", sources, {"sos.method": "gradient"}
    )
    assert performance_index(clean, outputs) < most


def test_the_step_as_published_lengthens_the_rows_and_still_converges(voices):
    covariances = contrast.window_covariances(voices @ mixing(3, 3), 512)
    white = whitening(covariances.mean(axis=0), 3)[0]
    whitened = white @ covariances @ white.T + 1e-4 * np.eye(3)
    slope = contrast.gradient(np.eye(3), whitened)
    step = len(whitened) * contrast.contrast(np.eye(3), whitened) / np.linalg.norm(slope)
    np.testing.assert_allclose(contrast.descend_as_published(whitened, 1), np.eye(3) - step * slope)
    assert np.linalg.norm(contrast.descend_as_published(whitened, 50)) > step
    outputs = rtbss.separate(voices @ mixing(3, 3), RATE, "sos", 3, {"sos.method": "published"})
    assert performance_index(voices, outputs) < -30


def test_the_misfit_is_the_contrast_and_stays_finite_on_singular_windows(voices):
    covariances, b = contrast.window_covariances(voices @ mixing(3, 3), 512), mixing(3, 3, 1)
    regular = covariances + 1e-5 * np.eye(3)
    assert contrast.mean_misfit(b[None], regular, 0.0) == pytest.approx(contrast.contrast(b, regular))
    one_source = contrast.window_covariances(voices[:, :1] * [1, 2, 3], 512)
    assert (
        0
        <= contrast.mean_misfit(1e9 * np.array([[[2.0, -1, 0], [3, 0, -1], [0, 0, 0]]]), one_source, 0.0)
        < 30
    )


@pytest.mark.parametrize(("moved", "warnings"), [(0, []), (1, ["mixing-changes"])])
def test_a_file_whose_mixing_changes_is_warned_of(voices, moved, warnings):
    after = np.vstack([mixing(moved, 3, 1), mixing(3, 3)[moved:]])
    mixture = np.vstack([voices[: 5 * RATE] @ mixing(3, 3), voices[5 * RATE :] @ after])
    plugin = Sos(Setup(RATE, 3, 3), {parameter.name: parameter.default for parameter in Sos.parameters})
    list(plugin.render(mixture.astype(np.float32)))
    assert list(plugin.diagnose()) == warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["solver", "adaptive", "gradient", "published"])
def test_a_tone_and_clicks_from_one_direction_leave_the_learner_sound(method):
    time = np.arange(RATE)[:, None]
    for signal in (np.sin(0.3 * time) * [1, 0.5, 0.2], *((time % 3000 == 0) * row for row in mixing(4, 3))):
        outputs = live(signal, RATE, block=4096, preset="sos", sources=3, params={"sos.method": method})
        np.testing.assert_allclose(outputs[8000:].sum(axis=1), signal[8000:, 0], atol=0.01)
