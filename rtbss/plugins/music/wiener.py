"""Applies a model to any frames, as a multichannel Wiener filter."""

import numpy as np

from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.spatial_mixture import Floats
from rtbss.dsp.stft import Analyser, Signal, Spectra, Synthesiser
from rtbss.plugins.crowd.references import first_sounding
from rtbss.plugins.music.fastmnmf import Model, infer_variances

OVERLAP = 4
_MAX_DEVIATION = 2.0  # times the microphones' mean power in the cell
_TINY = np.float32(1e-12)


def separate_cells(spectra: Spectra, model: Model) -> tuple[Spectra, Floats]:
    """(bins, channels, frames) to each source at its reference microphone, and its share of their power.

    Both are (bins, sources, frames).
    """
    levels = np.abs(spectra).max(axis=1, keepdims=True) + np.float32(1e-30)
    spectra = spectra * (1 / levels)
    components, weights = model.demixing @ spectra, model.weights
    sizes = np.abs(components) * levels.astype(float)
    powers = np.square(sizes, out=sizes) + 1e-60
    variances = infer_variances((powers / powers.mean(axis=(0, 1)) + _TINY).astype(np.float32), model)
    components /= weights.T @ variances
    allowed = _MAX_DEVIATION * _powers(spectra).mean(axis=1, keepdims=True)
    outputs = np.empty(variances.shape, np.complex64)
    for reference in np.unique(model.references):
        images = variances * (
            weights.astype(np.complex64) @ (model.mixing[:, reference, :, None] * components)
        )
        taken = model.references == reference
        outputs[:, taken] = _restrain(images, spectra[:, reference, None], allowed)[:, taken]
    return outputs * levels, _shares(outputs)


def _restrain(images: Spectra, microphone: Spectra, allowed: Floats) -> Spectra:
    """Make them add up to the `microphone`, and stray from a mask by no more than the power `allowed`.

    Sound from a direction that the model never heard comes out as large parts that cancel each other. A mask
    cannot be louder than its input.
    """
    masks = _shares(images)
    deviations = images - masks * images.sum(axis=1, keepdims=True)
    deviations *= np.sqrt(np.minimum(allowed / (_powers(deviations).sum(axis=1, keepdims=True) + _TINY), 1))
    return masks * microphone + deviations


def _shares(sources: Spectra) -> Floats:
    powers = _powers(sources) + _TINY
    return powers / powers.sum(axis=1, keepdims=True)


def _powers(spectra: Spectra) -> Floats:
    return np.square(np.abs(spectra))


class WienerFilter:
    """Its outputs are `OVERLAP - 1` hops late."""

    def __init__(self, samplerate: int, hop: int, channels: int, sources: int) -> None:
        self._sources = sources
        self._analyser = Analyser(OVERLAP * hop, hop, channels)
        self._synthesiser = Synthesiser(OVERLAP * hop, hop, sources)
        self._guard = PeakGuard(samplerate, hop, 2 * OVERLAP, sources)

    def push(self, audio: Signal, model: Model | None) -> Signal:
        """One or more whole hops, (frames, channels), to (frames, sources). No model gives equal shares."""
        spectra = self._analyser.push(audio)
        references = [first_sounding(spectra)] * self._sources if model is None else model.references
        sources = spectra[references].swapaxes(0, 1) / self._sources
        if model is not None:
            modelled = len(model.demixing)
            low, masks = separate_cells(
                np.ascontiguousarray(spectra[:, :, :modelled].transpose(2, 0, 1)), model
            )
            sources[:, :, :modelled] = low.T
            # The highest partials and the cymbals go to whoever fills the model's top.
            top = slice(modelled * 3 // 4, modelled)
            weights = np.abs(spectra[:, :, top, None]).mean(axis=0) + np.float32(1e-20)
            shares = masks[top].T @ (weights / weights.sum(axis=1, keepdims=True))
            sources[:, :, modelled:] *= self._sources * shares
        outputs = np.concatenate([self._synthesiser.push(frame) for frame in sources])
        self._guard.limit(outputs, np.abs(audio).max(axis=1, keepdims=True))
        return outputs
