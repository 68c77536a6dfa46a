"""Notices sound from a place that the filters do not know.

A blocking filter cancels every source that was learned. Sound from anywhere else comes through it.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.lanes import WIDTH, Lanes
from rtbss.plugins.room.demixing import PackedFilters
from rtbss.plugins.room.framing import Filters
from rtbss.plugins.room.observations import Observations

_CHUNKS_JUDGED = 4
_LIMIT_DB, _YOUNG_DB_SECONDS, _CROWDED_DB = 4.5, 12.0, 3.0
_NEVER = 1e38
_FEW_CELLS = 300  # counted as unsurprising, so that a click cannot pass for a change


@dataclass(frozen=True)
class Baseline:
    blocker: Filters
    loud: Lanes
    """The power from which each bin, (groups, 1, 8), is well above the noise."""
    leak: Lanes
    """The mean log of the share of loud sound that the blocker let through while learning."""
    limit: NDArray[np.float64]
    """The rise in that share, in dB, that means a change."""

    @classmethod
    def learned(cls, observed: Observations, blocker: Filters, seconds: float, sources: int) -> "Baseline":
        """`seconds` is how long the least known source was heard: the less, the looser the limit."""
        spectra = observed.lowest_band()
        counts = observed.validity > 0
        leaks, powers = (values[:, counts] for values in _measure(PackedFilters(blocker), spectra))
        loud = 0.1 * powers.mean(axis=1, keepdims=True) + 10 * np.quantile(powers, 0.1, axis=1, keepdims=True)
        cells = (powers > loud).sum(axis=1, keepdims=True)
        leak = (leaks * (powers > loud)).sum(axis=1, keepdims=True) / np.maximum(cells, 1)
        is_crowded = sources >= observed.used.sum()  # then no filter can cancel them all
        limit = np.array(_LIMIT_DB + _YOUNG_DB_SECONDS / max(seconds, 0.1) + _CROWDED_DB * is_crowded)
        return cls(
            blocker, np.where(cells > 10, loud, _NEVER).astype(np.float32), leak.astype(np.float32), limit
        )

    @cached_property
    def _packed(self) -> PackedFilters:
        return PackedFilters(self.blocker)

    def rises(self, spectra: Lanes) -> tuple[Lanes, NDArray[np.bool_]]:
        """In each cell, (groups, frames, 8), the dB by which the leak is greater, and whether it is loud."""
        leaks, powers = _measure(self._packed, spectra[: len(self.loud)])
        return (leaks - self.leak) * np.float32(10 / np.log(10)), powers > self.loud


class ChangeDetector:
    def __init__(self) -> None:
        self.baseline: Baseline | None = None
        self._recent: deque[tuple[float, int]] = deque(maxlen=_CHUNKS_JUDGED)

    def reset(self) -> None:
        self._recent.clear()

    def changed_chunks(self, spectra: Lanes, fresh: int) -> int:
        """How many of the latest chunks follow a change, or 0. The newest is the last `fresh` frames."""
        if (baseline := self.baseline) is None:
            return 0
        rises, loud = baseline.rises(spectra)
        loud[:, :-fresh] = False
        self._recent.append((float(rises[loud].sum()), int(loud.sum())))
        totals, cells = np.transpose(self._recent)
        if totals.sum() / (cells.sum() + _FEW_CELLS) < baseline.limit:
            return 0
        self.reset()
        return len(totals) - int(np.argmax(totals > baseline.limit * cells))


def _measure(blocker: PackedFilters, spectra: Lanes) -> tuple[Lanes, Lanes]:
    """The log share that the blocker lets through, and the power that it is a share of."""
    squares = np.einsum("gtml,gtml->gtl", spectra, spectra)
    powers = squares[..., :WIDTH] + squares[..., WIDTH:] + np.float32(1e-24)
    powers[:, 1:] = np.maximum(powers[:, 1:], powers[:, :-1] / 2)
    return np.log(blocker.powers(spectra)[0] / powers + np.float32(1e-6)), powers
