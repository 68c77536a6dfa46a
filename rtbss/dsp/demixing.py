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


@kernel("UniTuple(f8, 2)(Array(f4, 2, 'A', readonly=True), f8[:, ::1], f8[:, ::1], i8, i8, f4[:, ::1])")
def _multiply(
    block: NDArray, matrix: NDArray, previous: NDArray, left: int, crossfade: int, out: NDArray
) -> tuple[float, float]:
    """Fill `out`, with `left` frames of a crossfade from `previous` to go. Returns both sides' peaks."""
    samples = np.empty(block.shape[1])
    peak_in = peak_out = 0.0
    for frame in range(len(block)):
        for channel in range(len(samples)):
            samples[channel] = block[frame, channel]
            peak_in = max(peak_in, abs(samples[channel]))
        for output in range(len(matrix)):
            value = 0.0
            for channel in range(len(samples)):
                value += matrix[output, channel] * samples[channel]
            if frame + 1 < left:
                before = 0.0
                for channel in range(len(samples)):
                    before += previous[output, channel] * samples[channel]
                value += (left - frame - 1) / crossfade * (before - value)
            out[frame, output] = value
            peak_out = max(peak_out, abs(value))
    return peak_in, peak_out


class _CrossfadedMatrix:
    def __init__(self, matrix: Matrix) -> None:
        self._matrix = self._previous = np.ascontiguousarray(matrix, float)
        self._crossfade, self._left = 1, 0

    def change(self, matrix: Matrix, crossfade: int) -> None:
        self._previous = self._matrix + max(self._left, 0) / self._crossfade * (self._previous - self._matrix)
        self._matrix = np.ascontiguousarray(matrix, float)
        self._crossfade = self._left = crossfade

    def apply(self, block: Block) -> tuple[Block, tuple[float, float]]:
        """The outputs, and the peaks of the input and of the outputs."""
        out = np.empty((len(block), len(self._matrix)), np.float32)
        peaks = _multiply(block, self._matrix, self._previous, self._left, self._crossfade, out)
        self._left -= len(block)
        return out, peaks


class Demixer:
    """Uses the exact matrix while the sound fits it, and the regularised one while it does not."""

    def __init__(self, demixing: Demixing, samplerate: int) -> None:
        self._crossfade = round(_CROSSFADE_SECONDS * samplerate)
        self._peak_frames = round(_PEAK_SECONDS * samplerate)
        self._hold = round(_HOLD_SECONDS * samplerate)
        self._exact = _CrossfadedMatrix(demixing.matrix)
        self._regularised = _CrossfadedMatrix(demixing.regularised)
        self._peak = self._earlier_peak = 0.0
        self._peak_age = self._regularised_frames = 0

    def change(self, demixing: Demixing, frames: int = 0) -> None:
        """Move to a new matrix in a straight line over that many `frames`, or as fast as is inaudible."""
        self._exact.change(demixing.matrix, max(frames, self._crossfade))
        if self._regularised_frames > 0:
            self._regularised.change(demixing.regularised, self._crossfade)
        else:
            self._regularised = _CrossfadedMatrix(demixing.regularised)

    def apply(self, block: Block) -> Block:
        """(frames, channels) to (frames, outputs)."""
        if self._peak_age >= self._peak_frames:
            self._earlier_peak, self._peak, self._peak_age = self._peak, 0.0, 0
        out, (peak_in, peak_out) = self._exact.apply(block)
        self._peak_age += len(block)
        if peak_in > self._peak:
            self._peak = peak_in
        if peak_out > MAX_GAIN * self._peak and peak_out > MAX_GAIN * self._earlier_peak:
            self._regularised_frames = len(block) + self._hold
        if self._regularised_frames > 0:
            share = ((self._regularised_frames - np.arange(len(block))[:, None]) / self._crossfade).clip(0, 1)
            out = ((1 - share) * out + share * self._regularised.apply(block)[0]).astype(np.float32)
            self._regularised_frames -= len(block)
        return out

    def apply_to_long(self, audio: Block) -> Block:
        """As `apply`, in blocks that are short enough for a peak to be a recent one."""
        blocks = np.array_split(audio, -(-len(audio) // self._peak_frames))
        return np.concatenate([self.apply(block) for block in blocks])
