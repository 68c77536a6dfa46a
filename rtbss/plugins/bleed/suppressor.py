"""Turns down what the canceller leaves: a Wiener gain for each cell, and a gate for each channel."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import TINY, Floats, Framing

_BAND_EDGES_HERTZ = (50, 1500, 4000, 8000)
_CLEARLY_OWN = np.float32(4)  # times the leak and the background
_CLOSED, _OPEN = (
    np.float32(0.15),
    np.float32(0.4),
)  # shares of a channel's magnitudes that are clearly its own
_BAND_DISCOUNT = np.float32(0.6)
_ATTACK_SECONDS, _RELEASE_SECONDS = 0.0115, 0.156
_MIN_PRESENCE = 0.005
_MEMORY_SECONDS = 0.0115


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4, f4[:, ::1], f4[:, ::1])")
def _wiener(
    spectra: NDArray, leak: NDArray, before: NDArray, memory: float, powers: NDArray, gains: NDArray
) -> None:
    """The decision-directed estimate of Ephraim and Malah (1984), equation 51."""
    for m in range(len(leak)):
        for f in range(leak.shape[1]):
            powers[m, f] = spectra[0, m, f] * spectra[0, m, f] + spectra[1, m, f] * spectra[1, m, f] + TINY
        for f in range(leak.shape[1]):
            own = memory * before[m, f] + (np.float32(1) - memory) * max(powers[m, f] - leak[m, f], TINY)
            gains[m, f] = max(own / (own + leak[m, f]), np.float32(1e-4))


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1], i8[::1], f4[::1])")
def _own_shares(powers: NDArray, leak: NDArray, noise: NDArray, edges: NDArray, shares: NDArray) -> None:
    """A single band can open the gate too, for a breath or a hiss under someone else's vowel."""
    for m in range(len(powers)):
        all_own, all_sound, best = np.float32(0), TINY, np.float32(0)
        for band in range(len(edges) - 1):
            part = slice(edges[band], edges[band + 1])
            heard, leaked, steady = powers[m, part], leak[m, part], noise[m, part]
            own, sound = np.float32(0), TINY
            for f in range(len(heard)):
                rest = leaked[f] + steady[f]
                magnitude = np.sqrt(heard[f] + rest)
                own += max(heard[f] - _CLEARLY_OWN * rest, np.float32(0)) / magnitude
                sound += magnitude
            all_own, all_sound, best = all_own + own, all_sound + sound, max(best, own / sound)
        shares[m] = max(all_own / all_sound, _BAND_DISCOUNT * best)


class Suppressor:
    """Powers and gains are (channels, bins). Nothing is remembered of a frame until `finish`."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self.presence = np.zeros(channels, np.float32)
        """How surely each channel's own source sounded in the last frame, from 0 to 1."""
        self._edges = np.array([framing.bins_below(hertz) for hertz in _BAND_EDGES_HERTZ], np.int64)
        self._attack = 1 - framing.decay(_ATTACK_SECONDS)
        self._release = framing.decay(_RELEASE_SECONDS)
        self._memory = framing.decay(_MEMORY_SECONDS)
        self._before = np.zeros((channels, framing.bins), np.float32)
        self._shares = self._new_shares = np.zeros(channels, np.float32)

    def gains(self, spectra: Floats, leak: Floats) -> tuple[Floats, Floats]:
        """The powers of planar `spectra`, (2, channels, bins), and their Wiener gains against `leak`."""
        powers, gains = np.empty_like(leak), np.empty_like(leak)
        _wiener(spectra, leak, self._before, self._memory, powers, gains)
        return powers, gains

    def gate(self, powers: Floats, leak: Floats, noise: Floats) -> Floats:
        """The presence of each channel's own source, (channels,). It opens at once and closes slowly."""
        shares = np.empty_like(self._shares)
        _own_shares(powers, leak, noise, self._edges, shares)
        self._new_shares = self._shares + self._attack * (shares + TINY - self._shares)
        presence = np.minimum((self._new_shares - _CLOSED) / (_OPEN - _CLOSED), 1)
        presence = np.maximum(presence, self._release * self.presence)
        return presence * (presence > _MIN_PRESENCE)

    def finish(self, source_powers: Floats, presence: Floats) -> None:
        self._before, self.presence, self._shares = source_powers, presence, self._new_shares
