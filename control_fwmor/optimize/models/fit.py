"""Variable projection: the best C for given A and B, and the derivatives of what remains.

On a grid, the weighted error is a sum of squares over the nodes s:

    error^2 = sum of ||target(s) - left(s) C x(s)||^2,    x(s) = (sI - A)^-1 B right(s).

That is linear in C, and in a free D. So they are solved for by least squares, and the descent sees
only A and B (Golub and Pereyra, 1973). Its Jacobian is Kaufman's (1975): the derivative with C
fixed,

    left C (sI - A)^-1 dA x = Y dA x,

less the part of it that a change of C could make too.

Sampled matrices have the node as their last axis, and count as real vectors of twice the length.
The *orthonormal coordinates* z of a model are linear in C, and ||z|| is its weighted norm.
"""

import math
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, Breakdown, largest
from ...linalg.triangular import (
    CACHED,
    as_real,
    flip_transpose,
    multiply_at_nodes,
    real_product,
    solve_shifted_in_place,
)
from .constraints import Planes
from .coordinates import Coordinates
from .input_normal import InputNormal
from .many_ports import multiply_pole_columns
from .quadrature import Grid
from .table import Samples

_SHIFT = 1e-14  # relative shift that lets the Cholesky factorization of any Gram matrix succeed
_DEFINITE = 1e-13  # the same where its entries are sums with more rounding errors
_ILL = 300  # growth in a Cholesky QR beyond which its result needs a second pass
_MILD = 1e4  # ratio by which a fit may magnify rounding errors without one
_MANY_CHANNELS = 36  # from which it is faster not to form the columns of the Jacobian
_FADING = 1e-8  # shift of the QR's second pass, so that directions which rounding made up fade out


class Model(NamedTuple):
    form: InputNormal
    coefficients: Array  # C, and then any change of D


class Fit:
    """The least-squares solution for one form on one grid.

    Attributes
    ----------
    signals : (count, m, node) array
        The states x, and then the direct inputs if D is free.
    coefficients : (p, count) array
    residual : array, shaped like the target
    """

    held_by: tuple[str, ...] = ()  # the names of the constraints that hold the solution back

    def __init__(self, form: InputNormal, grid: Grid) -> None:
        self.form = form
        self.grid = grid
        samples = grid.samples
        self.signals = signals = compute_signals(form, samples)
        self.states = signals[: form.order]
        self._basis, self._change, growth = _orthonormalize(signals)

        # A left weight couples the rows of C, so that a second transformation is needed.
        self._left = samples.left
        self._root = None
        if self._left is not None and len(signals):
            gram = _form_kronecker_gram(self._left.transpose(1, 0, 2), self._basis)
            self._root = _invert_cholesky(gram, _DEFINITE)

        self.residual = samples.target
        total = 0.0
        for _ in range(2):  # the second pass removes the rounding errors of the first
            z = self._solve(self.residual[None])[0]
            total = total + z @ self._change
            self.coefficients: Array = np.asarray(total)
            model = real_product(self.coefficients, signals)
            self.residual = samples.target - self.apply_left(model)
            self.error = math.sqrt(np.vdot(self.residual, self.residual).real)
            if self._root is None and growth**2 * largest(z) < _MILD * self.error:
                break
        if not np.isfinite(self.error):
            raise Breakdown("the error of a trial model is not finite")

    @property
    def model(self) -> Model:
        return Model(self.form, self.coefficients)

    @property
    def active_planes(self) -> list[Planes]:
        """Those that hold a constrained fit."""
        return []

    @cached_property
    def certified(self) -> Array:
        """The coefficients for the final model, which meet all constraints strictly."""
        return self.coefficients

    def apply_left(self, X: Array) -> Array:
        return self.grid.samples.apply_left(X)

    def apply_left_adjoint(self, X: Array) -> Array:
        if self._left is None:
            return X
        return multiply_at_nodes(self._left.conj().transpose(1, 0, 2), X)

    def apply_right_adjoint(self, X: Array) -> Array:
        samples = self.grid.samples
        if samples.gain is not None:
            return np.asarray(X * samples.gain.conj())
        return multiply_at_nodes(X, samples.right.conj().transpose(1, 0, 2))

    def _solve(self, targets: Array) -> Array:
        """Fit each of the targets. Returns coefficients of the orthonormalized signals."""
        return self._to_basis(self._project(targets))

    def _project(self, targets: Array) -> Array:
        """Project each target on the model space. Returns z, shaped (target, p * count)."""
        pulled = self.apply_left_adjoint(targets)
        count, p = pulled.shape[:2]
        found = as_real(pulled.reshape(count * p, *pulled.shape[2:])) @ as_real(self._basis).T
        found = found.reshape(count, p * len(self._basis))
        return np.asarray(found if self._root is None else found @ self._root.T)

    def from_orthonormal(self, z: Array) -> Array:
        """Return the coefficients that have the coordinates z, or a stack for several rows z."""
        found = self._to_basis(np.atleast_2d(z)) @ self._change
        return np.asarray(found if z.ndim == 2 else found[0])

    def to_orthonormal(self, slopes: Array) -> Array:
        """Turn derivatives in the coefficients, shaped (k, p, count), into derivatives in z."""
        flat = (slopes @ self._change.T).reshape(len(slopes), -1)
        return np.asarray(flat if self._root is None else flat @ self._root.T)

    def _to_basis(self, z: Array) -> Array:
        p = len(self.grid.samples.target if self._left is None else self._left[0])
        return (z if self._root is None else z @ self._root).reshape(len(z), p, len(self._basis))

    def project_derivatives(self, coords: Coordinates, Y: Array) -> Array:
        """Return the part of each derivative that C could make too, shaped (z, coordinate)."""
        poles = self._project(self._form_pole_columns(coords, Y))
        if len(coords.lower) == len(Y):
            return poles.T
        return np.vstack(
            [poles, self._project_direction_columns(Y * coords.row_units[:, None, None])]
        ).T

    def compute_adjoint_states(self) -> Array:
        """Return Y, shaped (r, p, node), where Y[k] is column k of left C (sI - A)^-1."""
        A = self.form.A
        samples = self.grid.samples
        C = self.coefficients[:, : len(A)]
        Y = np.empty((len(A), len(samples.target), len(samples.s)), complex)
        Y[:] = (
            C.T[::-1, :, None]
            if self._left is None
            else real_product(C.T[::-1], self._left.transpose(1, 0, 2))
        )
        return solve_shifted_in_place(flip_transpose(A), samples.s, Y)[::-1]

    def form_normal_equations(self, coords: Coordinates) -> tuple[Array, Array]:
        """Return J'J and J'residual, for Kaufman's Jacobian J in these coordinates."""
        r = self.form.order
        X = self.states
        Y = self.compute_adjoint_states()
        if len(coords.lower) > r and self.residual[..., 0].size >= _MANY_CHANNELS:
            return self._form_without_columns(coords, Y)
        stack = np.empty((r + 1, *self.residual.shape), complex)
        columns = self._form_pole_columns(coords, Y, stack[:r])
        stack[r] = self.residual
        if len(coords.lower) > r:
            return self._add_direction_columns(Y * coords.row_units[:, None, None], stack)
        within = self._solve(columns)
        spanned = real_product(within.reshape(-1, within.shape[2]), self._basis)
        columns -= self.apply_left(spanned.reshape(r, -1, *X.shape[1:]))
        products = as_real(stack) @ as_real(stack).T
        return products[:r, :r], products[:r, r]

    def _form_pole_columns(self, coords: Coordinates, Y: Array, out: Array | None = None) -> Array:
        """Return Y dA x for each pole's coordinate. dA has entries in two rows at most."""
        X = self.states
        shift, twist = coords.shift[:, None, None], coords.twist[:, None, None]
        first = shift * X[coords.rows] + twist * X[coords.columns]
        second = shift * X[coords.columns]
        found = np.empty((len(Y), *self.residual.shape), complex) if out is None else out
        step = max(1, CACHED // self.residual.size)
        for low in range(0, len(Y), step):
            k = slice(low, low + step)
            np.multiply(Y[coords.rows[k], :, None], first[k, None], out=found[k])
            found[k] += Y[coords.columns[k], :, None] * second[k, None]
        return found

    def _project_direction_columns(self, Y: Array) -> Array:
        """Return z for the derivative Y[k] right[j] in each entry of B."""
        r, m, count = len(Y), len(self.grid.samples.right), len(self._basis)
        seen = self.apply_left_adjoint(Y[:, :, None]).reshape(-1, Y.shape[-1])
        driven = self.apply_right_adjoint(self._basis[:, None]).reshape(count * m, -1)
        cross: Array = (as_real(seen) @ as_real(driven).T).reshape(r, -1, count, m)
        cross = cross.transpose(3, 0, 1, 2).reshape(m * r, -1)
        return np.asarray(cross if self._root is None else cross @ self._root.T)

    def _add_direction_columns(self, Y: Array, stack: Array) -> tuple[Array, Array]:
        """Form the normal equations with the entries of B, whose columns are never formed.

        `stack` has the columns of the poles, and then the residual.
        """
        r = len(Y)
        mixed = self._multiply_direction_columns(Y, stack)
        products = as_real(stack) @ as_real(stack).T
        H = self._join_blocks(Y, products[:r, :r], mixed[:, :r], self._project(stack[:r]))
        return H, np.concatenate([products[:r, r], mixed[:, r]])

    def _form_without_columns(self, coords: Coordinates, Y: Array) -> tuple[Array, Array]:
        """Form the same equations without the columns of the poles either."""
        seen = self.apply_left_adjoint(Y[:, :, None])[:, :, 0]
        right = self.grid.samples.right
        found = multiply_pole_columns(
            coords, Y, seen, self.states, right, self._basis, self.residual
        )
        Y = Y * coords.row_units[:, None, None]
        mixed = (found.directions * np.tile(coords.row_units, len(right))).T
        spanned = found.basis if self._root is None else found.basis @ self._root.T
        of_directions = self._multiply_direction_columns(Y, self.residual[None])[:, 0]
        return self._join_blocks(Y, found.poles, mixed, spanned), np.r_[
            found.residual, of_directions
        ]

    def _multiply_direction_columns(self, Y: Array, stack: Array) -> Array:
        """Return the product of the column of each entry of B with each matrix of the stack."""
        samples = self.grid.samples
        if samples.gain is None:
            stack = self.apply_right_adjoint(stack)
        seen = as_real(Y if samples.gain is None else Y * samples.gain)
        by_output = seen.reshape(len(Y), len(self.residual), 1, -1).transpose(1, 2, 0, 3)
        products = by_output @ np.ascontiguousarray(stack).view(float).transpose(1, 2, 3, 0)
        return np.asarray(products.sum(axis=0).reshape(-1, len(stack)))

    def _join_blocks(self, Y: Array, poles: Array, mixed: Array, spanned: Array) -> Array:
        """Add the block of the entries of B to J'J, and take out what a change of C could make."""
        r = len(Y)
        samples = self.grid.samples
        if samples.gain is None:
            directions = _form_kronecker_gram(samples.right, Y)
        else:  # a scalar weight leaves the columns of B apart
            seen = as_real(Y * samples.gain)
            directions = np.kron(np.eye(len(samples.right)), seen @ seen.T)
        H = np.empty((r + len(directions),) * 2)
        H[:r, :r], H[r:, r:] = poles, directions
        H[r:, :r], H[:r, r:] = mixed, mixed.T
        within = np.concatenate([spanned, self._project_direction_columns(Y)])
        H.flat[:: len(H) + 1] *= 1 + _DEFINITE
        H -= within @ within.T
        return H


def compute_signals(form: InputNormal, samples: Samples) -> Array:
    """Sample the states, and then the direct inputs if D is free."""
    states = solve_shifted_in_place(form.A, samples.s, real_product(form.B, samples.right))
    return (
        states if samples.feed is None else np.concatenate([states, samples.feed * samples.right])
    )


def _form_kronecker_gram(W: Array, X: Array) -> Array:
    """Return the Gram matrix of all outer products of a row of W with a row of X."""
    p = len(W)
    count = len(X)
    flat = as_real(X)
    pairs = multiply_at_nodes(W.conj(), W.transpose(1, 0, 2))
    gram = np.zeros((p, count, p, count))
    for i, j in combinations_with_replacement(range(p), 2):
        if pairs[i, j].any():
            same = i == j > 0 and np.array_equal(pairs[i, i], pairs[0, 0])
            gram[i, :, j] = gram[0, :, 0] if same else flat @ as_real(X * pairs[i, j]).T
            gram[j, :, i] = gram[i, :, j].T
    return gram.reshape(p * count, p * count)


def _orthonormalize(signals: Array) -> tuple[Array, Array, float]:
    """Return an orthonormal basis, the matrix that gives it, and the growth of rounding errors.

    The method is the shifted Cholesky QR factorization (Fukaya and others, 2020).
    """
    flat = as_real(signals)
    if not len(flat):
        return signals, np.zeros((0, 0)), 0.0
    gram = flat @ flat.T
    change = _invert_cholesky(gram, _SHIFT)
    basis = change @ flat
    growth = largest(change * np.sqrt(gram.diagonal()))
    if growth > _ILL:
        second = _invert_cholesky(basis @ basis.T + _FADING * np.eye(len(flat)), 0.0)
        change, basis = second @ change, second @ basis
    return basis.view(complex).reshape(signals.shape), change, growth


def _invert_cholesky(gram: Array, shift: float) -> Array:
    """Invert the lower Cholesky factor, after a relative shift of the diagonal."""
    for factor in (1, 100, 1e4):
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += factor * shift * gram.diagonal() + TINY
        root, failed = la.lapack.dpotrf(shifted, lower=1)
        if not failed:
            return np.asarray(la.lapack.dtrtri(root, lower=1)[0])
    raise Breakdown("a least-squares problem is singular")
