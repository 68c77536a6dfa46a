"""Follows a scene: keeps its sound, improves the filters, and keeps each source on its output."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.causal import Spectra, cross_spectrum
from rtbss.dsp.declip import Clipping, ClippingLearner, Declipper
from rtbss.dsp.lanes import WIDTH, Lanes
from rtbss.dsp.reference_microphone import choose_references
from rtbss.plugins.room import demixing
from rtbss.plugins.room.bin_weighting import bin_gains
from rtbss.plugins.room.change_detection import Baseline, ChangeDetector
from rtbss.plugins.room.framing import Filters, Framing
from rtbss.plugins.room.held_notes import NoteDetector
from rtbss.plugins.room.history import CHUNK_FRAMES, Chunk, History
from rtbss.plugins.room.output_assignment import Seats, continuity, output_order
from rtbss.plugins.room.permutation import Powers, pool_frames
from rtbss.plugins.room.source_detection import NOVEL, may_hold_source, novelty
from rtbss.plugins.room.talker_count import TalkerCounter

_YOUNG_SECONDS = 3.0  # with less than this, the last filters are a worse start than none
_SETTLED_SECONDS = 5.0
_STILL_NOVEL = 0.7  # of the threshold, so that a source does not flicker at it
_UNTOLD = 1.6  # a source that the user has not told of needs that much more novelty


class Tracker:
    def __init__(self, framing: Framing, channels: int, outputs: int, *, counting: bool) -> None:
        """When `counting`, it solves for one source more than it has found, up to `outputs`."""
        self.framing = framing
        self.channels = channels
        self.counting = counting
        self.history = History(framing, channels, outputs)
        self.each: demixing.Mapper = map
        self.detector = ChangeDetector()
        self.talkers = TalkerCounter(framing.frequencies)
        self.notes = NoteDetector()
        self.filters: Filters | None = None
        """Of the first outputs: those that are being solved for."""
        self.present = np.zeros(outputs, bool)
        """Which outputs hold a source."""
        self.doubtful = np.zeros(outputs, bool)
        """Which outputs may hold one. The user asked for them, so they are not turned down."""
        self.ever_held = np.zeros(outputs, bool)
        self.references = np.zeros(outputs, np.intp)
        """For each output, the microphone whose level and tone it gets."""
        self.used = np.ones(channels, bool)
        """The channels that have neither failed nor merely repeat others."""
        self.spectrum = cross_spectrum(np.zeros((1, channels), np.float32), framing.fine_size)
        """Of the sound that the filters were learned on."""
        self._clipping, self._declipper = ClippingLearner(channels, framing.samplerate), Declipper(channels)
        self._seats: Seats | None = None
        self._outdated = False
        self._is_loaded = True  # as any filters are until the first update
        self._packed: demixing.PackedFilters | None = None
        self._latest: Chunk | None = None
        self._speech = slice(framing.speech.start // WIDTH, framing.speech.stop // WIDTH)

    @property
    def clipping(self) -> Clipping | None:
        """How to repair the sound before the filters get it."""
        return self._clipping.clipping

    def split_chunks(self, audio: NDArray[np.float32]) -> Iterator[Chunk]:
        """Each is for `push`, before the next is taken."""
        needed = len(self.present)
        if self.counting:
            needed = max(int(self.present.sum()) + 1, int(np.flatnonzero(self.present).max(initial=0)) + 1)
        self._clipping.push(audio)
        return self.history.split_chunks(self._declipper.process(audio, self.clipping), max(needed, 2))

    def loses_a_microphone(self, chunk: Chunk) -> bool:
        return bool((self.used & ~chunk.used).any() or (self.used & ~chunk.working).any())

    def push(self, chunk: Chunk) -> int:
        """Keep the chunk. If sound now comes from a new place, returns how many chunks have held it."""
        previous, self._latest = self._latest or chunk, chunk
        self.history.add(chunk)
        self.talkers.push(chunk.spectra, chunk.used)
        self.notes.push(chunk.spectra, chunk.used)
        has_lost, self.used = self.loses_a_microphone(chunk), chunk.used
        if self.filters is None:
            self.references[:] = self.history.first_microphone()
            return 0
        if has_lost:  # the sound in memory is still good, but the filters are not
            self._outdated = True
            self.detector.reset()
        groups = self._speech.stop
        spectra = np.concatenate([previous.spectra[:groups], chunk.spectra[:groups]], axis=1)
        spectra[:, :, ~chunk.working] = 0
        self._packed = self._packed or demixing.PackedFilters(self.filters[..., : groups * WIDTH])
        powers = self._packed.powers(spectra)
        self._note_levels([chunk], powers[:, :, CHUNK_FRAMES:])
        return 0 if self._outdated else self.detector.changed_chunks(spectra, CHUNK_FRAMES)

    def restart(self, chunks: list[Chunk]) -> None:
        """Forget the sound in memory, for `chunks` show that the scene has changed.

        Faint old sound would not help: the contrast ignores level, so an empty seat would keep its output.
        """
        if self._seats is None and self.filters is not None and self.detector.baseline is not None:
            self._seats = Seats(self.filters, self.detector.baseline)
        self.history.chunks = chunks
        self._outdated = True

    def least_heard(self) -> float:
        """Seconds in memory of the source that has the fewest."""
        heard = self.history.activity().sum(axis=0) * self.history.chunk_seconds
        return float(heard[self.present].min(initial=self.history.seconds))

    def known_sources(self, seconds: float) -> int:
        """How many sources have sounded for that long in memory. All of a loaded model's have."""
        if self._is_loaded:
            return int(self.present.sum())
        heard = self.history.activity().sum(axis=0) * self.history.chunk_seconds
        return int((heard[self.present] >= seconds).sum())

    def learn(self, rounds: int) -> int:
        """Improve the filters on all that is in memory. Returns the rounds of work that it took."""
        observed, speech = self.history.observations(), self.framing.speech
        self.spectrum = self._cross_spectrum(observed.used)
        sources = len(self.present)
        if self.counting:
            wanted = int(np.flatnonzero(self.present).max(initial=0)) + 2
            sources = min(sources, wanted, int(observed.used.sum()))  # each takes a channel
            self.present[sources:] = False
        before, extra = None, 0
        if self.filters is not None and self.present.any():
            solution = demixing.from_filters(observed, self.filters, self.each)
            before = pool_frames(solution.powers, observed.validity)[:, speech].copy()
        if before is None or len(before) != sources or self._outdated or observed.seconds < _YOUNG_SECONDS:
            solution, rounds, extra = demixing.initialise(observed, sources), max(rounds, 2), 2
        for done in range(1, rounds + 1):
            solution = demixing.iterate(observed, solution, self.each)
            if extra or done == rounds:  # filters that were in order need it only once
                demixing.align_permutations(observed, solution)
        pooled = pool_frames(solution.powers, observed.validity)
        powers = pooled[:, speech]
        scores = novelty(powers)
        claims = np.zeros((sources, sources))
        if before is not None:
            known = np.flatnonzero(self.present)
            claims[known] = continuity(before[known], powers)
        if self._seats is not None and sources == len(self.present):
            claims += self._seats.recognised(observed, solution.powers) * (scores > _STILL_NOVEL * NOVEL)
        order = output_order(claims, scores)
        threshold = NOVEL * (_UNTOLD if self.counting else 1)
        self.doubtful[:sources] = may_hold_source(scores[order]) & (not self.counting)
        self.present[:sources] = scores[order] > threshold * np.where(self.present[:sources], _STILL_NOVEL, 1)
        self.ever_held |= self.present | self.doubtful
        self.filters, self._packed = self._project_back(solution, pooled, order), None
        self._note_levels(self.history.chunks, solution.powers[order, : self._speech.stop])
        assert solution.blocker is not None
        self.detector.baseline = Baseline.learned(
            observed, solution.blocker, self.least_heard(), int(self.present.sum())
        )
        self._outdated = self._is_loaded = False
        if self.present.all() and self.least_heard() > _SETTLED_SECONDS:
            self._seats = None
        return rounds + extra

    def _cross_spectrum(self, used: NDArray[np.bool_]) -> Spectra:
        """Channels that are not used share nothing with the others, and cost no work."""
        spectrum = np.zeros_like(self.spectrum)
        spectrum[~used, ~used] = 1e-10
        spectrum[np.ix_(used, used)] = cross_spectrum(self.history.audio(), self.framing.fine_size)
        return spectrum

    def _project_back(self, solution: demixing.Solution, pooled: Powers, order: NDArray[np.intp]) -> Filters:
        """The filters in the outputs' order, each scaled to the reference microphone chosen for it."""
        speech, first, count = self.framing.speech, self.history.first_microphone(), len(order)
        mixing, pooled = solution.mixing[order], pooled[order]
        images = (np.abs(mixing[..., speech]) ** 2 @ pooled[:, speech].mean(axis=2)[..., None])[..., 0]
        chosen = choose_references(images, first, self.references[:count])
        self.references[:count], self.references[count:] = chosen, first
        scales = mixing[np.arange(count), chosen] + np.float32(1e-9)
        scales *= bin_gains(pooled * np.abs(scales[..., None]) ** 2, speech)
        return solution.filters[order] * scales[:, None, None]

    def _note_levels(self, chunks: list[Chunk], powers: Lanes) -> None:
        levels = powers[:, self._speech].sum(axis=1).reshape(len(powers), len(chunks), -1).sum(axis=2)
        for chunk, own in zip(chunks, levels.T, strict=True):
            chunk.levels[:] = 0
            chunk.levels[: len(own)] = own
