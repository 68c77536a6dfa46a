import numpy as np
from numba import njit

from rtbss.dsp.lanes import LANES, add_scaled, load, store


def test_lanes_multiply_and_add_at_any_offset_and_touch_nothing_else():
    @njit
    def accumulate(values, out):
        store(out, 3, add_scaled(values, 7, load(values, 1), load(out, 3)))

    values, out = np.arange(20, dtype=np.float32), np.ones(20, np.float32)
    accumulate(values, out)
    assert out.tolist() == [1, 1, 1, *(1 + 7 * values[1 : 1 + LANES]), 1]
