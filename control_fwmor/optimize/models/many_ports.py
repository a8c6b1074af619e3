"""The products of the Jacobian's pole columns, without forming those columns.

At each node, entry (i, j) of A changes the response by the outer product of Y[i] and X[j]. The
inner product of two such changes is that of their Y's times that of their X's. With p outputs and
m inputs, that takes p + m multiplications where the columns would take p m.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.base import Array
from .coordinates import Coordinates

_NODES = 64  # that are handled at once, so that their products stay in the processor's cache


class PoleProducts(NamedTuple):
    """Real inner products with the column of each pole coordinate, in the rows."""

    poles: Array
    directions: Array  # with the columns of the entries of B, without their units
    residual: Array
    basis: Array  # with the models that C can make, shaped (pole, p * signal)


def multiply_pole_columns(
    coords: Coordinates,
    Y: Array,
    seen: Array,
    X: Array,
    right: Array,
    basis: Array,
    residual: Array,
) -> PoleProducts:
    """All arrays have the node as their last axis. `seen` is Y after the adjoint left weight."""
    r, m = len(Y), len(right)
    moves = np.eye(r, dtype=bool)
    moves[coords.rows, coords.columns] = True
    i, j = np.nonzero(moves)
    units = np.zeros((len(i), r, r))
    units[range(len(i)), i, j] = 1
    mix = coords.pull_back(units, np.zeros((len(i), r, m)))[:, :r].T

    poles, directions = np.zeros((len(i), len(i))), np.zeros((len(i), m, r))
    gradient, spanned = np.zeros(len(i)), np.zeros((len(i), seen.shape[1], len(basis)))
    for first in range(0, Y.shape[-1], _NODES):
        y, sy, x, w, b, e = (
            np.ascontiguousarray(np.moveaxis(part[..., first : first + _NODES], -1, 0))
            for part in (Y, seen, X, right, basis, residual)
        )
        by_y = (y.conj() @ y.mT)[:, i]
        x_conj = x.conj()
        poles += (by_y[:, :, i] * (x_conj @ x.mT)[:, j][:, :, j]).real.sum(axis=0)
        directions += _sum_over_nodes((x_conj @ w.mT)[:, j], by_y)
        gradient += ((y.conj() @ e)[:, i] * x_conj[:, j]).real.sum(axis=(0, 2))
        spanned += _sum_over_nodes(sy[:, i], (x @ b.conj().mT)[:, j])
    flat = (part.reshape(len(i), -1) for part in (directions, spanned))
    return PoleProducts(mix @ poles @ mix.T, mix @ next(flat), mix @ gradient, mix @ next(flat))


def _sum_over_nodes(left: Array, right: Array) -> Array:
    """Return the real part of the sum of the outer products left[n, k] right[n, k], for each k."""
    stacked = np.concatenate([left.real, -left.imag]).transpose(1, 2, 0)
    return np.asarray(stacked @ np.concatenate([right.real, right.imag]).transpose(1, 0, 2))
