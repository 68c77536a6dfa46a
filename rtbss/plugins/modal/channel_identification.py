"""Short mixing filters, from stretches with one source (Aissa-El-Bey et al. 2007, section 5.1).

Signals are (channels, samples).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtbss.plugins.modal.model_order import akaike_order

Array = NDArray[np.float64]


def _lagged_covariance(signals: Array, depth: int) -> Array:
    """Of the vectors of equation 33, ordered by lag and then by channel."""
    vectors = sliding_window_view(signals, depth, axis=1)[:, :, ::-1].transpose(1, 2, 0)
    vectors = vectors.reshape(len(vectors), -1)
    return vectors.T @ vectors


def has_one_source(signals: Array, taps: int) -> bool:
    """Whether the rank by AIC is that of one source through filters of `taps` taps (equations 34, 35).

    That rank is `depth + taps - 1`. Two dull sources can stay under the paper's limit of twice the depth,
    so the limit here is tighter.
    """
    depth = 2 * taps
    powers = np.linalg.eigvalsh(_lagged_covariance(signals, depth))[::-1]
    return bool(
        depth < akaike_order(powers, signals.shape[1] - depth + 1) <= depth + min(taps + 1, depth - 2)
    )


def cross_relation(signals: Array, taps: int) -> tuple[Array, float]:
    """The filters of a lone source (equation 43), (taps, channels) at unit norm, and how far to trust them.

    The trust is nil if other filters fit as well, as they do for a source with a narrow spectrum.
    """
    channels = len(signals)
    blocks = _lagged_covariance(signals, taps).reshape(taps, channels, taps, channels)
    # Summed over all pairs, |h_i * x_j - h_j * x_i|^2 is this quadratic form.
    form = np.einsum("amcm,ij->aicj", blocks, np.eye(channels)) - blocks.swapaxes(1, 3)
    misfits, filters = np.linalg.eigh(form.reshape(taps * channels, -1))
    misfits = misfits.clip(1e-10 * misfits[-1] + 1e-300)
    return filters[:, 0].reshape(taps, channels), float(np.sqrt(np.log(misfits[1] / misfits[0])))
