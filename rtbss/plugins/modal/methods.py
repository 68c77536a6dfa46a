"""The paper's ways to separate one window (Aissa-El-Bey et al. 2007).

A window is (channels, samples). `responses` is the mixing as filters, (sources, taps, channels), each
source at unit norm. `rule` names how modes are given to sources.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.modal.channel_identification import cross_relation, has_one_source
from rtbss.plugins.modal.esprit import Modes, find_poles, fit_modes, real_directions
from rtbss.plugins.modal.mode_assignment import assign, invert, steering_at

Array = NDArray[np.float64]

_RIDGE = 0.01
_SLOT_PER_TAP = 116  # four times the paper's: 25 ms of speech has too narrow a spectrum


class Method:
    """Keeps nothing from one window to the next, so both threads may use it."""

    taps = 1
    width = np.radians(2)
    """How far the evidence of one source scatters."""
    estimates_per_window = 24
    """How many estimates of one call of `estimate_directions` are worth keeping."""

    def __init__(self, size: int) -> None:
        self.hop = size // 2
        self.size = 2 * self.hop
        self.taper = np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) ** 2

    @property
    def analysis_framing(self) -> tuple[int, int]:
        """The size of the windows that `estimate_directions` should get, and their hop when live."""
        return self.size, 2 * self.hop

    def estimate_directions(self, window: Array) -> tuple[Array, Array]:
        """Estimates of single sources' responses, (estimates, taps * channels), and their weights."""
        raise NotImplementedError

    def modal_part(self, window: Array, responses: Array, rule: str) -> tuple[Array, Array]:
        """What the modes give each source, (sources, samples), and the residual, shaped like `window`."""
        raise NotImplementedError

    def separate(self, window: Array, responses: Array, rule: str) -> Array:
        """(sources, samples), tapered so that windows a hop apart add up."""
        sources, residual = self.modal_part(window, responses, rule)
        return sources * self.taper + invert(residual * self.taper, responses)


def esprit_modes(signals: Array, sinusoids: int) -> Modes:
    """The modes of a whole window. With no number of `sinusoids`, it is chosen from the signals."""
    return fit_modes(signals, find_poles(signals, signals.shape[1] // 3, 2 * sinusoids or None), _RIDGE)


def damped_sinusoids(signal: Array, sinusoids: int) -> Array:
    """(samples,) to its real components (equation 8), (modes, samples)."""
    modes = esprit_modes(signal[None], sinusoids)
    upper = modes.poles.imag >= 0
    return ((modes.amplitudes * modes.waves).real * np.where(modes.poles.imag > 0, 2, 1)[:, None])[upper]


class PerSensor(Method):
    """Algorithm 1: each channel is decomposed alone, and a source comes from the one with most of it."""

    width = np.radians(3)

    def __init__(self, size: int, decompose: Callable[[Array], Array]) -> None:
        super().__init__(size)
        self._decompose = decompose

    def _components(self, window: Array, sensor: int) -> tuple[Array, Array, Array]:
        """Unit waves, (modes, samples), their lengths, and their directions (equation 14) as long."""
        components = self._decompose(window[sensor])
        lengths = np.linalg.norm(components, axis=1)
        waves = components / lengths.clip(1e-100)[:, None]
        return waves, lengths, waves @ window.T

    def estimate_directions(self, window: Array) -> tuple[Array, Array]:
        vectors = np.concatenate([self._components(window, sensor)[2] for sensor in range(len(window))])
        lengths = np.linalg.norm(vectors, axis=1).clip(1e-100)
        return vectors / lengths[:, None], np.sqrt(lengths)

    def modal_part(self, window: Array, responses: Array, rule: str) -> tuple[Array, Array]:
        mixing = responses[:, 0].T
        estimates = np.empty((len(window), len(responses), window.shape[1]))
        for sensor in range(len(window)):
            waves, lengths, vectors = self._components(window, sensor)
            # Components are not quite orthogonal, so a correlation also counts those that overlap. The
            # channel's own entry is known exactly, and tells by how much.
            own = np.abs(vectors[:, sensor])
            vectors = vectors * (lengths / np.maximum(own, lengths).clip(1e-100))[:, None]
            estimates[sensor] = assign(rule, vectors, mixing, waves).T @ waves
        strongest = ((estimates**2).sum(axis=2) * mixing**2).argmax(axis=0)  # equation 18
        sources = estimates[strongest, np.arange(len(responses))]
        return sources, window - mixing @ sources


class SharedPoles(Method):
    """Section 4: the poles come once from all channels, and the amplitudes from least squares."""

    def __init__(self, size: int, sinusoids: int) -> None:
        super().__init__(size)
        self._sinusoids = sinusoids

    def estimate_directions(self, window: Array) -> tuple[Array, Array]:
        modes = esprit_modes(window, self._sinusoids)
        return real_directions(modes.amplitudes[modes.poles.imag > 0])

    def modal_part(self, window: Array, responses: Array, rule: str) -> tuple[Array, Array]:
        modes = esprit_modes(window, self._sinusoids)
        steering = responses[:, 0].T if self.taps == 1 else steering_at(responses, modes.poles)
        shares = assign(rule, modes.amplitudes, steering, modes.waves)
        explained = (steering @ shares[:, :, None])[:, :, 0]
        return (shares.T @ modes.waves).real, window - (explained.T @ modes.waves).real


class Convolutive(SharedPoles):
    """Algorithm 2: a source's direction depends on the pole, through filters learned while it is alone."""

    width = np.radians(8)
    estimates_per_window = 1

    def __init__(self, size: int, sinusoids: int, taps: int) -> None:
        super().__init__(size, sinusoids)
        self.taps = taps

    @property
    def analysis_framing(self) -> tuple[int, int]:
        return _SLOT_PER_TAP * self.taps, _SLOT_PER_TAP * self.taps // 2

    def estimate_directions(self, window: Array) -> tuple[Array, Array]:
        if not has_one_source(window, self.taps):
            return np.zeros((0, self.taps * len(window))), np.zeros(0)
        filters, trust = cross_relation(window, self.taps)
        return filters.reshape(1, -1), np.array([trust])
