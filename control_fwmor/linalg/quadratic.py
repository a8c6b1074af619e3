"""States for a small model of second order, in which rigid and massless motions are exact."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .base import EPS, Array, largest
from .sparse import SparsePencil
from .system import System

_SHIFT = 1e-3  # share of the fastest rate; from there, the slowest and the fastest modes both show
_INSTANT = 3e3  # times the fastest rate from which a motion has no mass, or then no damping
_NULL = 1e-14  # share of the largest stiffness that rounding leaves where there is none
_ROUNDING = 8 * EPS  # relative uncertainty of the entries of an assembled matrix
_RIGID = 24  # slowest modes that may be rigid
_GAP = 1e-3  # share of the next mode's stiffness that those must stay below
_VANISHES = 1e-9  # share of its terms that a feedthrough keeps where they cancel


class Realization(NamedTuple):
    """The response is `system` + s `slope`.

    The coordinates are V x + right u, and those of the dual model W x + left u in its own terms.
    """

    system: System
    V: Array
    W: Array
    right: Array
    left: Array
    slope: Array


def realized(
    large: SparsePencil, terms: list[Array], expand: Callable[[Array], Array], ports: list[Array]
) -> Realization:
    """`terms` and `ports`, which are B, C and Cv, are those of `large` in the basis `expand`."""
    T, sizes = _coordinates(terms, large.rate)
    K, damping, M = (_transformed(term, T) for term in terms)
    T = T @ _rigid_exact(large, K, damping, M, sizes[0], lambda X: expand(T @ X))
    B, C, Cv = T.T @ ports[0], ports[1] @ T, ports[2] @ T
    a, n = sizes[0], sum(sizes)

    # The massless and undamped coordinates follow the others at once.
    compliance = la.pinv(K[n:, n:], atol=_NULL, rtol=0) if n < len(K) else np.zeros((0, 0))
    follow = np.vstack([np.eye(n), -compliance @ K[n:, :n]])
    carry = np.hstack([np.eye(n), -K[:n, n:] @ compliance])
    static = la.block_diag(np.zeros((n, n)), compliance)

    # The states are the coordinates with mass, those with damping only, and the velocities.
    order = np.r_[a:n, :a]
    E = np.hstack([damping[:n, a:n], M[:n, :a]])[order]
    forces = np.hstack([-carry @ K[:, :n], -damping[:n, :a], carry])[order]
    rows = np.vstack([np.eye(a, forces.shape[1], n), np.linalg.solve(E, forces)])
    A, pushed = np.hsplit(rows, [n + a])
    V = follow @ np.eye(n, n + a)
    seen, rushed = C @ V + Cv @ V @ A, Cv @ V @ pushed
    through = C @ static + rushed
    D = _product(through, B, abs(C) @ abs(static) + abs(Cv) @ abs(V @ pushed))
    slope = _product(Cv @ static, B, np.outer(la.norm(Cv, axis=1), la.norm(static, axis=0)))
    system = System(A, pushed @ B, seen, large.D + D, False)
    return Realization(system, T @ V, T @ pushed.T, T @ static @ B, T @ through.T, slope)


def _coordinates(terms: list[Array], rate: float) -> tuple[Array, tuple[int, int]]:
    """The modes, slowest first; and how many have mass, and how many only damping."""
    K, damping, M = ((term + term.T) / 2 for term in terms)
    M = (_SHIFT * rate) ** 2 * _magnitude(M)
    strengths, U = la.eigh(_magnitude(K) + M)
    solid = strengths > _NULL * largest(strengths)
    root = U[:, solid] / np.sqrt(strengths[solid])
    masses, modes = la.eigh(root.T @ M @ root)
    T, a = (
        np.hstack([root @ modes[:, ::-1], U[:, ~solid]]),
        np.sum(masses > (_SHIFT / _INSTANT) ** 2),
    )
    lags, turn = la.eigh(T[:, a:].T @ _magnitude(damping) @ T[:, a:])
    T[:, a:] = T[:, a:] @ turn[:, ::-1]
    least = max(1 / (_INSTANT * rate) ** 2 * rate, _NULL * largest(T.T @ damping @ T))
    return T, (int(a), int(np.sum(lags > least)))


def _rigid_exact(
    large: SparsePencil, K: Array, damping: Array, M: Array, a: int, expand: Callable
) -> Array:
    """Clear what rounding has left on rigid modes, in place. Returns the rotation among them."""
    turn, slowest = np.eye(len(K)), np.arange(min(a, _RIGID))

    def noise(term: int, X: Array) -> Array:
        X = abs(expand(X))
        return np.asarray(_ROUNDING * np.sum(X * (abs(large.terms[term]) @ X), axis=0))

    squares = abs(K.diagonal()[:a] / M.diagonal()[:a])
    slowest = slowest[squares[slowest] < _NULL**0.5 * large.rate**2]
    floor = noise(0, turn[:, slowest]) + len(K) * EPS * _SHIFT**2
    rigid = slowest[abs(K.diagonal()[slowest]) <= floor]
    flexible = np.delete(squares, rigid).min(initial=np.inf)
    if not len(rigid) or squares[rigid].max() > _GAP * flexible:
        return turn
    block = np.ix_(rigid, rigid)
    turn[block] = la.eigh((damping[block] + damping[block].T) / 2)[1]
    for term in (K, damping, M):
        term[:] = _transformed(term, turn)
    floor = noise(1, turn[:, rigid]) + len(K) * EPS * largest(damping[block])
    free = rigid[abs(damping.diagonal()[rigid]) <= floor]
    for term, cleared in ((K, rigid), (damping, free)):
        even = (term + term.T) / 2
        term -= even
        even[cleared], even[:, cleared] = 0, 0
        term += even
    return turn


def _transformed(M: Array, T: Array) -> Array:
    """T' M T, exactly symmetric if M is."""
    product = T.T @ M @ T
    return np.asarray((product + product.T) / 2 if np.array_equal(M, M.T) else product)


def _magnitude(M: Array) -> Array:
    values, U = la.eigh(M)
    return M if values.min(initial=0) >= 0 else np.asarray(U * abs(values) @ U.T)


def _product(left: Array, B: Array, sizes: Array) -> Array:
    product = left @ B
    noise = _VANISHES * np.outer(la.norm(sizes, axis=1), la.norm(B, axis=0))
    return np.where(abs(product) > noise, product, 0)
