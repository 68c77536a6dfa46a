"""Shares the reference microphone out among the talkers."""

import numpy as np

from rtbss.dsp.peak_guard import PeakGuard
from rtbss.dsp.spatial_mixture import observe
from rtbss.dsp.stft import Analyser, Signal, Synthesiser
from rtbss.plugins.crowd.coupling import coupled_masks
from rtbss.plugins.crowd.learner import Model
from rtbss.plugins.crowd.references import first_sounding

OVERLAP = 4


class Masker:
    """Its outputs are `OVERLAP - 1` hops late."""

    def __init__(self, samplerate: int, hop: int, channels: int, talkers: int) -> None:
        self._talkers = talkers
        self._analyser = Analyser(OVERLAP * hop, hop, channels)
        self._synthesiser = Synthesiser(OVERLAP * hop, hop, talkers)
        # A mask adds no power, but the parts of a clipped or square wave can peak far above their sum.
        self._guard = PeakGuard(samplerate, hop, 2 * OVERLAP, talkers)

    def push(self, audio: Signal, model: Model | None) -> Signal:
        """One or more whole hops, (frames, channels), to (frames, talkers). No model gives equal shares."""
        spectra = self._analyser.push(audio)
        _, frames, bins = spectra.shape
        masks = np.full((frames, self._talkers, bins), 1 / self._talkers, np.float32)
        references = spectra[[first_sounding(spectra)] if model is None else model.references].swapaxes(0, 1)
        if model is not None:
            modelled = model.precisions.shape[2]
            masks[:, :, :modelled] = coupled_masks(observe(spectra[:, :, :modelled]), model.precisions)
            # What little speech has above the model goes to whoever fills the model's top.
            top = slice(modelled * 3 // 4, modelled)
            weights = np.abs(references[:, :, top, None]).mean(axis=1) + 1e-20
            masks[:, :, modelled:] = masks[:, :, top] @ (weights / weights.sum(axis=1, keepdims=True))
        outputs = np.concatenate([self._synthesiser.push(frame) for frame in masks * references])
        self._guard.limit(outputs, np.abs(audio).max(axis=1, keepdims=True))
        return outputs
