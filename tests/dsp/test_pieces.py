import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtbss.dsp.pieces import aligned_pieces


@given(length=st.integers(1, 60), step=st.integers(1, 20), latency=st.integers(0, 50))
def test_a_pure_delay_comes_out_as_the_input(length, step, latency):
    signal = np.arange(1, length + 1, dtype=np.float32)[:, None]
    waiting = [np.zeros(1, np.float32)] * latency

    def delay(audio):
        assert len(audio) == step
        waiting.extend(audio)
        return np.array([waiting.pop(0) for _ in audio])

    pieces = aligned_pieces(signal.__getitem__, length, delay, step, latency)
    np.testing.assert_array_equal(np.concatenate(list(pieces)), signal)
