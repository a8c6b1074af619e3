"""States for a small model of second order, in which rigid and massless motions are exact.

The model is M q'' + damping q' + K q = B u. In the basis of its undamped modes, the coordinates
fall into three groups. Those with mass give two states each, and those with damping alone give one.
The others follow at once, and are condensed as in Guyan's reduction (1965).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.base import EPS, TINY, Array, largest
from ..lti.system import System
from .pencil import SparsePencil

_SHIFT = 1e-3  # share of the fastest rate; from there, the slowest and the fastest modes both show
_INSTANT = 3e3  # times the fastest rate from which a motion has no mass, or then no damping
_NULL = 1e-14  # share of the largest stiffness that rounding leaves where there is none
_ROUNDING = 8 * EPS  # relative uncertainty of the entries of an assembled matrix
_RIGID = 24  # slowest modes that may be rigid
_GAP = 1e-3  # share of the next mode's stiffness that those must stay below
_PRINTED_GAP = 1e-2  # the same in a printed K; the first two modes of a cantilever have 0.025
_UNPRINTED = 1e-11  # share of its terms up to which a negative stiffness is taken for rounding
_UNCOUPLED = 1e-11  # relative coupling that the computation of the modes leaves between them
_VANISHES = 1e-9  # share of its terms that a feedthrough keeps where they cancel


class Ports(NamedTuple):
    """The input and output matrices of a small structure. Cv and Ca may be zero."""

    B: Array
    C: Array
    Cv: Array
    Ca: Array

    @classmethod
    def of(cls, model: SparsePencil, Q: Array | None = None) -> "Ports":
        """Take those of `model`, in the basis Q if one is given."""
        Cv, Ca = (0 * model.C if C is None else C for C in (model.Cv, model.Ca))
        ports = cls(model.B, model.C, Cv, Ca)
        return ports if Q is None else ports.in_basis(Q)

    def in_basis(self, Q: Array) -> "Ports":
        return Ports(Q.T @ self.B, self.C @ Q, self.Cv @ Q, self.Ca @ Q)


class Realization(NamedTuple):
    """The response is `system` + s `slope` + s^2 `curvature`.

    The coordinates are V x + right u. Those of the dual model are W x + left(s) u in its own
    terms, where `left` holds the coefficients of a polynomial in s.
    """

    system: System
    V: Array
    W: Array
    right: Array
    left: tuple[Array, ...]
    slope: Array
    curvature: Array
    modal: Array | None = None  # the damping matrix of `zeta` is M times this

    @property
    def improper(self) -> bool:
        return bool(self.slope.any() or self.curvature.any())


def realize_structure(
    large: SparsePencil, terms: list[Array], expand: Callable[[Array], Array], ports: Ports
) -> Realization:
    """`terms` and `ports` are those of `large` in the basis that `expand` applies."""
    T, sizes = _find_modes(terms, large.rate)
    K, damping, M = (_transform(term, T) for term in terms)
    T = T @ _make_rigid_modes_exact(large, K, damping, M, sizes[0], lambda X: expand(T @ X))
    if all(map(_is_diagonal, (K, damping, M))):  # then a response costs O(n), and not O(n^2)
        K, damping, M = (np.diag(term.diagonal()) for term in (K, damping, M))
    B, C, Cv, Ca = ports.in_basis(T)
    a = sizes[0]
    n = sum(sizes)

    # A mode of mass m and stiffness k gets the damping 2 zeta sqrt(k m).
    modal = None
    if large.zeta is not None:
        masses = M.diagonal()[:a]
        rates = _decay_rates(large.zeta, K[:a, :a], M[:a, :a])
        damping[:a, :a] += np.diag(2 * rates * masses)
        modal = T[:, :a] * (2 * rates / masses) @ T[:, :a].T @ terms[2]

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

    # The coordinates are V x + static B u. Each derivative of them brings in one of u as well.
    jump = V @ pushed
    jump_sizes = abs(V @ pushed)
    kick = V @ A @ pushed
    seen = C @ V + Cv @ V @ A + Ca @ V @ A @ A
    left: tuple[Array, ...]
    left = C @ static + Cv @ jump + Ca @ kick, Cv @ static + Ca @ jump, Ca @ static
    D = _multiply_and_clean(
        left[0], B, abs(C) @ abs(static) + abs(Cv) @ jump_sizes + abs(Ca) @ abs(kick)
    )
    slope = _multiply_and_clean(left[1], B, _bound(Cv, static) + _bound(Ca, jump))
    curvature = _multiply_and_clean(left[2], B, _bound(Ca, static))
    system = System(A, pushed @ B, seen, large.D + D, False)
    left = tuple(T @ one.T for one in left)
    return Realization(system, T @ V, T @ pushed.T, T @ static @ B, left, slope, curvature, modal)


def _is_diagonal(term: Array) -> bool:
    """Whether only rounding errors couple the modes, as with Rayleigh's or modal damping."""
    roots = np.sqrt(abs(term.diagonal()))
    return bool(np.all(abs(term - np.diag(term.diagonal())) <= _UNCOUPLED * np.outer(roots, roots)))


def _decay_rates(zeta: Callable[[Array], Array], K: Array, M: Array) -> Array:
    """Return zeta times omega for each mode.

    A rigid one has none, and `zeta` is not asked about it.
    """
    omega = np.sqrt(np.maximum(K.diagonal() / M.diagonal(), 0))
    rates = np.zeros(len(omega))
    if omega.any():
        rates[omega > 0] = zeta(omega[omega > 0]) * omega[omega > 0]
    return rates


def _bound(C: Array, X: Array) -> Array:
    """Return a bound on each entry of C X."""
    return np.outer(la.norm(C, axis=1), la.norm(X, axis=0))


def _find_modes(terms: list[Array], rate: float) -> tuple[Array, tuple[int, int]]:
    """Return the modes, slowest first; and how many have mass, and how many only damping."""
    K, damping, M = ((term + term.T) / 2 for term in terms)
    M = (_SHIFT * rate) ** 2 * _magnitude(M)
    strengths, U = la.eigh(_magnitude(K) + M)
    solid = strengths > _NULL * largest(strengths)
    root = U[:, solid] / np.sqrt(strengths[solid])
    masses, modes = la.eigh(root.T @ M @ root)
    T = np.hstack([root @ modes[:, ::-1], U[:, ~solid]])
    a = np.sum(masses > (_SHIFT / _INSTANT) ** 2)
    lags, turn = la.eigh(T[:, a:].T @ _magnitude(damping) @ T[:, a:])
    T[:, a:] = T[:, a:] @ turn[:, ::-1]
    least = max(1 / (_INSTANT * rate) ** 2 * rate, _NULL * largest(T.T @ damping @ T))
    return T, (int(a), int(np.sum(lags > least)))


def _make_rigid_modes_exact(
    large: SparsePencil, K: Array, damping: Array, M: Array, a: int, expand: Callable
) -> Array:
    """Clear what rounding has left on rigid modes, in place. Returns the rotation among them."""
    turn = np.eye(len(K))

    def magnitude(term: int, X: Array) -> Array:
        """Return what x' term x would be if nothing cancelled."""
        X = abs(expand(X))
        return np.asarray(np.sum(X * (abs(large.terms[term]) @ X), axis=0))

    squares = abs(K.diagonal()[:a] / M.diagonal()[:a])
    slowest = np.argsort(squares, kind="stable")[:_RIGID]
    slowest = slowest[squares[slowest] < max(_NULL**0.5, large.precision) * large.rate**2]
    if not len(slowest):
        return turn
    stiffness = K.diagonal()[slowest]
    sizes = magnitude(0, turn[:, slowest])

    # Digits do not show once K has been rescaled, but a slightly negative stiffness does.
    negative = np.max(-stiffness / (sizes + TINY))
    rounding = max(_ROUNDING, large.precision, 10 * negative if negative < _UNPRINTED else 0)
    in_doubt = abs(stiffness) <= rounding * sizes + len(K) * EPS * _SHIFT**2
    gap = _PRINTED_GAP if large.precision else _GAP
    rigid = _select_below_gap(slowest[np.logical_and.accumulate(in_doubt)], squares, gap)
    if not len(rigid):
        return turn
    block = np.ix_(rigid, rigid)
    turn[block] = la.eigh((damping[block] + damping[block].T) / 2)[1]
    for term in (K, damping, M):
        term[:] = _transform(term, turn)
    floor = rounding * magnitude(1, turn[:, rigid]) + len(K) * EPS * largest(damping[block])
    free = rigid[abs(damping.diagonal()[rigid]) <= floor]
    for term, cleared in ((K, rigid), (damping, free)):
        even = (term + term.T) / 2
        term -= even
        even[cleared], even[:, cleared] = 0, 0
        term += even
    return turn


def _select_below_gap(slowest: Array, squares: Array, gap: float) -> Array:
    """Select as many of the `slowest` modes as possible, such that all others are far faster."""
    for count in range(len(slowest), 0, -1):
        others = np.delete(squares, slowest[:count]).min(initial=np.inf)
        if squares[slowest[count - 1]] <= gap * others:
            return np.sort(slowest[:count])
    return slowest[:0]


def _transform(M: Array, T: Array) -> Array:
    """Return T' M T, exactly symmetric if M is."""
    product = T.T @ M @ T
    return np.asarray((product + product.T) / 2 if np.array_equal(M, M.T) else product)


def _magnitude(M: Array) -> Array:
    values, U = la.eigh(M)
    return M if values.min(initial=0) >= 0 else np.asarray(U * abs(values) @ U.T)


def _multiply_and_clean(left: Array, B: Array, sizes: Array) -> Array:
    product = left @ B
    noise = _VANISHES * np.outer(la.norm(sizes, axis=1), la.norm(B, axis=0))
    return np.where(abs(product) > noise, product, 0)
