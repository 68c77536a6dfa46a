"""Tells an output that holds a source from one that holds only noise and what is left of the others."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.room.permutation import Powers

NOVEL = 0.12
"""The novelty from which an output holds a source. Others stay under 0.1; a poorly separated one has 0.2."""

_ECHO_DECAY = 0.6  # per pooled time
_BINS_AVERAGED = 24
_FITTING_STEPS = 6
_DOUBTFUL, _DOUBTFUL_SHARE = 0.055, 0.03


def may_hold_source(scores: NDArray[np.float64]) -> NDArray[np.bool_]:
    """By their novelty. Noise lowers a true source's, and what is left of a very clear source has some."""
    return scores > _DOUBTFUL + _DOUBTFUL_SHARE * scores.max()


def novelty(powers: Powers) -> NDArray[np.float64]:
    """For each output, how much of it steady noise and the louder outputs fail to explain, in nats.

    Each bin's power is fitted, under the Itakura-Saito divergence, by a constant plus the louder outputs
    and their echoes. The divergence that remains after averaging over bands is near 0 for a good fit.
    It does not depend on the output's level, so a quiet talker counts as much as a loud one.
    """
    scores = np.zeros(len(powers))
    levels = powers.mean(axis=2, keepdims=True) + np.float32(1e-24)
    relative = powers / levels + np.float32(1e-5)
    causes = [np.ones_like(relative[0])]
    for k in np.argsort(-np.log(levels).sum(axis=(1, 2))):
        basis = np.stack(causes, axis=1)
        gains = np.full((len(basis), 1, len(causes)), 1 / len(causes), np.float32)
        for _ in range(_FITTING_STEPS):
            inverse = 1 / (gains @ basis)[:, 0]
            gains[:, 0] *= (basis @ (relative[k] * inverse**2)[..., None] / (basis @ inverse[..., None]))[
                ..., 0
            ]
        ratios = relative[k] / (gains @ basis)[:, 0]
        usable = len(ratios) - len(ratios) % _BINS_AVERAGED
        banded = ratios[:usable].reshape(-1, _BINS_AVERAGED, ratios.shape[1]).mean(axis=1)
        scores[k] = np.mean(np.log(banded.mean(axis=1)) - np.log(banded).mean(axis=1))
        if scores[k] > NOVEL:
            causes += [relative[k], _echo(relative[k])]
    return scores


@kernel("f4[:, ::1](f4[:, :])")
def _echo(powers: NDArray[np.float32]) -> NDArray[np.float32]:
    echo = np.empty(powers.shape, np.float32)
    for index in range(len(powers)):
        level = 1e-5
        for time in range(powers.shape[1]):
            echo[index, time] = level
            level = _ECHO_DECAY * level + (1 - _ECHO_DECAY) * powers[index, time]
    return echo
