"""The learner of the live path: when to learn, and the causal filter that comes of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.causal import Spectra, nearest_causal, times
from rtbss.dsp.convolver import Partitions, partitioned
from rtbss.dsp.declip import Clipping
from rtbss.plugins.room import scale_restoration
from rtbss.plugins.room.history import CHUNK_FRAMES
from rtbss.plugins.room.observations import predictor_lengths
from rtbss.plugins.room.tracker import Tracker
from rtbss.plugins.room.unheard import make_robust

PREVIEW_HOPS = 2

_PREVIEW_STEPS = 4
_SHORTEST_INTERVAL = 0.5
_FIRST_SECONDS, _AGAIN_SECONDS = 1.0, 1.5  # of sound, before new filters beat the microphone or the old ones
_USUAL_SPREAD, _TOLERATED_SECONDS, _LATE_UPDATES = 2.0, 0.3, 3
_NEWCOMER_SECONDS = 2.5
_GROWTH = 0.18  # of the memory, between updates
_SETTLED_SECONDS, _STEADY = 9.0, 0.7  # from there, filters that hardly change are updated half as often
_FITTING_STEPS = 10
_ENOUGH_SECONDS = 6.0  # of each source, before what is heard may replace a loaded model
_FILTER_FRAMES = 15


@dataclass(frozen=True)
class Model:
    partitions: Partitions
    preview: Partitions
    """For the post-filter: nearly the same outputs, `PREVIEW_HOPS` sooner."""
    present: NDArray[np.bool_]
    convergence: NDArray[np.float64]
    clipping: Clipping | None
    used: NDArray[np.bool_]


class LiveLearner:
    def __init__(self, tracker: Tracker, hop: int, look_ahead: int) -> None:
        self.seconds_spent = 0.0
        """An estimate of the processor time that the last update took."""
        self.tracker, self._hop = tracker, hop
        self._rest = 0.0
        self._late_updates = 0
        size = tracker.framing.fine_size
        bins, outputs, channels = size // 2 + 1, len(tracker.present), tracker.channels
        self._delay = _delay(look_ahead, size)
        self._targets = np.zeros((outputs, channels, bins), np.complex64)
        self._taps = _FILTER_FRAMES * tracker.framing.hop // hop * hop
        self._convergence = np.zeros(outputs)
        self._unlearned = 0.0
        self._urgent = False
        self._loaded = tracker.filters is not None

    @property
    def is_late(self) -> bool:
        """Whether this machine makes it leave updates out."""
        return self._late_updates >= _LATE_UPDATES

    def push(self, audio: NDArray[np.float32], memory_seconds: float) -> bool:
        """Take more sound, and learn if that is due. True if it did."""
        tracker, history = self.tracker, self.tracker.history
        self._pace(len(audio) / tracker.framing.samplerate)
        for chunk in tracker.split_chunks(audio):
            self._urgent |= tracker.loses_a_microphone(chunk)
            if changed := tracker.push(chunk):
                self._urgent = True
                if tracker.present.all():  # no output is free, so a source has moved or been replaced
                    tracker.restart(history.take_latest(changed))
            self._unlearned += history.chunk_seconds * chunk.sounding
            history.trim(memory_seconds, tracker.present)
        self.seconds_spent = 0.0
        if not self._is_due():
            return False
        rounds = tracker.learn(2 if self._urgent or tracker.least_heard() < _NEWCOMER_SECONDS else 1)
        self.seconds_spent = self._cost(rounds)
        self._unlearned, self._urgent, self._loaded = 0.0, False, False
        return True

    def _pace(self, seconds: float) -> None:
        """Sound that piled up during an update shows a slow machine. It then rests for as long again."""
        overrun = seconds - max(_USUAL_SPREAD * self.seconds_spent, self.tracker.history.chunk_seconds)
        if self.seconds_spent and overrun > _TOLERATED_SECONDS:
            self._rest, self._late_updates = overrun, self._late_updates + 1
        else:
            self._rest = max(self._rest - seconds, 0)
            if self.seconds_spent:  # so that passing stalls do not add up over hours
                self._late_updates = max(self._late_updates - 1, 0)

    def _is_due(self) -> bool:
        """Updates come further apart as memory fills, so their load stays about the same."""
        seconds = self.tracker.history.seconds
        if (
            seconds < (_FIRST_SECONDS if self.tracker.filters is None else _AGAIN_SECONDS)
            or not self._unlearned
            or self._rest
        ):
            return False
        if self._urgent or self.tracker.filters is None:
            return True
        least = self.tracker.least_heard()
        if self._loaded:
            return least >= _ENOUGH_SECONDS
        interval = max(min((seconds - 1) * _GROWTH, least / 3), _SHORTEST_INTERVAL)
        is_settled = least > _SETTLED_SECONDS and (self._convergence >= _STEADY * self.tracker.present).all()
        return bool(self._unlearned >= interval * (2 if is_settled else 1))

    def _cost(self, rounds: int) -> float:
        """Seconds on one core of a 2021 server, from the sizes of the work."""
        history, (outputs, _, bins) = self.tracker.history, self._targets.shape
        channels = int(self.tracker.used.sum())
        taps = predictor_lengths(self.tracker.framing, channels, history.seconds)
        sources = outputs if self.tracker.filters is None else len(self.tracker.filters)
        products = (((taps + 1) * channels) ** 2 + 100 * channels).sum()
        frames = len(history.chunks) * CHUNK_FRAMES + 200
        return float(sources * (6e-10 * rounds * frames * products + 2e-6 * channels * bins))

    def model(self, params: Mapping[str, Any]) -> Model:
        tracker, sooner = self.tracker, PREVIEW_HOPS * self._hop
        targets = scale_restoration.responses(tracker, params["dereverb"]) * self._delay
        used, present = np.asarray(targets.any(axis=(0, 2))), tracker.present
        spectrum = tracker.spectrum[np.ix_(used, used)]
        if present.any():
            self._convergence = present * (self._loaded or self._steadiness(targets))
        self._targets, targets = targets, targets[:, used]
        if present.any():
            targets, spectrum = make_robust(tracker, targets, spectrum, used)
        filters = np.ascontiguousarray(fft.irfft(targets)[..., : self._taps])
        if present.any():
            filters[present] = nearest_causal(targets[present], spectrum, filters[present], _FITTING_STEPS)
        preview = np.pad(filters[..., sooner:], ((0, 0), (0, 0), (0, sooner)))
        if present.any() and params["postfilter"]:
            advanced = targets[present] * _delay(-sooner, tracker.framing.fine_size)
            preview[present] = nearest_causal(advanced, spectrum, preview[present], _PREVIEW_STEPS)
        partitions = self._partition(filters, used), self._partition(preview, used)
        return Model(
            *partitions, present.copy(), self._convergence.astype(float), tracker.clipping, tracker.used
        )

    def _partition(self, filters: NDArray[np.float32], used: NDArray[np.bool_]) -> Partitions:
        whole = np.zeros((len(filters), len(used), self._taps), np.float32)
        whole[:, used] = filters
        return partitioned(whole, self._hop)

    def _steadiness(self, targets: Spectra) -> NDArray[np.float64]:
        """0 where an output changed by half its power since the last model, and 1 from a fiftieth down."""
        change, whole = (
            np.einsum("kmf,kmf->k", g.conj(), times(self.tracker.spectrum, g)).real + 1e-20
            for g in (targets - self._targets, targets)
        )
        return np.interp(np.log(np.abs(change / whole)), np.log((0.02, 0.5)), (1, 0))


def _delay(frames: int, size: int) -> Spectra:
    return np.exp(-2j * np.pi * frames * np.arange(size // 2 + 1) / size).astype(np.complex64)
