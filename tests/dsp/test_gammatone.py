import numpy as np
import pytest

from rtbss.dsp.gammatone import Gammatones

RATE = 16_000


def test_a_tone_excites_the_bands_as_their_responses_say():
    bank = Gammatones(RATE, 40, 50, 7000)
    tone = np.sin(2 * np.pi * 1000 * np.arange(8000) / RATE).astype(np.float32)
    powers = bank.energies(tone.reshape(2, -1))[1] / 4000
    np.testing.assert_allclose(4 * powers, bank.power_responses(np.array([1000.0]))[:, 0], atol=2e-3)


def test_the_impulse_response_has_the_gamma_envelope():
    bank = Gammatones(RATE, 1, 300, 300)
    envelope = np.sqrt(bank.energies(np.eye(800, 1, dtype=np.float32))[:, 0])
    time = (np.arange(800) + 2) / RATE
    expected = time**3 * np.exp(-2 * np.pi * 1.019 * 24.7 * (4.37 * 0.3 + 1) * time)
    np.testing.assert_allclose(envelope / envelope.max(), expected / expected.max(), atol=2e-3)
    assert np.average(range(800), weights=envelope) == pytest.approx(bank.delays[0], rel=0.02)
