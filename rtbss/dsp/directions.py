"""Finds where each separated source stands, from the microphones' positions."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.stft import Analyser, Spectra

_SPEED_OF_SOUND = 343.0
_FRAME_SECONDS = 0.032
_BAND_HZ = 300, 7000
_MAX_MICROPHONES = 16  # the work grows with the square of their number
_ELEVATIONS = np.radians([0, 15, 30, 45, 60, -15, -30, -45])
_AZIMUTH_STEP = 3
_FLAT = 0.02  # an extent below this share of the array's largest counts as none
_ONSET, _ECHO_DECAY = 2.0, 0.7  # a bin must be this much louder than what a frame's decay leaves of it
_DOMINANCE = 0.8  # of all outputs' power in a bin
_BELOW_LOUDEST, _FORGETTING = 1e-2, 0.999  # a frame; quieter outputs hold only leaks and noise
_ENOUGH_ONSETS = 1.0  # per bin
_MIN_AGREEMENT, _MIN_LEAD = 0.1, 0.05  # where 1 is every pair of microphones in phase


class DirectionFinder:
    """Steered response power with the phase transform, on the bins where one output dominates.

    DiBiase, "A high-accuracy, low-latency technique for talker localization in reverberant environments
    using microphone arrays" (2000). Only onsets count, because there the echoes have not arrived yet.
    """

    def __init__(self, positions: NDArray, samplerate: int, outputs: int, *, memory: float = np.inf) -> None:
        """`positions` is (microphones, 3) in metres.

        `memory` is in onsets per bin, so a source is forgotten only as fast as it is heard anew.
        """
        self.outputs = outputs
        self._used = np.unique(np.linspace(0, len(positions) - 1, _MAX_MICROPHONES).round().astype(int))
        positions = positions[self._used]
        size = 2 * round(_FRAME_SECONDS * samplerate / 2)
        self._analyser = Analyser(size, size // 2, len(positions) + outputs)
        hertz = np.fft.rfftfreq(size, 1 / samplerate)
        self._band = (hertz >= _BAND_HZ[0]) & (hertz <= min(_BAND_HZ[1], 0.45 * samplerate))
        self._azimuths, towards = _candidates(positions)
        leads = towards @ positions.T / _SPEED_OF_SOUND
        self._steering = np.exp(2j * np.pi * hertz[self._band, None, None] * leads).astype(np.complex64)
        bins = len(self._steering)
        self._products = np.zeros((outputs, bins, len(positions), len(positions)), np.complex64)
        self._onsets = np.zeros(outputs)
        self._echoes = np.zeros((outputs, bins), np.float32)
        self._loudest, self._memory = 0.0, memory

    def push(self, microphones: NDArray[np.float32], outputs: NDArray[np.float32]) -> None:
        """Take (frames, microphones) and the (frames, outputs) that line up with them."""
        both = np.concatenate([microphones[:, self._used], outputs], axis=1)
        heard, separated = np.split(self._analyser.push(both)[:, :, self._band], [len(self._used)])
        phases = (heard / np.maximum(np.abs(heard), 1e-20)).transpose(2, 0, 1)
        for output, chosen in enumerate(self._onset_bins(separated)):
            onsets = chosen.sum() / chosen.shape[1]
            if onsets:
                kept = np.float32(np.exp(-onsets / self._memory))
                products = (phases * chosen.T[:, None]) @ phases.conj().transpose(0, 2, 1)
                self._products[output] = kept * self._products[output] + products
                self._onsets[output] = kept * self._onsets[output] + onsets

    def _onset_bins(self, separated: Spectra) -> NDArray[np.bool_]:
        """Of (outputs, frames, bins), those where an output starts to sound alone."""
        powers = np.abs(separated) ** 2
        chosen = powers > _DOMINANCE * powers.sum(axis=0)
        for frame, power in enumerate(powers.transpose(1, 0, 2)):
            levels = power.sum(axis=1, keepdims=True)
            self._loudest = max(_FORGETTING * self._loudest, float(levels.max()))
            chosen[:, frame] &= (power > _ONSET * self._echoes) & (levels > _BELOW_LOUDEST * self._loudest)
            self._echoes = np.maximum(_ECHO_DECAY * self._echoes, power)
        return chosen

    def azimuths(self) -> NDArray[np.float64]:
        """(outputs,) degrees from 0 to 360, from the x axis towards the y axis. NaN where it is unknown."""
        found = np.full(self.outputs, np.nan)
        for output in np.flatnonzero(self._onsets >= _ENOUGH_ONSETS):
            products = self._products[output]
            own = np.einsum("fmm->", products).real
            steered = np.einsum("fdm,fdm->d", self._steering.conj() @ products, self._steering).real
            agreement = (steered - own) / max(own * (len(self._used) - 1), 1e-20)
            best = self._azimuths[agreement.argmax()]
            # Above a few kHz an array confuses opposite sides, which a faint source may not overcome.
            rival = agreement[np.cos(np.radians(self._azimuths - best)) < 0].max(initial=0)
            if agreement.max() > max(_MIN_AGREEMENT, rival + _MIN_LEAD):
                found[output] = best
        return found


def has_width(positions: NDArray) -> bool:
    """Whether (microphones, 3) are spread sideways, which telling azimuths apart takes."""
    return bool(np.ptp(positions[:, :2], axis=0).max() >= 0.001)


def _candidates(positions: NDArray) -> tuple[NDArray, NDArray]:
    """The directions that the array can tell apart, as azimuths (n,) and unit vectors (n, 3)."""
    _, extents, axes = np.linalg.svd(positions[:, :2] - positions[:, :2].mean(axis=0))
    if extents[1] < _FLAT * extents[0]:  # a line hears both of its sides alike
        along = round(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))) % 180
        azimuths, elevations = along + np.arange(181.0), _ELEVATIONS[:1]
    else:  # and a level array hears above and below alike
        is_level = np.ptp(positions[:, 2]) < _FLAT * extents[0]
        azimuths = np.arange(0.0, 360, _AZIMUTH_STEP)
        elevations = _ELEVATIONS[_ELEVATIONS >= 0] if is_level else _ELEVATIONS
    around, up = (grid.ravel() for grid in np.meshgrid(np.radians(azimuths), elevations))
    towards = np.column_stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
    return np.tile(azimuths, len(elevations)), towards
