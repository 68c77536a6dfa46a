import numpy as np

from rtbss.plugins.modal.learner import ModalLearner
from rtbss.plugins.modal.methods import Method

ANGLES = np.radians([10, 45, 80])


class Given(Method):
    """Its windows are the evidence: a row of angles and a row of weights."""

    def evidence(self, window):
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
