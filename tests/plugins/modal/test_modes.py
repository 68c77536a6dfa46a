"""The mathematics, on signals whose modes are known."""

import numpy as np
import pytest
from scipy import linalg
from scipy.signal import fftconvolve

from rtbss.plugins.modal import mode_assignment
from rtbss.plugins.modal.channel_identification import cross_relation, has_one_source
from rtbss.plugins.modal.emd import empirical_modes
from rtbss.plugins.modal.esprit import find_poles, fit_modes, leading_subspace, real_directions
from rtbss.plugins.modal.methods import Convolutive, PerSensor, SharedPoles, damped_sinusoids
from rtbss.plugins.modal.subbands import Subbands

POLES = np.exp(np.array([-0.002 + 0.3j, -0.001 + 0.9j, 0.001 + 1.5j, 2.4j]))
MIXING = np.array([[1.0, 0.2, 0.1], [0.3, 1, -0.4], [0.5, -0.5, 1], [0.7, 0.7, 0.6]])
MIXING /= np.linalg.norm(MIXING, axis=1, keepdims=True)


def sinusoids(samples, poles=POLES):
    return (np.exp(1j * np.arange(len(poles)))[:, None] * poles[:, None] ** np.arange(samples)).real


def upper(poles):
    poles = poles[poles.imag > 0]
    return poles[np.argsort(np.angle(poles))]


def error_db(found, true):
    return 10 * np.log10((np.sum((found - true) ** 2, axis=-1) / np.sum(true**2, axis=-1)).max())


@pytest.mark.parametrize(("samples", "order"), [(300, 8), (300, None), (2100, 8), (2100, None)])
def test_poles_are_exact_without_noise(samples, order):
    poles = find_poles(MIXING.T @ sinusoids(samples), samples // 3, order)
    np.testing.assert_allclose(upper(poles), POLES, atol=1e-8)


def test_a_long_window_s_subspace_is_that_of_the_dense_svd():
    """Noise is the hard case, since its singular values have no gap."""
    signals = np.random.default_rng(0).standard_normal((3, 1950)) + MIXING.T @ sinusoids(
        1950, POLES / np.abs(POLES)
    )
    hankel = np.hstack([linalg.hankel(channel[:650], channel[649:]) for channel in signals])
    vectors, values, _ = linalg.svd(hankel, full_matrices=False)
    powers, basis = leading_subspace(signals, 650, 60)
    np.testing.assert_allclose(powers, values[:60] ** 2, rtol=1e-6)
    assert linalg.subspace_angles(basis, vectors[:, :60]).max() < 1e-3
    shift = linalg.lstsq(vectors[:-1, :60], vectors[1:, :60])[0]
    np.testing.assert_allclose(upper(find_poles(signals, 650, 60)), upper(linalg.eigvals(shift)), atol=1e-6)


@pytest.mark.parametrize("level", [0, 1e-30, 1])
def test_a_long_window_of_one_value_has_at_most_one_pole(level):
    poles = find_poles(np.full((2, 2100), float(level)), 700, 20)
    np.testing.assert_allclose(poles, [1] * bool(level), atol=1e-6)


def test_the_order_is_chosen_for_each_problem():
    rng = np.random.default_rng(0)
    waves = POLES[:, None] ** np.arange(400)
    signals = np.stack([MIXING[:count].T @ waves[:count] for count in (0, 1, 3)])
    signals += 0.01 * rng.standard_normal((3, 3, 800)).view(complex)
    assert np.count_nonzero(find_poles(signals, 8), axis=1).tolist() == [0, 1, 3]


def test_each_mode_points_at_its_source():
    modes = fit_modes(MIXING.T @ sinusoids(300), np.concatenate([POLES, POLES.conj()]), 1e-9)
    np.testing.assert_allclose(np.abs(real_directions(modes.amplitudes[:4])[0]), np.abs(MIXING), atol=1e-6)


def test_a_shared_mode_is_no_evidence():
    pure, shared = real_directions(np.array([1j * MIXING[0], MIXING[0] + 1j * MIXING[1]]))[1]
    assert shared < 0.01 * pure


def test_poles_far_outside_the_unit_circle_give_unit_waves():
    modes = fit_modes(np.ones((2, 2000)), np.array([50, 1.5j, -1.5j, 1e-2, 1]), 0.01)
    np.testing.assert_allclose(np.linalg.norm(modes.waves, axis=1), 1)
    assert np.abs(modes.amplitudes).max() < 50


def test_empirical_modes_part_a_fast_tone_from_a_slow_one():
    tones = np.sin(np.outer([0.5, 0.06], np.arange(1000)))
    modes = empirical_modes(tones.sum(axis=0))
    np.testing.assert_allclose(modes.sum(axis=0), tones.sum(axis=0), atol=1e-12)
    assert error_db(modes[:2, 150:-150], tones[:, 150:-150]) < -20


@pytest.mark.parametrize("rule", ["nearest", "pair", "auto"])
@pytest.mark.parametrize(
    ("method", "limit"),
    [
        (SharedPoles(400, 0), -40),
        (PerSensor(400, lambda signal: damped_sinusoids(signal, 4)), -25),
        (Subbands(832), -25),
    ],
    ids=["shared", "per-sensor", "subband"],
)
def test_four_modes_come_back_from_three_sensors(method, limit, rule):
    sources = sinusoids(method.size)
    found = method.separate(MIXING.T @ sources, MIXING[:, None], rule)
    assert error_db(found, sources * method.taper) < limit


def test_empirical_modes_give_three_tones_back_from_two_sensors():
    method = PerSensor(3000, empirical_modes)
    mixing = np.array([[1.0, 0], [0.6, 0.8], [-0.6, 0.8]])
    sources = sinusoids(3000, np.exp(1j * np.array([0.7, 0.12, 0.02])))
    assert (
        error_db(method.separate(mixing.T @ sources, mixing[:, None], "nearest"), sources * method.taper)
        < -20
    )


def test_only_subspace_projection_splits_a_mode_that_two_sources_share():
    method = SharedPoles(400, 0)
    sources = sinusoids(400)
    sources[1] += sinusoids(400, POLES[[0, 0]])[1]
    pair, nearest = (
        error_db(method.separate(MIXING.T @ sources, MIXING[:, None], rule), sources * method.taper)
        for rule in ("pair", "nearest")
    )
    assert pair < -40 and nearest > -20


def test_with_two_channels_a_mode_goes_to_its_neighbours():
    angles = np.radians([0, 30, 60, 90])
    steering = np.stack([np.cos(angles), np.sin(angles)])
    shares = mode_assignment.to_best_pair(steering[None, :, 1] + 2 * steering[None, :, 2], steering)
    np.testing.assert_allclose(shares, [[0, 1, 2, 0]], atol=1e-9)


@pytest.mark.parametrize("method", [SharedPoles(200, 5), PerSensor(200, empirical_modes), Subbands(832)])
def test_nothing_is_dropped(method):
    noise = np.random.default_rng(0).standard_normal((3, method.size))
    assert error_db(MIXING.T @ method.separate(noise, MIXING[:, None], "nearest"), noise * method.taper) < -60


def through(filters, sources):
    return fftconvolve(sources[:, :, None], filters, axes=1)[:, 6 : sources.shape[1]].sum(axis=0).T


@pytest.fixture
def filters():
    filters = np.random.default_rng(1).standard_normal((4, 7, 3))
    return filters / np.linalg.norm(filters, axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_aic_knows_a_lone_source(filters, count):
    rng = np.random.default_rng(0)
    signals = through(filters, rng.standard_normal((4, 800)) * (np.arange(4) < count)[:, None])
    assert has_one_source(signals + 0.01 * rng.standard_normal(signals.shape), 7) == (count == 1)


def test_the_cross_relation_gives_the_filters(filters):
    found, trust = cross_relation(through(filters[:1], np.random.default_rng(0).random((1, 300))), 7)
    assert abs(np.vdot(found, filters[0])) == pytest.approx(1)
    assert cross_relation(through(filters[:1], sinusoids(300)[:1]), 7)[1] == 0 < trust


def test_poles_go_to_the_source_whose_filters_fit(filters):
    method = Convolutive(400, 0, 7)
    sources = sinusoids(406)
    found = method.separate(through(filters, sources), filters, "nearest")
    assert error_db(found, sources[:, 6:] * method.taper) < -35


def test_filters_have_a_left_inverse(filters):
    sources = np.random.default_rng(0).standard_normal((2, 606)) * np.pad(np.hanning(500), 53)
    assert error_db(mode_assignment.invert(through(filters[:2], sources), filters[:2]), sources[:, 6:]) < -60
