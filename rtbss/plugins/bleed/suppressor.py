"""Turns down what the canceller leaves: a Wiener gain for each cell, and a gate for each channel."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.bleed.framing import TINY, Floats, Framing

MAX_CELL_GAIN = np.float32(16)
"""Of output power over input power. Two sounds can cancel in a cell, so taking one away may add to it."""
_BAND_EDGES_HERTZ = (50, 1500, 4000, 8000)
_CLEARLY_OWN = np.float32(4)  # times the leak and the background
# Shares of a channel's magnitudes that are clearly its own.
_CLOSED, _OPEN = np.float32(0.15), np.float32(0.4)
_BAND_DISCOUNT = np.float32(0.6)
_ATTACK_SECONDS, _RELEASE_SECONDS = 0.0115, 0.156
_MIN_PRESENCE = 0.005
_MEMORY_SECONDS = 0.0115


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4, f4[:, ::1], f4[:, ::1])")
def _wiener(
    spectra: NDArray,
    heard: NDArray,
    leak: NDArray,
    before: NDArray,
    memory: float,
    powers: NDArray,
    gains: NDArray,
) -> None:
    """The decision-directed estimate of Ephraim and Malah (1984), equation 51."""
    for m in range(len(leak)):
        for f in range(leak.shape[1]):
            powers[m, f] = spectra[0, m, f] * spectra[0, m, f] + spectra[1, m, f] * spectra[1, m, f] + TINY
        for f in range(leak.shape[1]):
            own = memory * before[m, f] + (np.float32(1) - memory) * max(powers[m, f] - leak[m, f], TINY)
            gain = min(own / (own + leak[m, f]), MAX_CELL_GAIN * heard[m, f] / powers[m, f])
            gains[m, f] = max(gain, np.float32(1e-6))


@kernel("void(f4[:, ::1], f4[::1], f4[:, ::1], f4[:, ::1])")
def _apply(gains: NDArray, presence: NDArray, powers: NDArray, source_powers: NDArray) -> None:
    for m in range(len(gains)):
        for f in range(gains.shape[1]):
            gains[m, f] *= presence[m]
            source_powers[m, f] = gains[m, f] * gains[m, f] * powers[m, f]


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


@kernel("void(f4[::1], f4[::1], f4, f4, f4[::1], f4[::1])")
def _gate(
    shares_before: NDArray, before: NDArray, attack: float, release: float, shares: NDArray, presence: NDArray
) -> None:
    for m in range(len(shares)):
        shares[m] = shares_before[m] + attack * (shares[m] + TINY - shares_before[m])
        opening = max(min((shares[m] - _CLOSED) / (_OPEN - _CLOSED), 1), release * before[m])
        presence[m] = opening if opening > _MIN_PRESENCE else 0


class Suppressor:
    """Arrays are (channels, bins), and are reused. Nothing is remembered of a frame until `finish`."""

    def __init__(self, framing: Framing, channels: int) -> None:
        self.presence = np.zeros(channels, np.float32)
        """How surely each channel's own source sounds, from 0 to 1."""
        self.powers, self.gains, self.source_powers, self._source_powers_before = np.zeros(
            (4, channels, framing.bins), np.float32
        )
        self._edges = np.array([framing.bins_below(hertz) for hertz in _BAND_EDGES_HERTZ], np.int64)
        self._attack = 1 - framing.decay(_ATTACK_SECONDS)
        self._release = framing.decay(_RELEASE_SECONDS)
        self._memory = framing.decay(_MEMORY_SECONDS)
        self._shares, self._shares_before, self._presence_before = np.zeros((3, channels), np.float32)

    def estimate(self, errors: Floats, heard: Floats, leak: Floats, noise: Floats | None = None) -> None:
        """Find the `powers` of planar `errors`, and the `gains` that leave `source_powers` of them.

        Given the `noise`, it also gates each channel. The gate opens at once and closes slowly.
        """
        _wiener(errors, heard, leak, self._source_powers_before, self._memory, self.powers, self.gains)
        if noise is None:
            self.presence[:] = 1
        else:
            _own_shares(self.powers, leak, noise, self._edges, self._shares)
            before = self._shares_before, self._presence_before
            _gate(*before, self._attack, self._release, self._shares, self.presence)
        _apply(self.gains, self.presence, self.powers, self.source_powers)

    def finish(self) -> None:
        self.source_powers, self._source_powers_before = self._source_powers_before, self.source_powers
        self._shares_before[:], self._presence_before[:] = self._shares, self.presence
