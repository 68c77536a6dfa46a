"""A bank of fourth-order gammatone filters, spaced evenly in equivalent rectangular bandwidths (ERB).

Each is four equal complex one-pole filters, as in V. Hohmann, "Frequency analysis and synthesis using a
gammatone filterbank" (2002). The bandwidths are those of Glasberg and Moore (1990).
"""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel

_ORDER = 4
_EAR_HZ = 228.8  # an ERB is 24.7 Hz * (1 + frequency / this)


@kernel("void(f4[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1])")
def _filter(hops: NDArray, poles: NDArray, state: NDArray, energies: NDArray) -> None:
    cosine, sine, gain = poles[0], poles[1], poles[2]
    for hop in range(len(hops)):
        energy = energies[hop]
        for sample in hops[hop]:
            state[0, 0] = sample + 1e-30  # the offset keeps a decay out of slow subnormal numbers
            for stage in range(1, _ORDER + 1):
                real, imag = state[stage, 0], state[stage, 1]
                fed_real, fed_imag = state[stage - 1, 0], state[stage - 1, 1]
                for band in range(len(gain)):
                    x, y = real[band], imag[band]
                    real[band] = cosine[band] * x - sine[band] * y + gain[band] * fed_real[band]
                    imag[band] = sine[band] * x + cosine[band] * y + gain[band] * fed_imag[band]
            for band in range(len(gain)):
                energy[band] += state[_ORDER, 0, band] ** 2 + state[_ORDER, 1, band] ** 2


class Gammatones:
    def __init__(self, samplerate: int, bands: int, lowest: float, highest: float) -> None:
        self.centres = np.geomspace(lowest + _EAR_HZ, highest + _EAR_HZ, bands) - _EAR_HZ
        """(bands,), in Hz."""
        self._widths = 1.019 * 24.7 * (1 + self.centres / _EAR_HZ)
        self.delays = _ORDER * samplerate / (2 * np.pi * self._widths)
        """(bands,): the group delay at the centre, in samples."""
        poles = np.exp(2 * np.pi * (1j * self.centres - self._widths) / samplerate)
        self._poles = np.array([poles.real, poles.imag, 1 - np.abs(poles)])
        self._state = np.zeros((_ORDER + 1, 2, bands))

    def energies(self, hops: NDArray[np.float32]) -> NDArray[np.float64]:
        """The energy of each band in each of the next (hops, samples): (hops, bands)."""
        energies = np.zeros((len(hops), len(self.centres)))
        _filter(np.array(hops, order="C"), self._poles, self._state, energies)
        return energies

    def power_responses(self, hz: NDArray[np.floating]) -> NDArray[np.float64]:
        """Each filter's squared gain at `hz`, (points,): (bands, points)."""
        return (1 + ((hz - self.centres[:, None]) / self._widths[:, None]) ** 2) ** -_ORDER
