"""The point of a polyhedron that is nearest to the origin."""

import numpy as np
from scipy.optimize import nnls

from ..linalg.base import TINY, Array


def find_nearest_point(normals: Array, distances: Array) -> tuple[Array, Array] | None:
    """Return the shortest x with normals @ x <= distances, and the multipliers, but for a factor.

    This is Lawson and Hanson's reduction to non-negative least squares. None means that there
    is no such x, as far as rounding errors let one tell.
    """
    sizes = np.linalg.norm(normals, axis=1) + TINY
    unit = max(-(distances / sizes).min(), TINY)
    stacked = np.nan_to_num(np.vstack([normals.T, distances / unit]) / -sizes)
    try:
        multipliers = nnls(stacked, np.eye(len(stacked))[-1], maxiter=30 * len(sizes))[0]
    except RuntimeError:
        multipliers = np.zeros(len(sizes))
    found = stacked @ multipliers
    if 1 - found[-1] < 1e-14:
        return None
    return unit * found[:-1] / (1 - found[-1]), multipliers / sizes
