"""The volume-ratio contrast, and its maximisation.

A. T. Erdogan, "A class of bounded component analysis algorithms for the separation of both independent
and dependent sources" (2013), as in chapter 3 of W. Gao's thesis. `z` is (n, samples) and white, so the
outputs' principal ellipsoid has a volume in proportion to |det b|. The separating matrix `b` is (n, n).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from rtbss.dsp.instantaneous import Matrix

FROM_AFAR = (2.0, 8.0, 32.0, 128.0, 512.0, 2048.0)
FROM_NEARBY = FROM_AFAR[3:]
_SAMPLE, _PER_FACE = 512, 32
_ROUNDS, _STEPS = 4, 30


def contrast(b: Matrix, z: Matrix) -> float:
    """The logarithm of equation 3.4, less a constant: the ellipsoid, 3.5, over the bounding box, 3.6."""
    return float(np.linalg.slogdet(b)[1] - np.log(np.ptp(b @ z, axis=1) + 1e-9).sum())


def softened(b: Matrix, z: Matrix, sharpness: float) -> tuple[float, Matrix]:
    """The contrast with soft maxima for the faces of the box, and its gradient by `b`.

    It tends to `contrast` as `sharpness` grows, and like it ignores the length of each row.
    """
    lengths = np.linalg.norm(b, axis=1, keepdims=True)
    unit = b / lengths
    outputs = sharpness * unit @ z
    faces = np.stack([outputs, -outputs])
    tops = faces.max(axis=2, keepdims=True)
    weights = np.exp((faces - tops).clip(-40))
    totals = weights.sum(axis=2, keepdims=True)
    ranges = (tops + np.log(totals)).sum(axis=0) / sharpness + 1e-9
    weights /= totals
    slope = np.linalg.pinv(unit).T - (weights[0] - weights[1]) @ z.T / ranges
    slope -= unit * (slope * unit).sum(axis=1, keepdims=True)
    return float(np.linalg.slogdet(unit)[1] - np.log(ranges).sum()), slope / lengths


def outermost(outputs: Matrix) -> NDArray[np.intp]:
    """The indices of the samples nearest to each face of the box around (n, samples)."""
    if outputs.shape[1] <= 2 * _PER_FACE:
        return np.arange(outputs.shape[1])
    order = np.argpartition(outputs, (_PER_FACE, -_PER_FACE), axis=1)
    return np.union1d(order[:, :_PER_FACE], order[:, -_PER_FACE:])


def maximise(b: Matrix, z: Matrix, sharpnesses: tuple[float, ...]) -> Matrix:
    """Climb from `b`, by quasi-Newton steps on ever sharper forms of the contrast.

    The soft forms have fewer false summits. Only samples near a face matter to the sharp ones, so the
    steps see a small working set, which grows whenever a sample outside it has come to define a face.
    """
    working = np.union1d(np.arange(0, z.shape[1], max(1, z.shape[1] // _SAMPLE)), outermost(b @ z))

    def cost(flat: Matrix, points: Matrix, sharpness: float) -> tuple[float, Matrix]:
        value, slope = softened(flat.reshape(len(z), -1), points, sharpness)
        return -value, -slope.ravel()

    for sharpness in sharpnesses:
        for _ in range(_ROUNDS):
            arguments = z[:, working], sharpness
            found = minimize(cost, b.ravel(), arguments, "L-BFGS-B", True, options={"maxiter": _STEPS})
            b = found.x.reshape(b.shape)
            b = b / np.linalg.norm(b, axis=1, keepdims=True)
            outputs = b @ z
            if (np.ptp(outputs, axis=1) - np.ptp(outputs[:, working], axis=1)).max() < 1 / sharpness:
                break
            working = np.union1d(working, outermost(outputs))
    return b
