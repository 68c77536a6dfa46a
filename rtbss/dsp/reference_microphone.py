"""Chooses the microphone at which each source is taken, which sets its level and tone."""

import numpy as np
from numpy.typing import NDArray

_MUCH_STRONGER = 4.0  # in power. Across a compact array a talker differs by less
_STILL_STRONGER = 2.0


def choose_references(
    images: NDArray[np.floating], default: int = 0, before: NDArray[np.intp] | None = None
) -> NDArray[np.intp]:
    """For each source `default`, or the microphone where it is much stronger than there.

    `images`, (sources, channels), is each source's power at each microphone. Give 0 for a channel that must
    not be chosen. A choice from `before` stays while it is nearly right, so that the tone does not flicker.
    """
    sources, strongest = np.arange(len(images)), images.max(axis=1)
    chosen = np.where(strongest > _MUCH_STRONGER * images[:, default], images.argmax(axis=1), default)
    if before is None:
        return chosen
    kept = images[sources, before]
    stays = (kept > _STILL_STRONGER * images[:, default]) & (_STILL_STRONGER * kept > strongest)
    return np.where(stays, before, chosen)
