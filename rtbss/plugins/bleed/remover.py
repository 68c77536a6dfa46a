"""Removes the leak from a stream, frame by frame: cancel first, then suppress what is left."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.stft import Analyser, Signal, Spectra, Synthesiser
from rtbss.plugins.bleed.background import Background
from rtbss.plugins.bleed.canceller import Canceller
from rtbss.plugins.bleed.framing import OVERLAP, TINY, Floats, Framing
from rtbss.plugins.bleed.leak_levels import LeakLevels
from rtbss.plugins.bleed.links import Links
from rtbss.plugins.bleed.residual import Residual
from rtbss.plugins.bleed.suppressor import MAX_CELL_GAIN, Suppressor

_ROUNDS = 3
_MAX_SAMPLE = 1e6  # the powers of larger ones would overflow
_MAX_FRAME_GAIN = np.float32(1.5)  # of output power over input power


@kernel("void(c8[:, ::1], f4[::1], f4[:, :, ::1], f4[:, ::1])")
def _split(spectrum: NDArray, trims: NDArray, planes: NDArray, powers: NDArray) -> None:
    for m in range(len(spectrum)):
        for f in range(spectrum.shape[1]):
            real, imag = trims[m] * spectrum[m, f].real, trims[m] * spectrum[m, f].imag
            planes[0, m, f], planes[1, m, f], powers[m, f] = real, imag, real * real + imag * imag + TINY


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[::1], f4, f4[:, ::1])")
def _mix(errors: NDArray, gains: NDArray, trims: NDArray, kept: float, interleaved: NDArray) -> None:
    for m in range(len(gains)):
        wet, out = (np.float32(1) - kept) / trims[m], interleaved[m]
        for f in range(gains.shape[1]):
            out[2 * f] = kept * out[2 * f] + wet * gains[m, f] * errors[0, m, f]
            out[2 * f + 1] = kept * out[2 * f + 1] + wet * gains[m, f] * errors[1, m, f]


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _make_audible(gains: NDArray, powers: NDArray, leak: NDArray, noise: NDArray, heard: NDArray) -> None:
    """Raise `gains` so that the background keeps its level. Cap them so that a wrong model is not loud."""
    for m in range(len(gains)):
        gain, total, limit = gains[m], TINY, TINY
        for f in range(len(gain)):
            steady = noise[m, f] / (noise[m, f] + leak[m, f])
            squared = min(max(gain[f] * gain[f], steady), MAX_CELL_GAIN * heard[m, f] / powers[m, f])
            gain[f] = np.sqrt(squared)
            total += squared * powers[m, f]
            limit += _MAX_FRAME_GAIN * heard[m, f]
        scale = np.sqrt(min(limit / total, np.float32(1)))
        for f in range(len(gain)):
            gain[f] *= scale


class Remover:
    """Its output is `framing.size - framing.hop` samples late."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self.framing = framing
        self.links = Links(framing, channels)
        self.twins = np.zeros((channels, channels), bool)
        """Pairs of channels that hear the same sources equally well, and are left in each other."""
        self._errors = np.empty((2, channels, framing.bins), np.float32)
        self._heard = np.empty((channels, framing.bins), np.float32)
        self.restart(np.ones(channels, np.float32))
        self.rewind()

    def rewind(self) -> None:
        """Forget the sound, but not what was learned from it."""
        framing, channels = self.framing, len(self.trims)
        self.canceller.forget_sound()
        self.residual.forget_sound()
        self.suppressor = Suppressor(framing, channels)
        self._analyser = Analyser(framing.size, framing.hop, channels)
        self._synthesiser = Synthesiser(framing.size, framing.hop, channels)
        self._guard = PeakGuard(framing.samplerate, framing.hop, 4 * OVERLAP, channels)

    def activity(self) -> Floats:
        """How surely each channel's own source sounds, from 0 to 1."""
        return self.suppressor.presence.copy()

    def restart(self, trims: Floats) -> None:
        """Forget the paths. `trims`, (channels,), even out the gains, and are undone on output."""
        self.trims = trims
        self._background = Background(self.framing, len(trims))
        self._leaks = LeakLevels(self.framing, len(trims))
        self.canceller = Canceller(self.framing, len(trims))
        self.residual = Residual(self.framing, len(trims))

    def clean(self, audio: Signal, *, kept: float = 0, adapt: bool = True) -> Iterator[Signal]:
        """Whole hops, (frames, channels), to one hop at a time. `kept` is the gain left to the leak."""
        audio, hop = audio.clip(-_MAX_SAMPLE, _MAX_SAMPLE), self.framing.hop
        for index, spectrum in enumerate(np.ascontiguousarray(self._analyser.push(audio).swapaxes(0, 1))):
            self._clean_frame(spectrum, kept, adapt)
            outputs = self._synthesiser.push(spectrum)
            self._guard.limit(outputs, audio[index * hop : (index + 1) * hop])
            yield outputs

    def _clean_frame(self, spectrum: Spectra, kept: float, adapt: bool) -> None:
        """One frame, (channels, bins), in place."""
        canceller, residual, suppressor = self.canceller, self.residual, self.suppressor
        errors, heard, powers, gains = self._errors, self._heard, suppressor.powers, suppressor.gains
        _split(spectrum, self.trims, errors, heard)
        noise = self._background.push(heard)
        if adapt:
            self.links.push(errors, heard, noise)
            self._leaks.push(heard, noise)
        links = self.links.found & ~self.twins
        canceller.subtract_past(errors, links)
        leak = tail = residual.of_past(links)
        suppressor.estimate(errors, heard, leak)
        # Each source's estimate improves the others', so they are refined in turn.
        for round_ in range(_ROUNDS):
            canceller.subtract_present(errors, gains, links)
            leak = residual.with_present(tail, suppressor.source_powers, links)
            suppressor.estimate(errors, heard, leak, noise if round_ else None)
        canceller.finish(errors, gains, suppressor.presence)
        if adapt:
            is_live = heard[:, 1:2] > 2 * TINY  # a muted microphone says nothing of its paths
            paths = self._leaks.levels * (links & is_live & canceller.sounded_lately)
            canceller.adapt(errors, powers, suppressor.presence, paths)
            residual.adapt(suppressor.source_powers, powers, leak + noise, suppressor.presence, paths)
        residual.finish(suppressor.source_powers)
        suppressor.finish()
        _make_audible(gains, powers, leak, noise, heard)
        _mix(errors, gains, self.trims, kept, spectrum.view(np.float32))
