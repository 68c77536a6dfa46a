"""Turns samples into a separating matrix whose outputs keep their order, sign and level."""

from dataclasses import dataclass

import numpy as np

from rtbss.dsp.demixing import Demixing
from rtbss.dsp.instantaneous import Matrix, ScaleRestorer, limit_conditioning, order_by_correlation, whitening
from rtbss.plugins.bca.contrast import FROM_AFAR, FROM_NEARBY, contrast, maximise

_CLEARLY_BETTER = 1e-3


@dataclass(frozen=True)
class Model:
    demixing: Demixing
    contrast: float
    convergence: Matrix


class BcaLearner:
    def __init__(self, sources: int) -> None:
        self._sources = sources
        self._matrix: Matrix | None = None
        self._restorer = ScaleRestorer(sources)
        self._rng = np.random.default_rng(0)

    def update(self, samples: np.ndarray, restarts: int) -> Model | None:
        """The best matrix for (frames, channels), from the last one and from `restarts` random ones.

        None if the samples do not vary.
        """
        centred = samples.T.astype(float, order="C")
        centred -= centred.mean(axis=1, keepdims=True)
        covariance = centred @ centred.T / len(samples)
        if np.trace(covariance) < 1e-24:
            return None
        white, colour = whitening(covariance, self._sources)
        z, identity = white @ centred, np.eye(self._sources)
        start = identity if self._matrix is None else limit_conditioning(self._matrix @ colour, 0.05)
        b = maximise(start, z, FROM_AFAR if self._matrix is None else FROM_NEARBY)
        value = contrast(b, z)
        for _ in range(restarts):
            rival = maximise(np.linalg.qr(self._rng.standard_normal(b.shape))[0], z, FROM_AFAR)
            if (rival_value := contrast(rival, z)) > value + _CLEARLY_BETTER:
                b, value = rival, rival_value
        b = b[order_by_correlation(b, start, identity)]
        self._matrix = self._restorer.restore(b @ white, covariance)
        change = 1 - np.einsum("ij,ij->i", b, start) ** 2
        demixing = Demixing.learned(self._matrix, covariance)
        return Model(demixing, value, np.interp(np.log10(change.clip(1e-12)), (-4, -1), (1, 0)))
