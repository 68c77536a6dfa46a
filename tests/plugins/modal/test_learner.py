import numpy as np

from rtbss.plugins.modal.learner import ModalLearner
from rtbss.plugins.modal.methods import Method

ANGLES = np.radians([10, 45, 80])


class Given(Method):
    """Its windows are the evidence: a row of angles and a row of weights."""

    def estimate_directions(self, window):
        return np.stack([np.cos(window[0]), np.sin(window[0])], axis=1), window[1]


def window(rng, weights=(1, 1, 1)):
    return np.stack([ANGLES.repeat(6) + rng.normal(0, 0.01, 18), np.repeat(weights, 6)])


def angles(mixing):
    found = mixing.responses[mixing.found, 0]
    return np.arctan(found[:, 1] / found[:, 0])


def test_a_long_recording_does_not_lose_a_quiet_source():
    rng = np.random.default_rng(0)
    windows = [window(rng, (1, 1, 0.3)) for _ in range(600)]
    mixing = ModalLearner(Given(2), 2, 3, counting=False).fit_once(windows, len(windows))
    np.testing.assert_allclose(np.sort(angles(mixing)), ANGLES, atol=0.003)


def test_a_faint_hum_during_a_pause_takes_no_output():
    rng = np.random.default_rng(0)
    learner = ModalLearner(Given(2), 2, 3, counting=False)
    for _ in range(10):
        before = learner.update([window(rng) for _ in range(8)]).mixing
    for _ in range(10):
        after = learner.update([np.stack([rng.normal(-0.5, 0.01, 20), np.full(20, 0.01)])] * 8).mixing
    np.testing.assert_allclose(angles(after), angles(before), atol=0.01)


def test_a_loud_source_that_moves_keeps_its_output_and_leaves_a_quiet_one_alone():
    rng = np.random.default_rng(0)
    learner = ModalLearner(Given(2), 2, 3, counting=False)
    for _ in range(15):
        before = angles(learner.update([window(rng, (1, 1, 0.2)) for _ in range(5)]).mixing)
    move = np.outer([1, 0], np.repeat([-0.8, 0, 0], 6))
    models = [learner.update([window(rng, (1, 1, 0.2)) + move for _ in range(5)]) for _ in range(20)]
    wanted = before - 0.8 * (before == before.min())
    for model in models[6:]:
        np.testing.assert_allclose(angles(model.mixing), wanted, atol=0.01)
    assert {model.sources_heard for model in models} == {3}


def test_more_sources_than_outputs_are_counted():
    rng = np.random.default_rng(0)
    learner = ModalLearner(Given(2), 2, 2, counting=False)
    assert [learner.update([window(rng)] * 5).sources_heard for _ in range(12)][-1] == 3
