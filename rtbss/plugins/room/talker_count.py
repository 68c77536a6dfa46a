"""Counts the places from which people speak in turns, however few outputs there are.

A place is known by the phase differences between the microphones at the onsets of sound, where the direct
path leads (the cross-spectra of Knapp and Carter's phase transform, 1976, as one unit vector).
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.lanes import WIDTH, Lanes

Signature = NDArray[np.float32]

_BAND_HZ = (1000, 7000)
_MAX_CHANNELS, _MAX_PLACES = 8, 32
_ABOVE_NOISE, _NOISE_RISE = 5.0, 1.05  # the floor rises by that factor with each chunk
_BIN_STEP, _MIN_CELLS = 4, 50
_TURN_CHUNKS = 5
_STEADY = 0.72  # the length of a turn's mean signature: 0.45 for chance, and about 0.8 for one talker
_SAME, _OTHER = 0.75, 0.5  # cosines. Between them lie overlaps, which are nobody's turn
_MIN_SIGHTINGS = 3


@dataclass
class _Place:
    signature: Signature
    first: int
    last: int
    sightings: int = 1


class TalkerCounter:
    def __init__(self, frequencies: NDArray[np.float64]) -> None:
        self.count = 0
        """The most places that have been in use at one time. A seat that is left for good does not add."""
        low, high = np.searchsorted(frequencies[::WIDTH], _BAND_HZ)
        self._groups = slice(low, high)
        self._reset(np.zeros(0, bool))

    def _reset(self, used: NDArray[np.bool_]) -> None:
        self._used = used
        self._floor = np.array(np.inf)
        self._recent: deque[Signature] = deque(maxlen=_TURN_CHUNKS)
        self._places: list[_Place] = []
        self._time = 0

    def push(self, spectra: Lanes, used: NDArray[np.bool_]) -> None:
        """Take about 0.3 s, (groups, frames, channels, 16), of which the channels `used` count."""
        if not np.array_equal(used, self._used):
            self._reset(used)
        picked = spectra[self._groups, :, :, ::_BIN_STEP].transpose(3, 2, 1, 0)
        real, imaginary = np.split(picked[:, np.flatnonzero(used)[:_MAX_CHANNELS]], 2)
        cells = (real + 1j * imaginary).transpose(1, 2, 0, 3)
        signature = self._signature(cells.reshape(*cells.shape[:2], -1))
        if signature is None:
            return
        self._recent.append(signature)
        self._time += 1
        turn = np.sum(self._recent, axis=0) / _TURN_CHUNKS
        if (length := np.linalg.norm(turn)) > _STEADY:
            self._add_turn(turn / length)

    def _signature(self, spectra: NDArray[np.complex64]) -> Signature | None:
        squares = spectra.real**2 + spectra.imag**2
        powers = squares.mean(axis=0)
        self._floor = np.minimum(_NOISE_RISE * self._floor, powers.mean(axis=0) + 1e-24)
        onsets = powers[2:] > np.maximum(_ABOVE_NOISE * self._floor, powers[:-2])
        if onsets.sum() < _MIN_CELLS or len(spectra) < 2:
            return None
        phases = spectra[:, 2:] * (onsets / (np.sqrt(squares[:, 2:]) + np.float32(1e-20)))
        pairs = [(phases[m + 1 :] * own.conj()).sum(axis=1) for m, own in enumerate(phases[:-1])]
        signature = np.concatenate(pairs).ravel().view(np.float32)
        return signature / (np.linalg.norm(signature) + np.float32(1e-20))

    def _add_turn(self, turn: Signature) -> None:
        places = self._places
        cosines = np.array([turn @ place.signature / np.linalg.norm(place.signature) for place in places])
        if cosines.max(initial=0) < _OTHER:
            if len(places) == _MAX_PLACES:
                del places[int(np.argmin([place.last for place in places]))]
            places.append(_Place(turn, self._time, self._time))
        elif cosines.max() > _SAME:
            place = places[int(cosines.argmax())]
            place.signature += turn
            place.last, place.sightings = self._time, place.sightings + 1
        spans = [(place.first, place.last) for place in places if place.sightings >= _MIN_SIGHTINGS]
        for moment, _ in spans:
            self.count = max(self.count, sum(first <= moment <= last for first, last in spans))
