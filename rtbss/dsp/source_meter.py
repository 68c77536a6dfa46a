"""Sums up each output of a run: when it sounded, how loudly, and how well it was separated."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio
from rtbss.dsp.chunks import Chunker
from rtbss.dsp.crosstalk import GOOD, LEARNING_SECONDS, CrosstalkMeter
from rtbss.dsp.spectrometer import Spectrometer
from rtbss.dsp.turns import TurnDetector, fit

TIMELINE_COLUMNS = 40
_CHUNK_SPECTRA = 16
_CELLS, _FIRST_CELL_SECONDS = 1024, 0.02
_SOME, _MOST = 0.02, 0.5  # of a column's time
_FAINT, _INAUDIBLE = 10**-2.5, 1e-5  # of the loudest output's loudest chunk
_STEADY = 2.0  # the loudest chunk's power over the mean, for noise


@dataclass(frozen=True)
class SourceSummary:
    """The fields are keys of session.json."""

    active_seconds: float
    level_db: float | None
    """RMS against full scale while it is active, or throughout if it never is. None for silence."""
    separation: float | None
    timeline: str
    """A character for each equal part of the run: "#" mostly active, "+" briefly, "." not."""


class _Tally:
    """One output's sums. The timeline's cells double in length as the run grows, so memory stays flat."""

    def __init__(self) -> None:
        self.energy = self.sounding_power = self.peak_power = 0.0
        self.sounding_steps = 0
        self._cells, self._cell_seconds = np.zeros(_CELLS), _FIRST_CELL_SECONDS

    @property
    def active_seconds(self) -> float:
        return float(self._cells.sum())

    def add_turn(self, start: float, end: float) -> None:
        while end > _CELLS * self._cell_seconds:
            self._cells = np.pad(self._cells.reshape(-1, 2).sum(axis=1), (0, _CELLS // 2))
            self._cell_seconds *= 2
        self._cells += np.diff(self._edges().clip(start, end))

    def summary(self, frames: int, samplerate: int, separation: float) -> SourceSummary:
        columns = np.linspace(0, frames / samplerate, TIMELINE_COLUMNS + 1)
        active = np.interp(columns, self._edges(), np.r_[0, self._cells.cumsum()])
        shares = np.diff(active) / max(columns[1], 1e-9)
        steps = self.sounding_steps
        power = self.sounding_power / steps if steps else self.energy / max(frames, 1)
        return SourceSummary(
            round(self.active_seconds, 2),
            round(float(10 * np.log10(power)), 1) if power else None,
            None if np.isnan(separation) else round(float(separation), 2),
            "".join("#" if share >= _MOST else "+" if share >= _SOME else "." for share in shares.tolist()),
        )

    def _edges(self) -> NDArray[np.floating]:
        return np.arange(_CELLS + 1) * self._cell_seconds


class SourceMeter:
    """The number of outputs may change. Their separation is then measured anew."""

    def __init__(self, samplerate: int) -> None:
        self._samplerate, self._spectrometer = samplerate, Spectrometer(samplerate)
        self._chunk_frames = _CHUNK_SPECTRA * self._spectrometer.hop
        self._tallies: list[_Tally] = []
        self._turns = TurnDetector(samplerate, lambda source, *span: self._tallies[source].add_turn(*span))
        self._measured = 0
        self._restart(0)

    def _restart(self, outputs: int) -> None:
        self.outputs, self.crosstalk = outputs, CrosstalkMeter(self._samplerate, outputs)
        self._chunker, self._activity_chunker = (Chunker(self._chunk_frames, outputs) for _ in range(2))
        self._tallies += [_Tally() for _ in range(outputs - len(self._tallies))]

    def push(self, outputs: Audio, activity: Audio | None = None) -> None:
        """Take (frames, outputs). `activity` is the separator's judgement of them, as in a `Block`."""
        count = outputs.shape[1]
        if count != self.outputs:
            self._flush()
            self._restart(count)
        judged = np.full(outputs.shape, np.nan, np.float32) if activity is None else fit(activity, count)
        for chunks in zip_longest(self._chunker.push(outputs), self._activity_chunker.push(judged)):
            self._measure(*chunks)

    def skip(self, frames: int) -> None:
        """A gap."""
        self._flush()
        self._measured += frames

    def close(self) -> None:
        self._flush()
        self._turns.close()

    def _flush(self) -> None:
        if len(rest := self._chunker.flush()):
            self._measure(rest, self._activity_chunker.flush())

    def _measure(self, chunk: Audio, activity: Audio) -> None:
        magnitudes, energies = self._spectrometer.measure(chunk)
        self.crosstalk.push(magnitudes)
        powers = self._turns.push(chunk, self._measured, activity)
        counts, totals = np.count_nonzero(powers, axis=0).tolist(), powers.sum(axis=0).tolist()
        for tally, energy, count, total in zip(
            self._tallies, energies.tolist(), counts, totals, strict=False
        ):
            tally.energy += energy
            tally.peak_power = max(tally.peak_power, energy / self._chunk_frames)
            tally.sounding_power += total
            tally.sounding_steps += count
        self._measured += len(chunk)

    def empty(self) -> NDArray[np.bool_]:
        """By output. A faint one counts as a source if it has a turn, or varies apart from the others."""
        peaks, energies = (
            np.array([(t.peak_power, t.energy) for t in self._tallies[: self.outputs]]).reshape(-1, 2).T
        )
        is_own = peaks * self._measured > _STEADY * energies
        is_own &= self.crosstalk.separation() >= GOOD
        is_faint = peaks <= peaks.max(initial=0) * np.where(is_own, _INAUDIBLE, _FAINT)
        active = np.array([tally.active_seconds for tally in self._tallies[: self.outputs]])
        return (is_faint & (active == 0)) | (self.crosstalk.leftovers() & (active < LEARNING_SECONDS))

    def summaries(self, sources: int = 0) -> list[SourceSummary]:
        """One for each output that there has been, and for at least that many `sources`."""
        tallies = self._tallies + [_Tally()] * (sources - len(self._tallies))
        separations = np.full(len(tallies), np.nan)
        if (~(empty := self.empty())).sum() > 1:
            separations[: self.outputs] = np.where(empty, np.nan, self.crosstalk.separation())
        return [
            tally.summary(self._measured, self._samplerate, separation)
            for tally, separation in zip(tallies, separations, strict=True)
        ]
