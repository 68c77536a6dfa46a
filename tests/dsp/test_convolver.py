import numpy as np
import pytest
from scipy.signal import fftconvolve

from rtbss.dsp.convolver import Convolver, partitioned


def direct(filters, audio):
    return fftconvolve(filters, audio.T[None], axes=2).sum(axis=1).T[: len(audio)]


@pytest.mark.parametrize(("hop", "parts", "channels"), [(8, 1, 1), (32, 5, 3), (88, 4, 2)])
def test_it_is_a_convolution_and_glides_between_two(hop, parts, channels):
    rng = np.random.default_rng(0)
    first, second = rng.standard_normal((2, 2, channels, hop * parts), np.float32)
    audio = rng.standard_normal((20 * hop, channels), np.float32)
    convolver, hops = Convolver(partitioned(first, hop), channels, fade=4), []
    for number, block in enumerate(np.split(audio, 20)):
        if number == 10:
            convolver.change(partitioned(second, hop))
        hops.append(convolver.process(block))
    shares = np.sin(np.interp(np.arange(len(audio)), (10 * hop, 14 * hop - 1), (0, np.pi / 2)))[:, None] ** 2
    expected = (1 - shares) * direct(first, audio) + shares * direct(second, audio)
    np.testing.assert_allclose(np.concatenate(hops), expected, atol=1e-3)
