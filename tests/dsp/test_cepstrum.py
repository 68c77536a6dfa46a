import numpy as np

from rtbss.dsp.cepstrum import cepstra, mel_filters


def test_mel_filters_are_evenly_spaced_and_tile_the_spectrum():
    hz = np.arange(8001.0)
    filters = mel_filters(hz)
    peaks = filters.argmax(axis=1)
    np.testing.assert_allclose(np.diff(1127 * np.log1p(hz[peaks] / 700)), 2840 / 25, rtol=0.02)
    np.testing.assert_allclose(filters.sum(axis=0)[peaks[0] + 1 : peaks[-1]], 1)


def test_a_ripple_is_one_coefficient_and_the_level_another():
    ripple = np.exp(np.cos(5 * np.pi * (np.arange(24) + 0.5) / 24))
    plain, loud = cepstra(np.array([ripple, 1000 * ripple]))
    assert np.flatnonzero(np.abs(plain) > 1e-6).tolist() == [5]
    assert np.flatnonzero(np.abs(loud - plain) > 1e-6).tolist() == [0]
