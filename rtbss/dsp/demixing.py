"""Applies a separating matrix, (outputs, channels), to sound that it may not have been learned from.

The inverse of close directions is large. It is harmless to the sources that it was made for, which cancel in
it, but it amplifies a source from any other direction: a newcomer, or one that has just been panned anew.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.instantaneous import Matrix

Block = NDArray[np.float32]

MAX_GAIN = 1.9
"""Of an output's peak over the input's. Independent sources do not cancel so far in every channel."""

_UNHEARD = 1e-12  # of the strongest direction's power: little more than the rounding of float32 samples
_RIDGES = np.logspace(-12, 0, 25)
_CROSSFADE_SECONDS, _PEAK_SECONDS, _HOLD_SECONDS = 0.02, 0.1, 0.25


@dataclass(frozen=True)
class Demixing:
    matrix: Matrix
    regularised: Matrix
    """As near to `matrix` on the known sound as it can be, without a gain over `MAX_GAIN` for any other."""

    @classmethod
    def unseparated(cls, outputs: int, channels: int) -> Self:
        """Every output is the first channel."""
        matrix = np.tile(np.eye(channels)[0], (outputs, 1))
        return cls(matrix, matrix)

    @classmethod
    def learned(cls, matrix: Matrix, covariance: Matrix) -> Self:
        """For a `matrix` that comes from sound with this `covariance`, (channels, channels)."""
        powers, directions = np.linalg.eigh(covariance)
        powers = (powers / powers[-1]).clip(0)
        # Whitening raises the rounding errors of an empty direction to full scale. Nothing is known there.
        gains = matrix @ directions * (powers > _UNHEARD)
        # Tikhonov regularisation, with the least ridge that is enough for each output.
        trials = (gains * (powers / (powers + _RIDGES[:, None]))[:, None]) @ directions.T
        excess = (np.abs(trials).sum(axis=2) / MAX_GAIN).clip(1)
        chosen = excess.argmin(axis=0), np.arange(len(matrix))
        return cls(gains @ directions.T, trials[chosen] / excess[chosen][:, None])


@kernel("f8(Array(f4, 2, 'A', readonly=True))")
def _peak(block: NDArray) -> float:
    peak = 0.0
    for frame in range(block.shape[0]):
        for channel in range(block.shape[1]):
            peak = max(peak, abs(block[frame, channel]))
    return peak


class _CrossfadedMatrix:
    def __init__(self, matrix: Matrix, crossfade: int) -> None:
        self._matrix = self._previous = np.ascontiguousarray(matrix.T, float)
        self._crossfade = self._position = crossfade

    def change(self, matrix: Matrix) -> None:
        done = min(self._position / self._crossfade, 1)
        self._previous = self._previous + done * (self._matrix - self._previous)
        self._matrix = np.ascontiguousarray(matrix.T, float)
        self._position = 0

    def apply(self, block: Block) -> Block:
        out = block @ self._matrix
        if self._position < self._crossfade:
            left = 1 - (self._position + np.arange(1, len(block) + 1)[:, None]) / self._crossfade
            out += left.clip(0) * (block @ self._previous - out)
            self._position += len(block)
        return out.astype(np.float32)


class Demixer:
    """Uses the exact matrix while the sound fits it, and the regularised one while it does not."""

    def __init__(self, demixing: Demixing, samplerate: int) -> None:
        self._crossfade = round(_CROSSFADE_SECONDS * samplerate)
        self._peak_frames = round(_PEAK_SECONDS * samplerate)
        self._hold = round(_HOLD_SECONDS * samplerate)
        self._exact = _CrossfadedMatrix(demixing.matrix, self._crossfade)
        self._regularised = _CrossfadedMatrix(demixing.regularised, self._crossfade)
        self._peak = self._earlier_peak = 0.0
        self._peak_age = self._regularised_frames = 0

    def change(self, demixing: Demixing) -> None:
        self._exact.change(demixing.matrix)
        if self._regularised_frames > 0:
            self._regularised.change(demixing.regularised)
        else:
            self._regularised = _CrossfadedMatrix(demixing.regularised, self._crossfade)

    def apply(self, block: Block) -> Block:
        """(frames, channels) to (frames, outputs)."""
        if self._peak_age >= self._peak_frames:
            self._earlier_peak, self._peak, self._peak_age = self._peak, 0.0, 0
        self._peak = max(self._peak, _peak(block))
        self._peak_age += len(block)
        out = self._exact.apply(block)
        if _peak(out) > MAX_GAIN * max(self._peak, self._earlier_peak):
            self._regularised_frames = len(block) + self._hold
        if self._regularised_frames > 0:
            share = ((self._regularised_frames - np.arange(len(block))[:, None]) / self._crossfade).clip(0, 1)
            out = ((1 - share) * out + share * self._regularised.apply(block)).astype(np.float32)
            self._regularised_frames -= len(block)
        return out

    def apply_to_long(self, audio: Block) -> Block:
        """As `apply`, in blocks that are short enough for a peak to be a recent one."""
        blocks = np.array_split(audio, -(-len(audio) // self._peak_frames))
        return np.concatenate([self.apply(block) for block in blocks])
