"""The derivatives of the error in A and B, where C follows them by least squares.

The Jacobian is Kaufman's (1975): the derivative with C fixed,

    left C (sI - A)^-1 dA x = Y dA x,

less the part of it that a change of C could make too. It has a column for each pole, and with
several inputs one for each entry of B, which sets the input *directions*.
"""

import numpy as np

from ...linalg.base import Array
from ...linalg.triangular import (
    CACHED,
    as_real,
    flip_transpose,
    real_product,
    solve_shifted,
    solve_shifted_in_place,
)
from .coordinates import Coordinates
from .span import DEFINITE, Span, form_kronecker_gram


class Jacobian:
    """`Y` is shaped (r, p, node), and Y[k] is column k of left C (sI - A)^-1."""

    def __init__(self, span: Span, A: Array, C: Array, coords: Coordinates) -> None:
        self._span = span
        self._coords = coords
        self._has_directions = len(coords.lower) > len(A)
        left = span.samples.left
        seen = C.T[:, :, None] if left is None else real_product(C.T, left.transpose(1, 0, 2))
        self.Y = solve_shifted(A, span.samples.s, seen, transposed=True)

    def project(self) -> Array:
        """Return the part of each derivative that C could make too, shaped (z, coordinate)."""
        poles = self._span.project(self._form_pole_columns())
        if not self._has_directions:
            return poles.T
        return np.vstack([poles, self._project_direction_columns(self._scale_adjoint())]).T

    def form_normal_equations(self, residual: Array) -> tuple[Array, Array]:
        """Return J'J and J'residual."""
        span = self._span
        r = len(self.Y)
        stack = np.empty((r + 1, *residual.shape), complex)
        columns = self._form_pole_columns(stack[:r])
        stack[r] = residual
        if self._has_directions:
            return self._add_direction_columns(stack)
        within = span.solve(columns)
        spanned = real_product(within.reshape(-1, within.shape[2]), span.basis)
        columns -= span.samples.apply_left(spanned.reshape(r, -1, *span.basis.shape[1:]))
        products = as_real(stack) @ as_real(stack).T
        return products[:r, :r], products[:r, r]

    def _scale_adjoint(self) -> Array:
        """Return Y in the units of the entries of B."""
        return np.asarray(self.Y * self._coords.row_units[:, None, None])

    def _form_pole_columns(self, out: Array | None = None) -> Array:
        """Return Y dA x for each pole's coordinate. dA has entries in two rows at most."""
        X, Y, coords = self._span.signals, self.Y, self._coords
        shift, twist = coords.shift[:, None, None], coords.twist[:, None, None]
        first = shift * X[coords.rows] + twist * X[coords.columns]
        second = shift * X[coords.columns]
        target = self._span.samples.target
        found = np.empty((len(Y), *target.shape), complex) if out is None else out
        step = max(1, CACHED // target.size)
        for low in range(0, len(Y), step):
            k = slice(low, low + step)
            np.multiply(Y[coords.rows[k], :, None], first[k, None], out=found[k])
            found[k] += Y[coords.columns[k], :, None] * second[k, None]
        return found

    def _project_direction_columns(self, Y: Array) -> Array:
        """Return z for the derivative Y[k] right[j] in each entry of B."""
        span = self._span
        r, m, count = len(Y), len(span.samples.right), len(span.basis)
        seen = span.apply_left_adjoint(Y[:, :, None]).reshape(-1, Y.shape[-1])
        driven = span.apply_right_adjoint(span.basis[:, None]).reshape(count * m, -1)
        cross: Array = (as_real(seen) @ as_real(driven).T).reshape(r, -1, count, m)
        return span.from_products(cross.transpose(3, 0, 1, 2).reshape(m * r, -1))

    def _add_direction_columns(self, stack: Array) -> tuple[Array, Array]:
        """Form the normal equations with the entries of B, whose columns are never formed.

        `stack` has the columns of the poles, and then the residual.
        """
        Y = self._scale_adjoint()
        r = len(Y)
        samples = self._span.samples
        mixed = self._multiply_direction_columns(Y, stack)
        products = as_real(stack) @ as_real(stack).T
        if samples.gain is None:
            directions = form_kronecker_gram(samples.right, Y)
        else:  # a scalar weight leaves the columns of B apart
            seen = as_real(Y * samples.gain)
            directions = np.kron(np.eye(len(samples.right)), seen @ seen.T)
        H = np.empty((r + len(directions),) * 2)
        H[:r, :r], H[r:, r:] = products[:r, :r], directions
        H[r:, :r], H[:r, r:] = mixed[:, :r], mixed[:, :r].T

        # Take out what a change of C could make.
        within = np.concatenate([self._span.project(stack[:r]), self._project_direction_columns(Y)])
        H.flat[:: len(H) + 1] *= 1 + DEFINITE
        H -= within @ within.T
        return H, np.concatenate([products[:r, r], mixed[:, r]])

    def _multiply_direction_columns(self, Y: Array, stack: Array) -> Array:
        """Return the product of the column of each entry of B with each matrix of the stack."""
        samples = self._span.samples
        if samples.gain is None:
            stack = self._span.apply_right_adjoint(stack)
        seen = as_real(Y if samples.gain is None else Y * samples.gain)
        by_output = seen.reshape(len(Y), Y.shape[1], 1, -1).transpose(1, 2, 0, 3)
        products = by_output @ np.ascontiguousarray(stack).view(float).transpose(1, 2, 3, 0)
        return np.asarray(products.sum(axis=0).reshape(-1, len(stack)))


def correlate(span: Span, A: Array, C: Array, coords: Coordinates, residual: Array) -> Array:
    """Return J'residual without J, for a residual that is orthogonal to the model space.

    It takes one solve with the adjoint of A, which the residual drives through C'. Its states
    are in reverse order, which makes that matrix upper triangular.
    """
    samples = span.samples
    pulled = real_product(C.T[::-1], span.apply_left_adjoint(residual))
    adjoint = as_real(solve_shifted_in_place(flip_transpose(A), samples.s.conj(), pulled))
    in_A = (adjoint @ as_real(span.signals[: len(A)]).T)[::-1]
    in_B = (adjoint @ as_real(samples.right).T)[::-1]
    return np.asarray(coords.pull_back(in_A[None], in_B[None])[0])
