"""Whether the microphones hold a source that the outputs do not account for.

Each microphone is a fixed filtering of the sources. So if every source has an output of its own, a
regression on the outputs leaves only noise and late reverberation. Two sources in one output reach the
microphones by different paths, and leave a residual that comes and goes as they do.
"""

import numpy as np

from rtbss.audio import Audio
from rtbss.dsp.stft import whole_frames

RATE = 16_000
_SIZE, _HOP, _BINS = 1024, 384, slice(12, 256, 3)
_LAGS = range(-2, 10)
_MICROPHONES = 4
_UNSTEADY = 2.3  # the residual's mean power over its median, which for steady noise is about 1.1
_AUDIBLE = 0.015  # of the microphones' power


def may_hide_a_source(microphones: Audio, outputs: Audio) -> bool:
    """Both are (frames, columns) at `RATE`, and lined up. A live room can look the same."""
    heard, separated = (
        whole_frames(audio, _SIZE, _HOP)[:, :, _BINS].transpose(2, 1, 0).copy()
        for audio in (microphones[:, :_MICROPHONES], outputs)
    )
    lagged = np.concatenate([np.roll(separated, lag, axis=1) for lag in _LAGS], axis=2)
    _, frames, unknowns = lagged.shape
    if frames < 4 * unknowns:
        return False
    adjoint = lagged.conj().swapaxes(1, 2)
    gram = (adjoint @ lagged).astype(complex)
    gram += (1e-6 * np.einsum("fii->f", gram)[:, None, None] + 1e-30) * np.eye(unknowns)
    residual = heard - lagged @ np.linalg.solve(gram, adjoint @ heard).astype(np.complex64)
    powers = (np.abs(residual) ** 2).mean(axis=2) / (1 - unknowns / frames)
    mean, steady = powers.mean(axis=1), np.median(powers, axis=1) + 1e-30
    share = (mean - steady) / ((np.abs(heard) ** 2).mean(axis=(1, 2)) + 1e-30)
    return bool(np.median(mean / steady) > _UNSTEADY and np.median(share) > _AUDIBLE)
