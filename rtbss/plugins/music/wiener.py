"""Applies a spatial model: a multichannel Wiener filter whose variances come from each cell itself.

The notes that the model was fitted to play no part, so it holds for any music from the same places.
"""

import numpy as np

from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.spatial_mixture import Floats
from rtbss.dsp.stft import Analyser, Signal, Spectra, Synthesiser
from rtbss.plugins.music.fastmnmf import SpatialModel

OVERLAP = 4
_VARIANCE_STEPS = 2
_MAX_DEVIATION = 2.0  # times the microphones' mean power in the cell
_TINY = np.float32(1e-12)


def separate_cells(spectra: Spectra, model: SpatialModel) -> tuple[Spectra, Floats]:
    """(bins, channels, frames) to each source at the reference microphone, and its share of the power there.

    Both are (bins, sources, frames). The sources add up to the reference microphone.
    """
    levels = np.abs(spectra).max(axis=1, keepdims=True) + np.float32(1e-30)
    spectra = spectra * (1 / levels)
    components, weights = model.demixing @ spectra, model.weights
    sizes = np.abs(components)
    powers = np.square(sizes / (sizes.max(axis=1, keepdims=True) + np.float32(1e-30))) + np.float32(1e-9)
    variances = weights @ powers
    for _ in range(_VARIANCE_STEPS):  # towards the most likely ones
        precisions = 1 / (weights.T @ variances)
        variances *= (weights @ (powers * precisions**2)) / (weights @ precisions)
    shared = model.mixing[:, :, None] * components / (weights.T @ variances)
    sources = variances * (weights.astype(np.complex64) @ shared)
    masks = _powers(sources) + _TINY
    masks /= masks.sum(axis=1, keepdims=True)
    # Sound from a direction that the model never heard comes out as large parts that cancel each other.
    # So the filter may stray only so far from a mask, which cannot be louder than its input.
    deviations = sources - masks * sources.sum(axis=1, keepdims=True)
    allowed = _MAX_DEVIATION * _powers(spectra).mean(axis=1, keepdims=True)
    deviations *= np.sqrt(np.minimum(allowed / (_powers(deviations).sum(axis=1, keepdims=True) + _TINY), 1))
    return (masks * spectra[:, :1] + deviations) * levels, masks


def _powers(spectra: Spectra) -> Floats:
    return np.square(np.abs(spectra))


class WienerFilter:
    """Its outputs add up to the first channel, `OVERLAP - 1` hops late."""

    def __init__(self, samplerate: int, hop: int, channels: int, sources: int) -> None:
        self._sources = sources
        self._analyser = Analyser(OVERLAP * hop, hop, channels)
        self._synthesiser = Synthesiser(OVERLAP * hop, hop, sources)
        self._guard = PeakGuard(samplerate, hop, 2 * OVERLAP, sources)

    def push(self, audio: Signal, model: SpatialModel | None) -> Signal:
        """One or more whole hops, (frames, channels), to (frames, sources). No model gives equal shares."""
        spectra = self._analyser.push(audio)
        sources = np.repeat(spectra[0, :, None] / self._sources, self._sources, axis=1)
        if model is not None:
            modelled = len(model.demixing)
            low, masks = separate_cells(
                np.ascontiguousarray(spectra[:, :, :modelled].transpose(2, 0, 1)), model
            )
            sources[:, :, :modelled] = low.T
            # The highest partials and the cymbals go to whoever fills the model's top.
            top = slice(modelled * 3 // 4, modelled)
            weights = np.abs(spectra[0, :, top, None]) + np.float32(1e-20)
            shares = masks[top].T @ (weights / weights.sum(axis=1, keepdims=True))
            sources[:, :, modelled:] *= self._sources * shares
        outputs = np.concatenate([self._synthesiser.push(frame) for frame in sources])
        self._guard.limit(outputs, np.abs(audio).max(axis=1, keepdims=True))
        return outputs
