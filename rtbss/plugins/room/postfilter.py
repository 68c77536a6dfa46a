"""Applies the gains of `dsp.noise_suppression`: live with no added delay, and frame by frame on a file."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.causal import causal_gains
from rtbss.dsp.convolver import Convolver
from rtbss.dsp.noise_suppression import NoiseSuppressor
from rtbss.dsp.stft import Analyser, Synthesiser, hann
from rtbss.plugin import Audio, Recording, Setup
from rtbss.plugins.room.framing import Framing
from rtbss.plugins.room.live import PREVIEW_HOPS, Model

_FRAME_HOPS, _FILTER_HOPS, _UPDATE_HOPS, _FADE_HOPS = 16, 12, 4, 2
_MAX_CHANNELS = 8  # more would measure the noise no better
_MEAN_SPEED = 0.003  # per update: about 3 s
_WEIGHT_EXPONENT = 0.5  # a flatter weight than the power gives a shorter filter


class PostFilter:
    """Gains from the latest 32 ms, applied as a short causal filter that is renewed every 8 ms.

    Gains that open late blunt the onsets of speech. So they are judged on a preview of the outputs, which
    comes `PREVIEW_HOPS` sooner from filters with that much less look-ahead.
    """

    _model: Model
    _convolver: Convolver

    def __init__(self, setup: Setup, outputs: int, hop: int, latency: int) -> None:
        """The outputs trail the microphones by `latency` frames."""
        self._setup, self._hop = setup, hop
        self._size = size = _FRAME_HOPS * hop
        self._outputs, self._previews = np.zeros((2, outputs, size), np.float32)
        self._microphones = np.zeros((setup.channels, size + latency - PREVIEW_HOPS * hop), np.float32)
        self._window = np.r_[hann(2 * size - hop)[: size - hop // 2], hann(hop)[hop // 2 :]]  # peaks late
        self._ramps = np.linspace(0, 1, _FADE_HOPS * hop, dtype=np.float32).reshape(_FADE_HOPS, hop, 1)
        self._unit = np.zeros((outputs, _FILTER_HOPS * hop), np.float32)
        self._unit[:, -1] = 1
        self._taps = self._previous = self._unit  # reversed in time
        self._passed, self._heard = np.zeros((2, outputs, size // 2 + 1), np.float32)
        self._suppressor: NoiseSuppressor | None = None
        self._used = np.zeros(0, bool)
        self._hops = 0

    def process(self, microphones: Audio, outputs: Audio, depth_db: float, model: Model) -> Audio:
        """One hop of each. With no depth it changes nothing, and it switches without a click."""
        if not self._hops:
            if not depth_db:
                return outputs
            self._start(model)
        if model is not self._model:
            self._model = model
            self._convolver.change(model.preview)
        blocks = outputs, self._convolver.process(microphones), microphones
        for recent, block in zip((self._outputs, self._previews, self._microphones), blocks, strict=True):
            recent[:, : -self._hop] = recent[:, self._hop :]
            recent[:, -self._hop :] = block.T
        self._hops += 1
        if not (phase := self._hops % _UPDATE_HOPS):
            is_on = depth_db and self._hops > _FRAME_HOPS
            self._previous, self._taps = self._taps, self._next_taps(depth_db) if is_on else self._unit
            if not depth_db and self._previous is self._unit:
                self._hops = 0
        out = self._filter(self._taps)
        if phase < _FADE_HOPS:
            before = self._filter(self._previous)
            out = before + self._ramps[phase] * (out - before)
        return out

    def _start(self, model: Model) -> None:
        for state in self._outputs, self._previews, self._microphones, self._passed, self._heard:
            state[:] = 0
        self._model, self._suppressor = model, None
        self._convolver = Convolver(model.preview, self._setup.channels, _FRAME_HOPS)

    def _filter(self, taps: NDArray[np.float32]) -> Audio:
        recent = self._outputs[:, 1 - self._hop - taps.shape[1] :]
        return np.array([np.correlate(*pair) for pair in zip(recent, taps, strict=True)]).T

    def _next_taps(self, depth_db: float) -> NDArray[np.float32]:
        used = self._model.used
        microphones = self._microphones[used, : self._size][:_MAX_CHANNELS]
        if self._suppressor is None or (used != self._used).any():
            hop, rate = _UPDATE_HOPS * self._hop, self._setup.samplerate
            self._suppressor = NoiseSuppressor(len(self._outputs), len(microphones), self._size, hop, rate)
            self._used = used
        spectra = fft.rfft(np.concatenate([self._previews, microphones]) * self._window)
        outputs = spectra[: len(self._outputs)]
        gains = self._suppressor.gains(spectra[len(outputs) :], outputs, depth_db)
        powers = outputs.real**2 + outputs.imag**2
        # Half of the decibels follow the sound, and half are the mean of late, which blunts nothing.
        gains = np.sqrt(gains)
        self._passed += _MEAN_SPEED * (gains * powers - self._passed)
        self._heard += _MEAN_SPEED * (powers - self._heard)
        gains *= (self._passed + 1e-24) / (self._heard + 1e-24)
        weights = powers + (1e-6 * powers.max(axis=1, keepdims=True) + 1e-24)
        weights[:, 1:] += powers[:, :-1]
        weights[:, :-1] += powers[:, 1:]
        impulses = fft.irfft(causal_gains(gains, weights**_WEIGHT_EXPONENT))
        return np.ascontiguousarray(impulses[:, self._unit.shape[1] - 1 :: -1])


def filter_recording(
    recording: Recording, pieces: Iterable[Audio], framing: Framing, outputs: int, depth_db: float
) -> Iterator[Audio]:
    """`pieces` are the recording's outputs, of any lengths. What comes out is aligned, and as long in all."""
    size, hop, channels = framing.size, framing.hop, min(recording[:1].shape[1], _MAX_CHANNELS)
    analyser, synthesiser = Analyser(size, hop, outputs + channels), Synthesiser(size, hop, outputs)
    suppressor = NoiseSuppressor(outputs, channels, size, hop, framing.samplerate)

    def joined() -> Iterator[Audio]:
        start = 0
        for piece in pieces:
            yield np.hstack([piece, recording[start : start + len(piece)][:, :channels]])
            start += len(piece)
        yield np.zeros((size, outputs + channels), np.float32)

    position = hop - size
    for audio in joined():
        hops = [
            synthesiser.push(frame[:outputs] * suppressor.gains(frame[outputs:], frame[:outputs], depth_db))
            for frame in analyser.push(audio).swapaxes(0, 1)
        ]
        if hops:
            kept = np.concatenate(hops)[max(-position, 0) : max(len(recording) - position, 0)]
            position += len(hops) * hop
            if len(kept):
                yield kept
