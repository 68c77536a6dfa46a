"""Removes the leak from a stream, frame by frame: cancel first, then suppress what is left."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.stft import Analyser, Signal, Synthesiser
from rtbss.plugins.bleed.background import Background
from rtbss.plugins.bleed.canceller import Canceller
from rtbss.plugins.bleed.framing import OVERLAP, TINY, Floats, Framing
from rtbss.plugins.bleed.links import Links
from rtbss.plugins.bleed.residual import Residual
from rtbss.plugins.bleed.suppressor import Suppressor

_ROUNDS = 3
_MAX_SAMPLE = 1e6  # the powers of larger ones would overflow
# Of output power over input power. Two sounds can cancel in a cell, so taking one away may add a little.
_MAX_CELL_GAIN, _MAX_FRAME_GAIN = np.float32(16), np.float32(1.5)


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _make_audible(gains: NDArray, powers: NDArray, leak: NDArray, noise: NDArray, heard: NDArray) -> None:
    """Raise `gains` so that the background keeps its level. Cap them so that a wrong model is not loud."""
    for m in range(len(gains)):
        gain, total, limit = gains[m], TINY, TINY
        for f in range(len(gain)):
            steady = noise[m, f] / (noise[m, f] + leak[m, f])
            squared = min(max(gain[f] * gain[f], steady), _MAX_CELL_GAIN * heard[m, f] / powers[m, f])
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
        self._background = Background(framing, channels)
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
        return self.suppressor.presence

    def restart(self, trims: Floats) -> None:
        """Forget the paths. `trims`, (channels,), even out the gains, and are undone on output."""
        self.trims = trims
        self.canceller = Canceller(self.framing, len(trims))
        self.residual = Residual(self.framing, len(trims))

    def push(self, audio: Signal, *, kept: float = 0, adapt: bool = True) -> Signal:
        """Whole hops, (frames, channels), to the same. `kept` is the gain that is left to the leak."""
        hops = []
        for spectrum in self._analyser.push(audio.clip(-_MAX_SAMPLE, _MAX_SAMPLE)).swapaxes(0, 1):
            planes = np.array([spectrum.real, spectrum.imag])
            planes += (1 - kept) * (self._cleaned(planes, adapt) - planes)
            spectrum.real, spectrum.imag = planes
            hops.append(self._synthesiser.push(spectrum))
        outputs = np.concatenate(hops)
        self._guard.limit(outputs, audio)
        return outputs

    def _cleaned(self, spectra: Floats, adapt: bool) -> Floats:
        """One frame, planar: (2, channels, bins)."""
        canceller, residual, suppressor = self.canceller, self.residual, self.suppressor
        heard = np.square(spectra).sum(axis=0) + TINY
        noise = self._background.push(heard)
        if adapt:
            self.links.push(spectra, heard, noise)
        links, trims = self.links.found & ~self.twins, self.trims[:, None]
        noise = noise * trims**2
        errors = remainder = canceller.subtract_past(spectra * trims, links)
        leak = tail = residual.of_past(links)
        powers, gains = suppressor.gains(errors, leak)
        # Each source's estimate improves the others', so they are refined in turn.
        for round_ in range(_ROUNDS):
            errors = canceller.subtract_present(remainder, gains * errors, links)
            leak = residual.with_present(tail, gains * gains * powers, links)
            powers, gains = suppressor.gains(errors, leak)
            if round_:
                presence = suppressor.gate(powers, leak, noise)
                gains *= presence[:, None]
        source_powers = gains * gains * powers
        canceller.finish(gains * errors, presence)
        if adapt:
            links &= (heard.max(axis=1) > 2 * TINY)[:, None]  # a muted microphone says nothing of its paths
            canceller.adapt(errors, powers, presence, links)
            residual.adapt(source_powers, powers, leak + noise, presence, links)
        residual.finish(source_powers)
        suppressor.finish(source_powers, presence)
        _make_audible(gains, powers, leak, noise, heard * trims**2)
        return errors * (gains / trims)
