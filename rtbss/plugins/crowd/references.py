"""Chooses the microphone that each masked source is taken from."""

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.reference_microphone import choose_references
from rtbss.dsp.spatial_mixture import Floats
from rtbss.dsp.stft import Spectra

References = NDArray[np.intp]

# Outputs from one microphone add up to it, which is worth keeping even across a dummy head.
_FIRST_MICROPHONE_BONUS = 2.0
_DEAD = 0.003  # of the loudest channel's magnitudes


def first_sounding(spectra: Spectra) -> int:
    """The reference for (channels, frames, bins) while there is no model: the first one that is not dead."""
    levels = np.abs(spectra).sum(axis=(1, 2))
    return int((levels >= _DEAD * levels.max()).argmax())


def masked_references(
    masks: Floats, shares: Floats, magnitudes: Floats, before: References | None
) -> References:
    """The first microphone, except for a source that it hardly hears.

    `masks` are (frames, sources, bins). `shares`, (frames, channels, bins), are each microphone's part of a
    cell's power. Cells count by their `magnitudes`, (frames, bins).
    """
    images = (masks**4 * magnitudes[:, None] @ shares.swapaxes(1, 2)).sum(axis=0, dtype=float)
    images[:, 0] *= _FIRST_MICROPHONE_BONUS
    return choose_references(images, 0, before)
