"""The four two-factor separators of chapter 5 of W. Gao's thesis."""

import numpy as np

from rtbss.dsp.cepstrum import cepstra, mel_filters
from rtbss.plugins.nmf import updates
from rtbss.plugins.nmf.arrays import Array
from rtbss.plugins.nmf.dictionary import activations

ITERATIONS = 100
_WARM_ITERATIONS = 15
_RULES = {"mu": updates.multiplicative, "em": updates.expectation_maximisation}


class ClassicIsnmf:
    """`hz` gives the bins of a spectrogram, and is None for a cochleagram."""

    exponent = 2.0
    mask_power = 1.0

    def __init__(self, hz: Array | None, rule: str, components: int) -> None:
        self._mel = None if hz is None else mel_filters(hz)
        self._update = _RULES[rule]
        self._components = components

    def factorise(self, v: Array, rng: np.random.Generator, start: Array | None) -> tuple[Array, Array]:
        """Equations 5.8 and 5.9, from random factors or from the templates in `start`."""
        templates = rng.uniform(0.1, 1, (self._components, v.shape[1])).astype(np.float32) * v.mean(axis=0)
        if start is None:
            h = rng.uniform(0.1, 1, (len(v), self._components)).astype(np.float32)
            h *= v.mean(axis=1, keepdims=True) * 3 / self._components
        else:
            # A trace of the present spectrum lets a band that had died away come back.
            templates = start / start.mean(axis=1, keepdims=True) + 1e-3 * templates
            h = activations(v, templates)
        self._update(v, h, templates, ITERATIONS if start is None else _WARM_ITERATIONS)
        return h, templates

    def features(self, templates: Array) -> np.ndarray:
        """MFCCs 13 to 23, equation 5.10, or GTCCs 2 to 12, equation 5.11."""
        if self._mel is None:
            return cepstra(templates)[:, 1:12]
        return cepstra(templates @ self._mel.T)[:, 12:23]
