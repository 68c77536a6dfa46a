"""The Itakura-Saito divergence of V from a product H D, and its gradients.

`v` is (frames, bands), the activations `h` are (frames, components) and the templates `d` are
(components, bands): the transposes of the thesis's matrices.

A gradient is three thin matrix products with a division between them. BLAS would spend most of its time
copying the operands, so one kernel does it all on a narrow strip of V, which stays in the cache.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.lanes import WIDTH, load, splat, store
from rtbss.plugins.nmf.arrays import Array

_STRIP = 2 * WIDTH  # real columns, which `load` takes as one complex value: only sums and scaling touch it
_TILE = 5  # rows of a product whose sums fit in the registers
_CHUNK = 20 * _TILE


@kernel("void(f4[::1], u8, u8, u8, f4[:, ::1], u8, f4[:, ::1], i8)")
def _add_tile(
    a: NDArray, at: int, step: int, inner_step: int, b: NDArray, inner: int, out: NDArray, to: int
) -> None:
    """Add (_TILE, inner), from `a[at]` on by those steps, times `b`, (inner, _STRIP), to `out[to:]`."""
    s0, s1, s2 = load(out, (to,)), load(out, (to + 1,)), load(out, (to + 2,))
    s3, s4 = load(out, (to + 3,)), load(out, (to + 4,))
    for i in range(inner):
        row, first = load(b, (i,)), at + i * inner_step
        s0 = s0 + row * splat(a[first])
        s1 = s1 + row * splat(a[first + step])
        s2 = s2 + row * splat(a[first + step + step])
        s3 = s3 + row * splat(a[first + step + step + step])
        s4 = s4 + row * splat(a[first + step + step + step + step])
    store(out, (to,), s0)
    store(out, (to + 1,), s1)
    store(out, (to + 2,), s2)
    store(out, (to + 3,), s3)
    store(out, (to + 4,), s4)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, :, ::1])")
def _gradient(strips: NDArray, left: NDArray, right: NDArray, out: NDArray) -> None:
    """The two parts of the gradient by `right`, for a V of `left @ right` that `_in_strips` has cut up."""
    (rows, rank), columns = left.shape, right.shape[1]
    width = -(-rank // _TILE) * _TILE
    padded = np.zeros((rows + _TILE) * width, np.float32)
    for row in range(rows):
        for k in range(rank):
            padded[row * width + k] = left[row, k]
    panel, sums = np.ones((rank, _STRIP), np.float32), np.empty((2 * width, _STRIP), np.float32)
    negative, positive = np.empty((_CHUNK, _STRIP), np.float32), np.empty((_CHUNK, _STRIP), np.float32)
    flat_negative, flat_positive = negative.reshape(-1), positive.reshape(-1)
    for strip in range(len(strips)):
        first, lanes = strip * _STRIP, min(_STRIP, columns - strip * _STRIP)
        for k in range(rank):
            for lane in range(lanes):
                panel[k, lane] = right[k, np.uint64(first + lane)]
        sums[:] = 0
        for start in range(0, rows, _CHUNK):
            count, v = min(_CHUNK, rows - start), strips[strip, start * _STRIP :]
            flat_positive[:] = 0
            for row in range(0, count, _TILE):
                _add_tile(padded, (start + row) * width, width, 1, panel, rank, positive, row)
            for i in range(count * _STRIP):
                inverse = np.float32(1) / flat_positive[i]
                flat_negative[i], flat_positive[i] = v[i] * inverse * inverse, inverse
            for k in range(0, width, _TILE):
                _add_tile(padded, start * width + k, 1, width, negative, count, sums, k)
                _add_tile(padded, start * width + k, 1, width, positive, count, sums, width + k)
        for part in range(2):
            for k in range(rank):
                for lane in range(lanes):
                    out[part, k, np.uint64(first + lane)] = sums[part * width + k, lane]


def _in_strips(v: Array) -> Array:
    """(rows, columns) as (strips, rows * _STRIP), each strip `_STRIP` columns wide."""
    padded = np.zeros((len(v), -(-v.shape[1] // _STRIP) * _STRIP), np.float32)
    padded[:, : v.shape[1]] = v
    return padded.reshape(len(v), -1, _STRIP).swapaxes(0, 1).copy().reshape(-1, len(v) * _STRIP)


class Divergence:
    def __init__(self, v: Array) -> None:
        self.v = v

    @cached_property
    def _band_strips(self) -> Array:
        return _in_strips(self.v)

    @cached_property
    def _frame_strips(self) -> Array:
        return _in_strips(self.v.T)

    def value(self, h: Array, d: Array) -> float:
        """Equations 5.3 and 6.3."""
        ratio = self.v / (h.astype(float) @ d)
        return float((ratio - np.log(ratio) - 1).sum())

    def by_activations(self, h: Array, d: Array) -> Array:
        """The negative and the positive part of the gradient, (2, *h.shape): equations 6.16 and 6.15."""
        if len(h) == 1:  # live; a single frame would fill only one lane
            inverse = 1 / (h @ d)
            return (np.concatenate([self.v * inverse * inverse, inverse]) @ d.T)[:, None]
        return self._parts(self._frame_strips, self.v.shape[::-1], d.T, h.T).swapaxes(1, 2)

    def by_templates(self, h: Array, d: Array) -> Array:
        """The same, (2, *d.shape). Times one factor of `d`, it is that by the other: 6.17 to 6.20."""
        return self._parts(self._band_strips, self.v.shape, h, d)

    @staticmethod
    def _parts(strips: Array, shape: tuple[int, ...], left: Array, right: Array) -> Array:
        if shape != (len(left), right.shape[1]) or left.shape[1] != len(right):  # the kernel trusts them
            raise ValueError(f"factors of shapes {left.shape} and {right.shape} do not make {shape}")
        parts = np.empty((2, *right.shape), np.float32)
        _gradient(strips, np.ascontiguousarray(left), np.ascontiguousarray(right), parts)
        return parts
