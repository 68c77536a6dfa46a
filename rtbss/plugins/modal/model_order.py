"""How many dimensions of a covariance are signal (Aissa-El-Bey et al. 2007, equation 34)."""

import numpy as np
from numpy.typing import NDArray

_FLOOR = 1e-10  # of the largest eigenvalue: rounding errors must look like white noise


def akaike_order(eigenvalues: NDArray[np.floating], snapshots: int) -> NDArray[np.intp]:
    """The rank with the least AIC, for eigenvalues in falling order: (..., size) to (...)."""
    return _best_rank(eigenvalues, snapshots, 1.0)


def description_length_order(eigenvalues: NDArray[np.floating], snapshots: int) -> NDArray[np.intp]:
    """As `akaike_order`, by Wax and Kailath's MDL (1985), which takes noise for signal less often."""
    return _best_rank(eigenvalues, snapshots, np.log(snapshots) / 2)


def _best_rank(eigenvalues: NDArray[np.floating], snapshots: int, penalty: float) -> NDArray[np.intp]:
    size = eigenvalues.shape[-1]
    rising = np.maximum(eigenvalues / eigenvalues[..., :1].clip(1e-300), _FLOOR)[..., ::-1]
    counts = np.arange(1, size + 1)
    unevenness = counts * np.log(rising.cumsum(axis=-1) / counts) - np.log(rising).cumsum(axis=-1)
    ranks = np.arange(size)
    return (snapshots * unevenness[..., ::-1] + penalty * ranks * (2 * size - ranks)).argmin(axis=-1)
