"""H2 and H-infinity norms that stay accurate when a system is a small difference.

The squared H2 norm is trace(C P C'), where A P + P A' + B B' = 0. For an error system that trace
cancels to the square of the rounding errors, so the norm is taken as ||C U|| with P = U U'
(Hammarling, 1982). The peak gain is found on samples that resolve every pole, and the Hamiltonian
test of Bruinsma and Steinbuch (1990) can confirm it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from ..linalg import slicot
from ..linalg.base import Array, Breakdown, largest
from . import frequency
from .schur import Schur
from .weights import Product, admits_feedthrough

_CANDIDATES = 24  # local maxima that are climbed
_NEAR = 0.9  # share of the highest sample below which one is beside no higher peak
_DIAGONALIZABLE = 1e7  # condition of the eigenvectors up to which residues can be trusted
_NODES, _TOL = 10, 1e-4  # per panel, for an integral right to eight digits


def has_feedthrough(system: Schur | Product) -> bool:
    """Whether it has a D that makes the H2 norm infinite."""
    if isinstance(system, Product):
        return bool(system.system.D.any()) and not admits_feedthrough(system.Wi, system.Wo)
    return bool(system.D.any()) and not system.discrete


def h2_norm(system: Schur | Product) -> float:
    """Return ||C U||, with U the Cholesky factor of the Gramian. The trace formula would cancel."""
    if has_feedthrough(system):
        return np.inf
    if isinstance(system, Product):
        _, q, values = frequency.rule(system, _NODES, _TOL)
        return float(la.norm((np.sqrt(q)[:, None, None] * values).ravel()))
    outputs = system.C @ slicot.lyapunov_factor(system.A, system.B, system.discrete)
    return float(la.norm(np.r_[outputs.ravel(), system.D.ravel()]))


def gains(values: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    if min(values.shape[1:]) == 1:
        return np.asarray(np.linalg.norm(values, axis=(1, 2)))
    return np.linalg.svd(values, compute_uv=False)[:, 0]


def _highest_gains(values: Array) -> Array:
    """`gains` where they are near the highest, and elsewhere an upper bound that is not."""
    bounds = np.linalg.norm(values, axis=(1, 2))
    if min(values.shape[1:]) > 1:
        near = bounds >= _NEAR * gains(values[[bounds.argmax()]])
        bounds[near] = gains(values[near])
    return np.asarray(bounds)


def dc_gain(system: Schur) -> Array:
    return np.asarray(system.response(np.array([complex(system.discrete)]))[0].real)


def hinf_norm(system: Schur | Product) -> float:
    return find_peak(system)[1]


def bound_peak(system: Schur) -> float:
    """Return a cheap upper bound on the peak gain: that of D, plus that of each mode on its own."""
    with suppress(np.linalg.LinAlgError, ValueError):
        poles, V = np.linalg.eig(system.A)
        rates = 1 - abs(poles) if system.discrete else -poles.real
        residues = la.norm(system.C @ V, axis=0) * la.norm(np.linalg.solve(V, system.B), axis=1)
        if system.n and rates.min() > 0 and np.linalg.cond(V) < _DIAGONALIZABLE:
            return float(la.norm(system.D, 2) + np.sum(residues / rates))
    return np.inf


def certify_peak(system: Schur | Product) -> float:
    """Return the peak as AB13DD's Hamiltonian test finds it, unless sampling has found a higher
    one.
    """
    omega, gain = find_peak(system)
    if isinstance(system, Schur) and system.n and gain:
        with suppress(Breakdown):
            guess = frequency.unwarp(omega, system.discrete)
            matrices = system.A, system.B, system.C, system.D
            found = slicot.find_peak_frequency(*matrices, system.discrete, guess)
            at = frequency.warp(np.array([found]), system.discrete).clip(max=1e300)
            gain = max(gain, gains(np.nan_to_num(frequency.on_axis(system)(at)))[0])
    return float(gain)


def find_peak(system: Schur | Product) -> tuple[float, float]:
    """Return the omega at which a stable system has its highest gain, and that gain.

    The response is formed point by point, on panels that resolve every pole, and the highest
    peaks are then climbed. A Hamiltonian test would lose a small difference of large systems.
    """
    at = frequency.on_axis(system)
    omega, values = _sample_by_modes(system) or _sample_response(system, at)
    heights = _highest_gains(values)
    inner = heights[1:-1]
    highest = (inner >= heights[:-2]) & (inner >= heights[2:])
    tops = 1 + np.flatnonzero(highest & (inner > _NEAR * heights.max()))
    tops = tops[np.argsort(-heights[tops])[:_CANDIDATES]]
    low = omega[tops - 1]
    high = np.minimum(omega[tops + 1], 4 * omega[tops])
    rows = np.arange(len(tops))
    best = (heights.max(), omega[heights.argmax()])
    # Both choices close in equally far. Few rounds of many points are faster on few peaks.
    rounds, count = (6, 13) if len(tops) > 2 else (3, 73)
    for _ in range(rounds if len(tops) else 0):
        trial = np.linspace(low, high, count, axis=1)
        found = gains(at(trial.ravel())).reshape(trial.shape)
        top = found.argmax(axis=1).clip(1, count - 2)
        low, high = trial[rows, top - 1], trial[rows, top + 1]
        best = max(best, (found.max(), trial.flat[found.argmax()]))
    return float(best[1]), float(best[0])


def _sample_response(system: Schur | Product, at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return frequencies that resolve every pole, and the response `at(omega)` there."""
    poles = frequency.axis_poles(system)
    breaks = frequency.breaks(system)
    edges, (values,) = frequency.sample([at], poles, 7, 2e-2, breaks)
    omega = frequency.nodes(edges[:-1], edges[1:], 7, False)[0].ravel()

    # No node lies on the edge of a band, where an error is often largest.
    ends = np.r_[omega[0] * 1e-8, omega[-1] * 1e12, np.outer(breaks, frequency.BESIDE).ravel()]
    values = np.concatenate([values.reshape(-1, *values.shape[2:]), at(ends)])
    omega, rising = np.unique(np.r_[omega, ends], return_index=True)
    return omega, values[rising]


def _sample_by_modes(system: Schur | Product) -> tuple[Array, Array] | None:
    """Return the survey from poles and residues, at O(n) a point, if exact solves bear it out."""
    modal = None if isinstance(system, Product) else system.modal
    if modal is None:
        return None
    try:
        omega, values = _sample_response(
            system, lambda w: modal.response(frequency.points(w, system.discrete))[0]
        )
    except Breakdown:
        return None
    highest = np.argsort(-_highest_gains(values))[:_CANDIDATES]
    checked = np.r_[0 : len(omega) : 29, highest]
    truth = frequency.on_axis(system)(omega[checked])
    if not largest(gains(truth) - gains(values[checked])) <= 1e-6 * gains(truth).max():
        return None
    values[checked] = truth
    return omega, values
