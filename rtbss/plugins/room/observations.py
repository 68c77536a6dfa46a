"""The spectra that the solver learns from, a band of frequencies at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.lanes import WIDTH, Lanes
from rtbss.plugins.room.framing import MAX_TAPS, TREBLE_STEP, Framing

_TAPS_PER_SECOND, _TAPS_FOR_FOUR_CHANNELS = 2.5, 16
_TAPS_BY_HERTZ = (700, 2000, 4000, 8000, 10_000), (1, 0.5, 0.25, 0.25, 0)
_THINNING_SECONDS = (10,), (8, 20), (4, 10)  # by band. Longer predictors need more frames


@dataclass(frozen=True)
class Band:
    groups: slice
    step: int
    """It is judged on one frame in so many, and `validity` is of those."""
    spectra: Lanes
    """Of the used channels, (groups, frames, channels, 16). Under the treble, no frame is missing."""
    validity: NDArray[np.float32]

    @property
    def bins(self) -> slice:
        return slice(self.groups.start * WIDTH, self.groups.stop * WIDTH)

    @property
    def thinned(self) -> Lanes:
        """The spectra of the frames that it is judged on."""
        return self.spectra[:, :: self.spectra.shape[1] // len(self.validity)]

    def take(self, powers: Lanes) -> list[Lanes]:
        """Its part of each output's powers, which are (sources, groups, frames, 8)."""
        return [np.ascontiguousarray(own[self.groups, :: self.step]) for own in powers]

    def put(self, parts: Lanes | list[Lanes], powers: Lanes) -> None:
        """The inverse of `take`."""
        for part, own in zip(parts, powers, strict=True):
            for first in range(self.step):
                own[self.groups, first :: self.step] = part


@dataclass(frozen=True)
class Observations:
    framing: Framing
    pieces: list[Lanes]
    """Spectra under the treble, each (groups, frames, channels, 16), that follow each other in time."""
    treble_pieces: list[Lanes]
    validity: NDArray[np.float32]
    """For each frame 1, or 0 if its past is missing."""
    taps: NDArray[np.int64]
    """The length of each group's predictor."""
    used: NDArray[np.bool_]
    """The channels that the filters may use."""

    def band(self, groups: slice) -> Band:
        """The pieces are joined only now, so that memory holds them once."""
        if (first := groups.start - self.framing.treble) < 0:
            step, pieces = self._step(groups), [piece[groups] for piece in self.pieces]
        else:
            count = groups.stop - groups.start
            step, pieces = TREBLE_STEP, [piece[first : first + count] for piece in self.treble_pieces]
        spectra = np.concatenate(pieces, axis=1)
        if not self.used.all():
            spectra = spectra.compress(self.used, axis=2)
        return Band(groups, step, spectra, np.ascontiguousarray(self.validity[::step]))

    def _step(self, groups: slice) -> int:
        """Frames overlap so much that, once there are plenty, every second or third says nearly all."""
        needs = _THINNING_SECONDS[min(groups.start // self.framing.bands[0].stop, 2)]
        return 1 + int(np.searchsorted(needs, self.seconds))

    def lowest_band(self) -> Lanes:
        """Its spectra of all channels, with those that are not used silent."""
        spectra = np.concatenate([piece[self.framing.bands[0]] for piece in self.pieces], axis=1)
        spectra[:, :, ~self.used] = 0
        return spectra

    @property
    def seconds(self) -> float:
        return float(self.validity.sum()) / self.framing.per_second


def predictor_lengths(framing: Framing, channels: int, seconds: float) -> NDArray[np.int64]:
    """Taps per group: as many as the data can determine, and fewer where rooms ring less."""
    longest = min(_TAPS_PER_SECOND * seconds, _TAPS_FOR_FOUR_CHANNELS) * (4 / channels) ** 0.4
    shape = np.interp(framing.frequencies[::WIDTH], *_TAPS_BY_HERTZ)
    shape[framing.treble :] = 0
    return np.round(min(longest, MAX_TAPS) * shape).astype(np.int64)
