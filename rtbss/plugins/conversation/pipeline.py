"""From a block of the microphones to a block of tracks."""

from collections import deque

import numpy as np

from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.stft import Analyser, Signal, Spectra, Synthesiser
from rtbss.plugins.conversation.extractor import Extractor
from rtbss.plugins.conversation.grid import BLOCK, Floats, Grid, mean_power
from rtbss.plugins.conversation.microphones import Microphones
from rtbss.plugins.conversation.scout import Report, Scout
from rtbss.plugins.conversation.spatial_models import SpatialModel
from rtbss.plugins.conversation.turns import Turns

_STRANGER_HOLD, _VOICE_HOLD = 3, 6  # blocks
_NOISE_GAIN = 0.15
_MIN_GAIN = 0.1
_GUARD_BLOCKS = 6


class Pipeline:
    def __init__(self, grid: Grid, channels: int, most: int) -> None:
        self.grid, self._most = grid, most
        self.microphones = Microphones(channels, grid.samplerate)
        self.is_learning, self.is_finished, self._is_second_pass = True, False, False
        self.is_filtering = True
        self._start(1)
        self.forget()

    def forget(self) -> None:
        """Start again with nobody known, and no break in the sound."""
        self.scout = Scout(self.grid, len(self.microphones.picked), self._most)
        self.extractor = Extractor(self.grid, self.microphones.used, self._most)
        self._turns, self._spill_seat = Turns(self._most), 0
        self.placed_seconds = self.unplaced_seconds = 0.0
        """How long voices have been heard at a seat, and at none."""

    def rewind(self, lookahead: int) -> None:
        """Be ready for the same sound again, with all that is known."""
        self.scout.rewind()
        self.extractor.dereverberator.rewind()
        self.placed_seconds = self.unplaced_seconds = 0.0
        self._is_second_pass = True
        self._start(lookahead)

    def _start(self, lookahead: int) -> None:
        """Be ready for the first block. The scout hears `lookahead` blocks before the filters do."""
        grid = self.grid
        self._lookahead = lookahead
        self.latency = grid.size - grid.hop + lookahead * BLOCK * grid.hop
        self._analyser = Analyser(grid.size, grid.hop, len(self.microphones.picked))
        self._synthesisers = [Synthesiser(grid.size, grid.hop, 1) for _ in range(self._most)]
        self._ringing = np.zeros(self._most, bool)
        self._guard = PeakGuard(grid.samplerate, BLOCK * grid.hop, lookahead + _GUARD_BLOCKS, self._most)
        self._waiting: deque[tuple[Spectra, Report]] = deque()
        self._turns = Turns(self._most)
        self._spill_blocks, self._spill_seat, self._spill_gain = 0, 0, 1.0
        self.activity = np.zeros(self._most)

    def process(self, block: Signal) -> Signal:
        """`BLOCK` hops of (frames, channels) to as many of (frames, tracks), `latency` frames late."""
        tracks, out = self.to_spectra(block), np.zeros((len(block), self._most), np.float32)
        is_sounding = np.asarray(tracks[:, :, : self.grid.bins].any(axis=(1, 2)))
        for seat in np.flatnonzero(is_sounding | self._ringing):
            out[:, seat] = self._synthesisers[seat].push_frames(tracks[seat, None])[:, 0]
        self._ringing = is_sounding
        self._guard.limit(out, np.full((len(block), 1), np.abs(block).max()))
        return out

    def to_spectra(self, block: Signal) -> Spectra:
        """The tracks as (tracks, frames, all bins)."""
        grid, microphones = self.grid, self.microphones
        audio = block[:, microphones.picked]
        if microphones.hear(audio):  # every filter rested on the channels that there were
            self.extractor = Extractor(grid, microphones.used, self._most)
        self.extractor.is_learning, self.extractor.is_filtering = self.is_learning, self.is_filtering
        self.scout.seating.is_open = self.is_learning and not self._is_second_pass
        spectra = self._analyser.push(audio)
        spectra[~microphones.used] = 0
        report = self.scout.hear(spectra[..., : grid.bins])
        self._heed(report)
        self._waiting.append((spectra, report))
        tracks = np.zeros((self._most, *spectra.shape[1:]), np.complex64)
        if len(self._waiting) > self._lookahead:
            self._fill(tracks, *self._waiting.popleft())
        return tracks

    def _heed(self, report: Report) -> None:
        seats, models, turns = self.scout.seating.seats, self.extractor.models, self._turns
        turns.advance()
        for index, seat in enumerate(seats):
            if index == len(models):
                models.append(SpatialModel(self.grid, self.microphones.used))
            models[index].is_vacant = not seat.is_taken
            if models[index].delays is None or index == report.seat:
                models[index].place(seat, self.scout.locator.aperture.radius, self.extractor.background)
        if report.seat is not None:
            turns.expect(report.seat, self._lookahead)
        is_anyone = turns.is_open.any()
        self.placed_seconds += (report.seat is not None) * self.grid.block_seconds
        self.unplaced_seconds += report.is_voiced * (not is_anyone) * self.grid.block_seconds
        if report.nearest is not None:
            self._spill(turns.latest if is_anyone else report.nearest, _STRANGER_HOLD, report.is_noise)
        elif report.is_voiced and not is_anyone:
            self._spill(self._spill_seat if self._spill_blocks > 0 else turns.latest, _VOICE_HOLD, False)
        elif report.seat is not None and report.seat != self._spill_seat:
            # It has a seat now. In an overlap the blocks that are still waiting may be someone else's.
            self._spill_blocks = min(self._spill_blocks, self._lookahead if turns.is_open.sum() > 1 else 0)

    def _spill(self, seat: int, blocks: int, is_noise: bool) -> None:
        """Sound that has no seat may be someone's first word, so for a while it joins another's track."""
        self._spill_seat, self._spill_blocks = seat, blocks + self._lookahead
        self._spill_gain = _NOISE_GAIN if is_noise else 1

    def _fill(self, tracks: Spectra, spectra: Spectra, report: Report) -> None:
        bins = self.grid.bins
        speakers, voices, dry = self.extractor.extract(
            spectra[..., :bins], report, self.scout.locator.aperture.spread, self._turns
        )
        tracks[speakers, :, :bins] = voices
        powers = np.zeros(self._most, np.float32)
        powers[speakers] = np.square(np.abs(voices)).sum(axis=(1, 2))
        self.activity = self._turns.label(powers)
        if self._spill_blocks > 0:
            self._spill_blocks -= 1
            rest = dry - voices.sum(axis=0)
            tracks[self._spill_seat, :, :bins] += self._spill_gain * _over_floor(rest, report.floor)
            speakers = sorted({*speakers, self._spill_seat})
        if speakers and tracks.shape[2] > bins + 1:
            # Above the modelled bins a track is the microphone, turned down as far as the bins below are.
            raw, top = spectra[self.microphones.reference], slice(bins * 5 // 8, bins)
            kept = mean_power(tracks[speakers, :, top].T) / (mean_power(raw[:, top].T)[:, None] + 1e-20)
            tracks[speakers, :, bins:] = np.sqrt(kept.T.clip(max=1))[..., None] * raw[:, bins:]


def _over_floor(spectra: Spectra, floor: Floats) -> Spectra:
    return spectra * np.maximum(1 - 2 * floor / (np.square(np.abs(spectra)) + floor), _MIN_GAIN)
