"""Gives each output its source's level and tone at its reference microphone, and its share of the room."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.causal import Spectra, minimum_phase, times
from rtbss.plugins.room.framing import Framing
from rtbss.plugins.room.tracker import Tracker

_ABSENT_GAIN = 0.1  # not zero: a new talker is faint there, not lost, until the next update
_OCTAVES_HZ = 125 * 2.0 ** np.arange(8)
_MAX_LIFT = 10.0
_SHORTFALLS = (0.85, 0.7)  # low and high; those octaves that lose most are also the worst separated


def responses(tracker: Tracker, dereverb: float) -> Spectra:
    """Frequency responses with no delay, (outputs, channels, bins), on the grid of the cross-spectrum.

    Until there is a source, they pass the microphone through.
    """
    framing, present, spectrum, size = (
        tracker.framing,
        tracker.present,
        tracker.spectrum,
        tracker.framing.fine_size,
    )
    out = np.zeros((len(present), *spectrum.shape[1:]), np.complex64)
    if tracker.filters is None or not present.any():
        out[: 1 if tracker.counting else None, tracker.references[0]] = 1
        return out
    impulses = framing.impulse_responses(tracker.filters)
    padded = np.pad(impulses, ((0, 0), (0, 0), (0, size - impulses.shape[2])))
    out[: len(impulses)] = fft.rfft(np.roll(padded, -framing.size, axis=2))
    dry, references = out[present], tracker.references[present]
    for reference in np.unique(references):
        rooms, powers = _rooms(dry, spectrum, reference)
        heard = spectrum[reference, reference].real
        shapes = dereverb * _lift(rooms, powers, heard, fft.rfftfreq(size, 1 / framing.samplerate))
        if dereverb < 1:
            shapes += (1 - dereverb) * _causal_part(rooms, framing)
        out[present & (tracker.references == reference)] *= shapes[references == reference, None]
    out[~present & ~tracker.doubtful] *= 0 if tracker.counting else _ABSENT_GAIN
    return out


def _rooms(dry: Spectra, spectrum: Spectra, reference: int) -> tuple[Spectra, NDArray[np.float64]]:
    """The filters from the outputs back to the microphone, and the outputs' powers: (outputs, bins) each."""
    crossed = times(spectrum, dry)
    among = np.einsum("kmf,jmf->fkj", dry.conj(), crossed).astype(complex)
    diagonal = np.einsum("fkk->fk", among)
    powers = diagonal.real.clip(0) + 1e-20
    pull = 0.01 * uniform_filter1d(powers, 33, axis=0) + 1e-9  # toward 1, where an output is empty
    diagonal += pull
    rooms = np.linalg.solve(among, (crossed[:, reference].T.conj() + pull)[..., None])[..., 0]
    return rooms.T.astype(np.complex64), powers.T


def _lift(
    rooms: Spectra, powers: NDArray[np.float64], heard: NDArray[np.float32], hertz: NDArray[np.float64]
) -> Spectra:
    """A smooth filter that restores, octave by octave, the power that left with the reverberation."""
    octaves, centres = np.log2(hertz.clip(1)), np.log2(_OCTAVES_HZ[hertz[-1] >= _OCTAVES_HZ])
    bands = np.abs(octaves - centres[:, None]) <= 0.5
    images = (np.abs(rooms) ** 2 * powers) @ bands.T
    # What no output explains is mostly reverberation in the low octaves, and mostly noise in the high ones.
    unexplained = (bands @ heard / (images.sum(axis=0) + 1e-20)).clip(1, np.interp(centres, (8, 10), (2, 1)))
    wanted = np.interp(centres, (8, 10), _SHORTFALLS) * images * unexplained
    lifts, curves = np.zeros(wanted.shape), np.zeros(powers.shape)
    for _ in range(3):  # a curve through the centres lifts its neighbours too
        missing = 0.5 * np.log(wanted / ((np.exp(2 * curves) * powers) @ bands.T) + 1e-9)
        lifts = (lifts + missing).clip(0, np.log(_MAX_LIFT))
        curves = np.array([np.interp(octaves, centres, lift) for lift in lifts])
    return minimum_phase(curves.astype(np.float32))


def _causal_part(rooms: Spectra, framing: Framing) -> Spectra:
    """Without the estimation noise that lies far before the direct sound or long after it."""
    size = 2 * (rooms.shape[1] - 1)
    lags = fft.fftfreq(size, 1 / size) / framing.hop
    return fft.rfft(fft.irfft(rooms) * np.interp(lags, (-2, -1, 11, 15), (0, 1, 1, 0)).astype(np.float32))
