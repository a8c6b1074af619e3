"""Norms of sampled transfer functions as smooth terms of one objective, with their derivatives.

The peak gain of a map T is the largest of its singular values s_i over all frequencies. That is not
smooth, so a term uses the p-norm, which tends to the peak as p grows:

    term = weight * log (level^p + sum over i of s_i^p)^(1/p).

The s_i are the *members* of this soft maximum. An H2 term has one member, the H2 norm. With a
`level` above 0 the term is a penalty, which is flat while all members are below that level. The
objective is the sum of its terms, so it has no units.

A parameter always changes T by a matrix of rank 1 at each frequency: entry (i, j) of some matrix of
parameters adds Y[:, i] X[j] to T. The derivatives of the singular values then follow Lewis,
"Derivatives of spectral functions" (1996). Sampled matrices here have the frequency as first axis.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..linalg.base import TINY, Array
from ..linalg.stacks import find_squared_gains, multiply_stacks
from ..linalg.triangular import CACHED, as_real
from .thinning import Thinned, thin_nodes

NEGLIGIBLE = 1e-7  # share of a soft maximum below which a member does not shape the step
_BENDS = 1e-5  # and below which it does not bend the maximum
_NODES, _NODES_PER_ENTRY = 70, 0.25  # over which a Hessian is summed, at most
_WORTH_THINNING = 30_000  # entries of a Jacobian
_LEAST_ROWS = 64  # of a block, for its matrix product to run at full speed
_EQUAL = 1e-6  # relative gap within which two singular values count as one in a divided difference


class Entries(NamedTuple):
    """The entries of a matrix of parameters that may change, as `numpy.nonzero` lists them."""

    rows: Array
    columns: Array


class Derivatives(NamedTuple):
    """Of a term of weight 1. The Hessian is a positive semidefinite approximation."""

    hessian: Array
    gradient: Array


@dataclass(frozen=True)
class Term:
    channel: int  # which map it measures
    # "steady" is the gain at the first node alone. "rms" is the mean over the nodes, which is
    # rough, but cheap and finite for any map.
    kind: Literal["h2", "peak", "steady", "rms"]
    weight: float = 1.0
    level: float = 0.0
    p_norm: float | None = None  # if not that of the descent's present stage

    @property
    def nodes(self) -> slice:
        return slice(1 if self.kind == "steady" else None)

    def choose_weights(self, q: Array) -> Array:
        """Return the weight of each node, where `q` has those of the H2 norm."""
        return np.full(len(q), 1 / len(q)) if self.kind == "rms" else q

    def find_members(self, T: Array, q: Array, p_norm: float) -> Array:
        """Return the squares of the members, shaped (node, value). Negligible ones are 0.

        `q` has the weights of the quadrature rule, which only an H2 term needs.
        """
        flat = as_real(T)
        squares = np.vecdot(flat, flat)
        if self.kind in ("h2", "rms"):
            return np.array([[self.choose_weights(q) @ squares]])
        T = T if T.shape[1] >= T.shape[2] else T.transpose(0, 2, 1)
        if T.shape[2] == 1:
            return np.asarray(squares[:, None])
        at_least = max(squares.max() / T.shape[2], self.level**2)  # the soft maximum is above this
        near = squares >= at_least * NEGLIGIBLE ** (2 / (self.p_norm or p_norm))
        values = np.zeros((len(T), T.shape[2]))
        values[near] = find_squared_gains(T[near])
        return values

    def evaluate(self, members: Array, p_norm: float) -> tuple[float, Array]:
        """Return the term, and the share that each member has in its sum."""
        half = (self.p_norm or p_norm) / 2
        top = max(members.max(), self.level**2, TINY)
        shares = (members / top) ** half
        total = shares.sum() + (self.level**2 / top) ** half + TINY
        return self.weight * float(np.log(top) + np.log(total) / half) / 2, shares / total

    def evaluate_hard(self, members: Array) -> float:
        """Return the term with the true maximum in place of the soft one."""
        return self.weight * float(np.log(max(members.max(), self.level**2, TINY))) / 2


def differentiate_h2(
    T: Array, Y: Array, X: Array, q: Array, share: float, p_norm: float, entries: Entries
) -> Derivatives:
    """Differentiate an H2 term. `share` is that of the norm in its soft maximum."""
    q = q / (q @ np.sum(abs(T) ** 2, axis=(1, 2)) + TINY)
    slope = _correlate(T * q[:, None, None], Y, X, entries)
    nodes, weights = _choose_nodes(q, Y, X, entries)
    H = _form_gram(Y[nodes], X[nodes] * np.sqrt(q[nodes] * weights)[:, None, None], entries)
    H = H + p_norm * (1 - share) * np.outer(slope, slope)
    return Derivatives(share * H, share * slope)


def differentiate_peak(
    T: Array,
    Y: Array,
    X: Array,
    shares: Array,
    p_norm: float,
    entries: Entries,
    mix: Array | None = None,
) -> Derivatives:
    """Differentiate a term of singular values. The curvature of their soft maximum is exact.

    With `mix`, the entries change by `mix` times the coordinates, whose effects may nearly cancel.
    """
    near = shares.max(axis=1) > NEGLIGIBLE
    if not near.all():
        T, Y, X, shares = T[near], Y[near], X[near], shares[near]
    if T.shape[1] < T.shape[2]:
        T, X, Y = (M.transpose(0, 2, 1) for M in (T, Y, X))
        entries = Entries(entries.columns, entries.rows)
    rows, columns = entries
    squares, V = np.linalg.eigh(_adjoint(T) @ T)
    squares = squares.clip(TINY)
    pull = shares / squares  # twice the derivative of the term in each squared singular value
    TV, XV = T @ V, X @ V
    gradient = slope = _correlate(TV * pull[:, None], Y, XV, entries)

    total = shares.sum(axis=1)
    nodes, weights = _choose_nodes(total, Y, X, entries)
    if len(nodes) < len(total):
        weights = weights * total.sum() / (weights @ total[nodes])  # which keeps H semidefinite
        Y, TV, XV, squares, shares = (part[nodes] for part in (Y, TV, XV, squares, shares))
        pull = pull[nodes] * weights[:, None]
        slope = _correlate(TV * pull[:, None], Y, XV, entries)
    if mix is None:
        H = _form_gram(Y, XV * np.sqrt(pull)[:, None], entries)
    else:
        k, i = np.nonzero(shares > NEGLIGIBLE)
        left, right = Y[k], XV[k, :, i] * np.sqrt(pull[k, i, None])
        H = np.zeros((mix.shape[1],) * 2)
        for block in _split_rows(len(k), Y.shape[1] * len(rows)):
            J = left[block].take(rows, 2) * right[block].take(columns, 1)[:, None]
            H += _square(np.concatenate([J.real, J.imag]).reshape(-1, len(mix)), mix)
        gradient = gradient @ mix
        slope = slope @ mix
    H = H - (p_norm - 2) * np.outer(slope, slope)

    # Each pair of singular values bends the maximum by the divided difference of their pulls.
    k, i, j = np.nonzero((pull * squares > _BENDS)[:, :, None] & np.tri(T.shape[2], dtype=bool))
    gap = squares[k, i] - squares[k, j]
    apart = gap > _EQUAL * squares[k, i]
    bend = np.where(
        apart, (pull[k, i] - pull[k, j]) / gap, (p_norm / 2 - 1) * pull[k, i] / squares[k, i]
    )
    U = _adjoint(TV) @ Y
    roots = np.sqrt(bend.clip(0) * np.where(i == j, 0.5, 1))[:, None]
    left, right = roots * U[k, i], XV[k, :, j]
    other_left, other_right = (roots * U[k, j]).conj(), XV[k, :, i].conj()
    for block in _split_rows(len(k), len(rows)):
        change = left[block].take(rows, 1) * right[block].take(columns, 1)
        change += other_left[block].take(rows, 1) * other_right[block].take(columns, 1)
        H += _square(np.vstack([change.real, change.imag[i[block] != j[block]]]), mix)
    return Derivatives(H, gradient)


def _choose_nodes(shares: Array, Y: Array, X: Array, entries: Entries) -> Thinned:
    """Thin the nodes by their shares of the term, and of the effect that each entry has on it."""
    count = _NODES + int(_NODES_PER_ENTRY * len(entries.rows))
    if len(shares) * len(entries.rows) * Y.shape[1] < _WORTH_THINNING or len(shares) < 1.5 * count:
        return Thinned(np.arange(len(shares)), np.ones(len(shares)))
    y = np.vecdot(Y.mT, Y.mT).real * shares[:, None]
    x = np.vecdot(X, X).real
    per_entry = np.zeros((y.shape[1], x.shape[1]))
    per_entry[entries] = 1 / ((y.T @ x)[entries] + TINY**0.5)
    importance = np.vecdot(y @ per_entry, x) / len(entries.rows) + shares / shares.sum()
    return thin_nodes(np.sqrt(importance), count)


def _split_rows(count: int, width: int) -> list[slice]:
    """Return blocks of rows that stay in the processor's cache."""
    size = max(CACHED // (width + 1), _LEAST_ROWS)
    return [slice(first, first + size) for first in range(0, count, size)]


def _square(J: Array, mix: Array | None) -> Array:
    J = J if mix is None else J @ mix
    return np.asarray(J.T @ J)


def _correlate(T: Array, Y: Array, X: Array, entries: Entries) -> Array:
    """Return the real inner product of T with the change that each entry makes."""
    left = multiply_stacks(_adjoint(T), Y).reshape(-1, Y.shape[2])
    return np.asarray((left.T @ X.mT.reshape(len(left), -1)).real[entries])


def _form_gram(Y: Array, X: Array, entries: Entries) -> Array:
    """Return the inner products of those changes. As each has rank 1, they are never formed."""
    left, right = multiply_stacks(_adjoint(Y), Y), multiply_stacks(X, _adjoint(X))
    a, b = left.shape[1], right.shape[1]

    # The real part of a Hermitian matrix is symmetric and its imaginary part skew, so their sum
    # holds both. One real product of such sums then gives the real part of the complex product.
    left, right = ((M.real + M.imag).reshape(len(M), -1) for M in (left, right))
    sums = (left.T @ right).reshape(a, a, b, b)
    products = (sums + sums.transpose(1, 0, 3, 2)).reshape(a * a, b * b) / 2
    rows, columns = entries
    return np.asarray(products[rows[:, None] * a + rows, columns[:, None] * b + columns])


def _adjoint(M: Array) -> Array:
    return M.conj().transpose(0, 2, 1)
