"""H2 and H-infinity norms that stay accurate when a system is a small difference."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from . import frequency, slicot
from .base import Array
from .schur import Schur

_CANDIDATES = 24  # local maxima that are climbed


def h2_norm(system: Schur) -> float:
    """||C U||, with U the Cholesky factor of the Gramian: the trace formula would cancel."""
    if not system.discrete and system.D.any():
        return np.inf
    outputs = system.C @ slicot.lyapunov_factor(system.A, system.B, system.discrete)
    return float(la.norm(np.r_[outputs.ravel(), system.D.ravel()]))


def gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[1:]) == 1:
        return np.asarray(np.linalg.norm(values, axis=(1, 2)))
    return np.linalg.svd(values, compute_uv=False)[:, 0]


def peak_gain(response: Callable[[Array], Array], *parts: Schur) -> float:
    """The L-infinity norm of `response`, a function of complex points with the poles of `parts`.

    The response is formed point by point, on panels that resolve every pole, and the highest
    peaks are then climbed. A Hamiltonian test would lose a small difference of large systems.
    """

    def at(omega: Array) -> Array:
        return response(frequency.points(omega, parts[0].discrete))

    edges, (values,) = frequency.sample([at], frequency.axis_poles(*parts), 7, 2e-2)
    omega = frequency.nodes(edges[:-1], edges[1:], 7, False)[0].ravel()
    ends = np.array([omega[0] * 1e-8, omega[-1] * 1e12])
    heights = gains(
        np.concatenate([at(ends[:1]), values.reshape(-1, *values.shape[2:]), at(ends[1:])])
    )
    omega = np.r_[ends[0], omega, ends[1]]
    inner = heights[1:-1]
    tops = 1 + np.flatnonzero(
        (inner >= heights[:-2]) & (inner >= heights[2:]) & (inner > 0.9 * heights.max())
    )
    tops = tops[np.argsort(-heights[tops])[:_CANDIDATES]]
    low, high, best = omega[tops - 1], np.minimum(omega[tops + 1], 4 * omega[tops]), heights.max()
    rows = np.arange(len(tops))
    for _ in range(6 if len(tops) else 0):
        trial = np.linspace(low, high, 13, axis=1)
        found = gains(at(trial.ravel())).reshape(trial.shape)
        top = found.argmax(axis=1).clip(1, 11)
        low, high, best = trial[rows, top - 1], trial[rows, top + 1], max(best, found.max())
    return float(best)


def hinf_norm(system: Schur) -> float:
    """The H-infinity norm of a stable system."""
    return peak_gain(system.response, system)
