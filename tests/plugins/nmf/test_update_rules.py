"""Each update rule against a numerical gradient of a contrast that is written out again here."""

from itertools import pairwise

import numpy as np
import pytest

from rtbss.plugins.nmf import updates
from rtbss.plugins.nmf.divergence import Divergence
from rtbss.plugins.nmf.frame_fit import fit_frames
from rtbss.plugins.nmf.thesis import Factors, ThesisTriIsnmf, hamming_comb, pitch_peaks


def positive(*shapes):
    rng = np.random.default_rng(0)
    return [rng.uniform(0.2, 1.5, shape).astype(np.float32) for shape in shapes]


def itakura_saito(v, model):
    return (v / model - np.log(v / model) - 1).sum()


def numerical_gradient(contrast, at):
    at, slope = at.astype(float), np.zeros(at.shape)
    for index in np.ndindex(at.shape):
        step = np.zeros(at.shape)
        step[index] = 1e-6
        slope[index] = (contrast(at + step) - contrast(at - step)) / 2e-6
    return slope


def assert_splits(parts, slope):
    assert (parts > 0).all()
    np.testing.assert_allclose(parts[1] - parts[0], slope, atol=1e-5 * parts.max())


@pytest.mark.parametrize(
    ("frames", "bands", "rank"), [(1, 9, 3), (2, 1, 1), (3, 16, 5), (103, 33, 7), (17, 101, 2)]
)
def test_two_factor_gradients_at_sizes_around_the_kernel_s_tiles(frames, bands, rank):
    v, h, d = positive((frames, bands), (frames, rank), (rank, bands))
    fit = Divergence(v)
    assert_splits(fit.by_activations(h, d), numerical_gradient(lambda x: itakura_saito(v, x @ d), h))
    assert_splits(fit.by_templates(h, d), numerical_gradient(lambda x: itakura_saito(v, h @ x), d))


def test_factors_of_the_wrong_shape_never_reach_the_kernel():
    v, h, d = positive((4, 6), (5, 2), (2, 6))
    with pytest.raises(ValueError, match="do not make"):
        Divergence(v).by_templates(h, d)


@pytest.mark.parametrize("name", ["h", "r", "w"])
def test_three_factor_gradients_with_both_continuity_constraints(name):
    v, r, w, h = positive((9, 12), (3, 12), (3, 12), (9, 3))
    method, factors = ThesisTriIsnmf(np.arange(12.0), "random", 2, 5), {"r": r, "w": w, "h": h}

    def rough(rows):
        return sum((np.diff(row) ** 2).sum() / (row**2).mean() for row in rows.astype(float))

    def contrast(r, w, h):
        return itakura_saito(v, h.astype(float) @ (r * w)) + 2 * rough(r) + 5 * rough(h.T)

    slope = numerical_gradient(lambda x: contrast(**factors | {name: x}), factors[name])
    assert_splits(getattr(method, f"gradient_{name}")(Divergence(v), Factors(**factors)), slope)
    assert method.contrast(Divergence(v), Factors(**factors)) == pytest.approx(contrast(**factors), rel=1e-5)


def test_em_steps_down_the_gradient_and_then_takes_the_posterior_mean():
    v, h, d = positive((8, 11), (8, 3), (3, 11))
    slope = numerical_gradient(lambda x: itakura_saito(v, x @ d), h)
    expected_h = (h - h**2 * slope / 11)[:, 0]
    prior = np.outer(h[:, 0], d[0])
    wiener = prior / (h @ d)
    expected_d = ((wiener**2 * v + (1 - wiener) * prior) / expected_h[:, None]).mean(axis=0)
    updates.expectation_maximisation(v, h, d, 1)
    np.testing.assert_allclose(np.outer(h[:, 0], d[0]), np.outer(expected_h, expected_d), rtol=1e-4)


@pytest.mark.parametrize("rule", [updates.multiplicative, updates.expectation_maximisation])
def test_the_divergence_falls_at_every_iteration(rule):
    true_h, true_d, h, d = positive((40, 4), (4, 30), (40, 4), (4, 30))
    v, values = true_h**4 @ true_d**4, []
    for _ in range(60):
        values.append(itakura_saito(v, h @ d))
        rule(v, h, d, 1)
    assert all(later < earlier for earlier, later in pairwise(values))
    assert values[-1] < 0.2 * values[0]


def two_combs():
    gains, noise = positive((30, 2), (30, 513))
    gains[:15, 0] *= 0.1
    gains[15:, 1] *= 0.1
    return gains @ np.array([hamming_comb(9, 513), hamming_comb(14, 513)]) + 0.05 * noise


def test_the_cepstrum_finds_each_pitch_and_keeps_two_frames_of_it():
    assert sorted(pitch for pitch, _ in pitch_peaks(two_combs())) == [9, 9, 14, 14]


@pytest.mark.parametrize(("start", "components"), [("pitch", 7), ("harmonic", 10), ("random", 10)])
def test_the_thesis_s_contrast_falls_in_both_loops(start, components):
    fit, method = Divergence(two_combs()), ThesisTriIsnmf(np.arange(513.0), start, 10, 10)
    x = method.initial(fit.v, np.random.default_rng(0))
    assert len(x.w) == components
    for hold_w in (True, False):
        w, values = x.w.copy(), [method.contrast(fit, x)]
        for _ in range(20):
            method.iterate(fit, x, hold_w=hold_w)
            values.append(method.contrast(fit, x))
        assert all(later < earlier for earlier, later in pairwise(values))
        assert np.array_equal(w, x.w) == hold_w


class TestFrameFit:
    edges, stiffness = np.array([0, 5, 12, 30]), np.array([1.0, 4.0], np.float32)
    basis = np.array([np.interp(range(30), [0, 5, 12, 30], row) for row in np.eye(4)])
    v, w, r, start = positive((1, 30), (1, 2, 30), (1, 2, 4), (1, 2, 4))

    def gains(self, a):
        return (a / self.r).mean(axis=2, keepdims=True)

    def contrast(self, a):
        bends = zip(self.stiffness, a[0], (self.gains(a) * self.r)[0], strict=True)
        misfit = itakura_saito(self.v, (self.w * (a @ self.basis)).sum(axis=1))
        return misfit + sum(weight * itakura_saito(levels, prior) for weight, levels, prior in bends)

    def fitted(self, steps):
        a = self.start.copy()
        fit_frames(self.v, self.w, self.r, a, self.stiffness, self.edges, steps, np.empty_like(self.w))
        return a

    def test_a_step_is_the_gradient_over_its_positive_part(self):
        a = self.start
        model = (self.w * (a @ self.basis)).sum(axis=1)
        positive_part = (self.w / model) @ self.basis.T + self.stiffness[:, None] / (self.gains(a) * self.r)
        expected = a * (1 - numerical_gradient(self.contrast, a) / positive_part)
        np.testing.assert_allclose(self.fitted(1), expected, rtol=1e-4)

    def test_the_contrast_falls(self):
        values = [self.contrast(self.fitted(steps)) for steps in range(8)]
        assert all(later < earlier for earlier, later in pairwise(values))
