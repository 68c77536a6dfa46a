import numpy as np

from rtbss.dsp.line_clusters import find_clusters, squared_sines

WIDTH = np.radians(2)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_clusters_are_found_among_strays_whatever_their_signs_and_sizes():
    rng = np.random.default_rng(0)
    centres = unit(np.array([[1.0, 0, 0], [1, 0.4, 0], [0, 1, 1]]))
    members = centres.repeat([400, 100, 30], axis=0) + 0.01 * rng.standard_normal((530, 3))
    vectors = unit(np.vstack([members * rng.choice([-1, 1], (530, 1)), rng.standard_normal((500, 3))]))
    clusters = find_clusters(vectors, np.ones(len(vectors)), WIDTH, 4)
    assert np.sqrt(squared_sines(clusters.centres[:3], centres).diagonal()).max() < np.radians(0.4)
    assert clusters.supports[3] < 8 < 25 < clusters.supports[2]


def test_even_scatter_has_no_contrast():
    angles = np.linspace(0, np.pi, 1000, endpoint=False)
    clusters = find_clusters(np.stack([np.cos(angles), np.sin(angles)], axis=1), np.ones(1000), WIDTH, 1)
    assert 0.9 < clusters.contrasts[0] < 1.1


def test_equal_points_are_one_cluster():
    assert len(find_clusters(np.tile([0.6, 0.8], (20, 1)), np.ones(20), WIDTH, 3).centres) == 1
