import numpy as np
import pytest

from rtbss.dsp.spatial_mixture import BAND, expect, from_masks, observe
from rtbss.plugins.crowd import coupling
from rtbss.plugins.crowd.memory import Memory


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@pytest.mark.parametrize("channels", [2, 3, 5])
def test_the_packed_arithmetic_gives_the_density_of_the_paper(channels):
    rng = np.random.default_rng(0)
    spectra = noise(rng, channels, 30, BAND)
    weights = rng.random((30, 2, BAND), np.float32) ** 4
    priors = rng.uniform(0.1, 1, (30, 2, 1)).astype(np.float32)
    masks, _, density = expect(observe(spectra), from_masks(observe(spectra), weights), priors)

    z = spectra / np.linalg.norm(spectra, axis=0)
    b = np.einsum("tnf,itf,jtf->nfij", weights / weights.sum(axis=0), z, z.conj()) + 1e-3 * np.eye(channels)
    forms = np.einsum("itf,nfij,jtf->tnf", z.conj(), np.linalg.inv(b), z).real
    joint = priors / np.linalg.det(b).real / forms**channels
    np.testing.assert_allclose(density, joint.sum(axis=1), rtol=1e-3)
    np.testing.assert_allclose(masks, joint / joint.sum(axis=1, keepdims=True), atol=1e-3)


def test_the_permutation_solver_undoes_shuffled_bins():
    rng = np.random.default_rng(0)
    masks = rng.random((80, 3, 1), np.float32) + rng.random((80, 3, 8 * BAND), np.float32)
    shuffled = masks.copy()
    for index in np.flatnonzero(rng.random(8 * BAND) < 0.6):
        shuffled[:, :, index] = masks[:, rng.permutation(3), index]
    np.testing.assert_array_equal(
        np.take_along_axis(shuffled, coupling.solve_permutation(shuffled)[None], 1), masks
    )


def test_the_memory_is_bounded_and_ignores_background():
    rng = np.random.default_rng(0)
    memory = Memory(2, 16 * BAND, 30)
    for _ in range(40):
        masks = rng.random((len(memory.points), 3, 1), np.float32).repeat(16 * BAND, axis=2) ** 3
        assert memory.add(noise(rng, 2, 10, 16 * BAND), masks)
        assert len(memory.points) <= 60
    assert not memory.add(np.float32(0.01) * noise(rng, 2, 10, 16 * BAND), None)
    assert not memory.add(np.zeros((2, 10, 16 * BAND), np.complex64), None)
