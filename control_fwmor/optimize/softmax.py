"""Norms of sampled maps as smooth terms of one objective, with their Gauss-Newton models.

A term is weight * log of a soft maximum. Its members are the H2 norm, or all singular values at all
nodes; for a wall, the level is one more. The objective is the sum, so it has no units.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..linalg.base import TINY, Array

_IDLE = 1e-7  # share of a soft maximum below which a member does not shape the step
_EQUAL = 1e-6  # relative gap within which two singular values count as one in a divided difference


@dataclass(frozen=True)
class Term:
    channel: int
    kind: Literal["h2", "peak", "steady"]
    weight: float = 1.0
    wall: float = 0.0  # below this level the term is flat
    power: float | None = None  # of the soft maximum, if not that of the descent's stage

    def nodes(self) -> slice:
        return slice(1 if self.kind == "steady" else None)

    def members(self, T: Array, q: Array, power: float) -> Array:
        """Squares of the members, shaped (node, value). Those that cannot matter are 0."""
        squares = np.sum(T.real**2 + T.imag**2, axis=(1, 2))
        if self.kind == "h2":
            return np.array([[q @ squares]])
        T = T if T.shape[1] >= T.shape[2] else T.transpose(0, 2, 1)
        if T.shape[2] == 1:
            return np.asarray(squares[:, None])
        sure = max(squares.max() / T.shape[2], self.wall**2)  # the soft maximum is above this
        near = squares >= sure * _IDLE ** (2 / (self.power or power))
        values = np.zeros((len(T), T.shape[2]))
        values[near] = np.linalg.eigvalsh(_adjoint(T[near]) @ T[near]).clip(0)
        return values

    def value(self, members: Array, power: float) -> tuple[float, Array]:
        """The term, and the share of each member in it."""
        half, top = (self.power or power) / 2, max(members.max(), self.wall**2, TINY)
        shares = (members / top) ** half
        total = shares.sum() + (self.wall**2 / top) ** half + TINY
        return self.weight * float(np.log(top) + np.log(total) / half) / 2, shares / total

    def hard_value(self, members: Array) -> float:
        return self.weight * float(np.log(max(members.max(), self.wall**2, TINY))) / 2


def h2_model(
    T: Array, Y: Array, X: Array, q: Array, share: float, power: float, entries: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Hessian and gradient of a term of weight 1, where entry (i, j) adds Y[:, i] X[j] to T."""
    q = q / (q @ np.sum(abs(T) ** 2, axis=(1, 2)) + TINY)
    slope = _slope(T * q[:, None, None], Y, X, entries)
    H = _gram(Y, X * np.sqrt(q)[:, None, None], entries) + power * (1 - share) * np.outer(
        slope, slope
    )
    return share * H, share * slope


def peak_model(
    T: Array,
    Y: Array,
    X: Array,
    shares: Array,
    power: float,
    entries: tuple[Array, Array],
    mix: Array | None = None,
) -> tuple[Array, Array]:
    """The same for singular values. The curvature of their soft maximum is exact.

    With `mix`, the entries change by `mix` times the coordinates, whose effects may nearly cancel.
    """
    near = shares.max(axis=1) > _IDLE
    T, Y, X, shares = T[near], Y[near], X[near], shares[near]
    if T.shape[1] < T.shape[2]:
        (T, X, Y), entries = (M.transpose(0, 2, 1) for M in (T, Y, X)), entries[::-1]
    squares, V = np.linalg.eigh(_adjoint(T) @ T)
    squares = squares.clip(TINY)
    pull, TV, XV = shares / squares, T @ V, X @ V
    slope = _slope(TV * pull[:, None], Y, XV, entries)
    if mix is None:
        H = _gram(Y, XV * np.sqrt(pull)[:, None], entries)
    else:
        k, i = np.nonzero(shares > _IDLE)
        J = Y[k][:, :, entries[0]] * (XV[k, :, i] * np.sqrt(pull[k, i, None]))[:, None, entries[1]]
        J = np.concatenate([J.real, J.imag]).reshape(-1, len(mix)) @ mix
        H, slope = J.T @ J, slope @ mix
    H = H - (power - 2) * np.outer(slope, slope)

    # Each pair of singular values bends the maximum by the divided difference of their pulls.
    k, i, j = np.nonzero((shares > _IDLE)[:, :, None] & np.tri(T.shape[2], dtype=bool))
    gap = squares[k, i] - squares[k, j]
    apart = gap > _EQUAL * squares[k, i]
    bend = np.where(
        apart, (pull[k, i] - pull[k, j]) / gap, (power / 2 - 1) * pull[k, i] / squares[k, i]
    )
    U, (rows, columns) = _adjoint(TV) @ Y, entries
    change = U[k, i][:, rows] * XV[k, :, j][:, columns]
    change += (U[k, j][:, rows] * XV[k, :, i][:, columns]).conj()
    change *= np.sqrt(bend.clip(0) * np.where(i == j, 0.5, 1))[:, None]
    J = np.vstack([change.real, change.imag[i != j]])
    J = J if mix is None else J @ mix
    return H + J.T @ J, slope


def _slope(T: Array, Y: Array, X: Array, entries: tuple[Array, Array]) -> Array:
    """The real inner product of T with the change that each entry makes."""
    return np.tensordot(_adjoint(T) @ Y, X, ([0, 1], [0, 2])).real[entries]


def _gram(Y: Array, X: Array, entries: tuple[Array, Array]) -> Array:
    """The inner products of those changes. As each has rank 1, they are never formed."""
    left, right = _adjoint(Y) @ Y, X.conj() @ X.transpose(0, 2, 1)
    a, b, (rows, columns) = left.shape[1], right.shape[1], entries
    left, right = left.reshape(len(Y), a * a), right.reshape(len(X), b * b)
    products = np.vstack([left.real, -left.imag]).T @ np.vstack([right.real, right.imag])
    return np.asarray(products[rows[:, None] * a + rows, columns[:, None] * b + columns])


def _adjoint(M: Array) -> Array:
    return M.conj().transpose(0, 2, 1)
