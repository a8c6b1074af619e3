"""Variable projection: the best C for given A and B, and the derivatives of what remains.

Sampled matrices have the node as their last axis, and count as real vectors of twice the length.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array, Breakdown
from ..linalg.triangular import as_real, flipped, real_product, resolve
from .cascade import Cascade, Chart
from .quadrature import Grid

_SHIFT = 1e-14  # relative shift that lets the Cholesky factorization of any Gram matrix succeed
_DEFINITE = 1e-13  # the same where its entries are sums with more rounding errors
_ILL = 300  # growth in a Cholesky QR beyond which its result needs a second pass
_FADING = 1e-8  # shift of that pass, so that directions which rounding made up fade out


class Fit:
    """The linear least-squares solution for a cascade on a grid."""

    held = False  # whether a ceiling on the gain holds the solution back

    def __init__(self, cascade: Cascade, grid: Grid) -> None:
        self.cascade, self.grid = cascade, grid
        samples = grid.samples
        self.states = resolve(cascade.A, samples.s, real_product(cascade.B, samples.right))
        signals = self.states
        if samples.feed is not None:
            signals = np.concatenate([signals, samples.feed * samples.right])
        self._basis, self._change = _orthonormal(signals)
        self._left, self._root = samples.left, None
        if self._left is not None and len(signals):
            gram = _kronecker_gram(self._left.transpose(1, 0, 2), self._basis)
            self._root = _inverse_root(gram, _DEFINITE)
        self.residual, total = samples.target, 0.0
        for _ in range(2):  # the second pass removes the rounding errors of the first
            total = total + self._solve(self.residual[None])[0] @ self._change
            self.coefficients: Array = np.asarray(total)
            model = real_product(self.coefficients, signals)
            self.residual = samples.target - self.through_left(model)
        self.error = float(np.linalg.norm(as_real(self.residual)))
        if not np.isfinite(self.error):
            raise Breakdown("the error of a trial model is not finite")

    def through_left(self, X: Array) -> Array:
        return X if self._left is None else times(self._left, X)

    def against_left(self, X: Array) -> Array:
        return X if self._left is None else times(self._left.conj().transpose(1, 0, 2), X)

    def against_right(self, X: Array) -> Array:
        samples = self.grid.samples
        if samples.gain is not None:
            return np.asarray(X * samples.gain.conj())
        return times(X, samples.right.conj().transpose(1, 0, 2))

    def _solve(self, targets: Array) -> Array:
        """For each of several sampled matrices, its coefficients on the orthonormal signals."""
        pulled = self.against_left(targets)
        count, p = pulled.shape[:2]
        found = as_real(pulled.reshape(count * p, -1)) @ as_real(self._basis).T
        if self._root is not None:
            found = found.reshape(count, -1) @ self._root.T @ self._root
        return np.asarray(found.reshape(count, p, len(self._basis)))

    def from_orthonormal(self, z: Array) -> Array:
        """Coefficients from coordinates in which the weighted norm of a model is that of z."""
        return np.asarray(self._on_basis(z[None])[0] @ self._change)

    def to_orthonormal(self, slopes: Array) -> Array:
        """Derivatives in those coordinates, from derivatives in the coefficients."""
        flat = (slopes @ self._change.T).reshape(len(slopes), -1)
        return np.asarray(flat if self._root is None else flat @ self._root.T)

    def _on_basis(self, z: Array) -> Array:
        return (z if self._root is None else z @ self._root).reshape(len(z), -1, len(self._basis))

    def slopes_along(self, z: Array, chart: Chart) -> Array:
        """The derivatives of the model with C fixed, along the models with the coordinates z."""
        on_basis = self._on_basis(z)
        models = real_product(on_basis.reshape(-1, len(self._basis)), self._basis)
        models = self.through_left(models.reshape(*on_basis.shape[:2], *models.shape[1:]))
        seen = np.einsum("ian,kabn->kibn", self._outputs(), models.conj())
        in_A, in_B = (
            np.tensordot(seen, X, ([2, 3], [1, 2])).real
            for X in (self.states, self.grid.samples.right)
        )
        return chart.slopes(in_A, in_B)

    def _outputs(self) -> Array:
        """Y, of which Y[k] is column k of left C (sI - A)^-1."""
        A, samples = self.cascade.A, self.grid.samples
        C = self.coefficients[:, : len(A)]
        Y = np.empty((len(A), len(samples.target), len(samples.s)), complex)
        Y[:] = (
            C.T[::-1, :, None]
            if self._left is None
            else real_product(C.T[::-1], self._left.transpose(1, 0, 2))
        )
        return resolve(flipped(A), samples.s, Y)[::-1]

    def normal_equations(self, chart: Chart) -> tuple[Array, Array]:
        """J'J and J'residual. J is Kaufman's: taken with C fixed, then projected off C's span."""
        r, X, Y = self.cascade.order, self.states, self._outputs()
        diagonal = Y[:, :, None] * X[:, None]
        columns = (chart.twist[:, None, None] * Y[chart.rows])[:, :, None] * X[chart.columns, None]
        columns += chart.shift[:, None, None, None] * (diagonal + diagonal[chart.partner])
        within = self._solve(columns)
        spanned = real_product(within.reshape(-1, within.shape[2]), self._basis)
        columns -= self.through_left(spanned.reshape(r, -1, *X.shape[1:]))
        stack = np.concatenate([columns, self.residual[None]])
        products = as_real(stack) @ as_real(stack).T
        if len(chart.lower) == r:
            return products[:r, :r], products[:r, r]
        return self._with_directions(Y * chart.row_units[:, None, None], stack, products)

    def _with_directions(self, Y: Array, stack: Array, products: Array) -> tuple[Array, Array]:
        """Add the columns Y[k] right[j] of B's entries. Their structure spares forming them."""
        r, right = len(Y), self.grid.samples.right
        m, count = len(right), len(self._basis)
        pulled = self.against_right(stack).transpose(2, 0, 1, 3).reshape(m * (r + 1), -1)
        mixed = (
            (as_real(pulled) @ as_real(Y).T)
            .reshape(m, r + 1, r)
            .transpose(0, 2, 1)
            .reshape(m * r, -1)
        )
        gram = _kronecker_gram(right, Y)
        seen = self.against_left(Y[:, :, None]).reshape(-1, Y.shape[-1])
        driven = self.against_right(self._basis[:, None]).reshape(count * m, -1)
        cross: Array = (as_real(seen) @ as_real(driven).T).reshape(r, -1, count, m)
        cross = cross.transpose(3, 0, 1, 2).reshape(m * r, -1)
        cross = cross if self._root is None else cross @ self._root.T
        block = gram - cross @ cross.T + np.diag(_DEFINITE * gram.diagonal())
        H = np.block([[products[:r, :r], mixed[:, :r].T], [mixed[:, :r], block]])
        return H, np.r_[products[:r, r], mixed[:, r]]


def times(X: Array, Y: Array) -> Array:
    """The matrix product at each node. Leading axes broadcast."""
    total = X[..., :, 0, None, :] * Y[..., None, 0, :, :]
    for k in range(1, X.shape[-2]):
        total += X[..., :, k, None, :] * Y[..., None, k, :, :]
    return np.asarray(total)


def _kronecker_gram(W: Array, X: Array) -> Array:
    """The Gram matrix of all outer products of a row of W with a row of X."""
    p, count, flat = len(W), len(X), as_real(X)
    pairs = times(W.conj(), W.transpose(1, 0, 2))
    gram = np.zeros((p, count, p, count))
    for i, j in combinations_with_replacement(range(p), 2):
        if pairs[i, j].any():
            same = i == j > 0 and np.array_equal(pairs[i, i], pairs[0, 0])
            gram[i, :, j] = gram[0, :, 0] if same else flat @ as_real(X * pairs[i, j]).T
            gram[j, :, i] = gram[i, :, j].T
    return gram.reshape(p * count, p * count)


def _orthonormal(signals: Array) -> tuple[Array, Array]:
    """basis = change @ signals, by shifted Cholesky QR."""
    flat = as_real(signals)
    if not len(flat):
        return signals, np.zeros((0, 0))
    gram = flat @ flat.T
    change = _inverse_root(gram, _SHIFT)
    basis = change @ flat
    if abs(change * np.sqrt(gram.diagonal())).max() > _ILL:
        second = _inverse_root(basis @ basis.T + _FADING * np.eye(len(flat)), 0.0)
        change, basis = second @ change, second @ basis
    return basis.view(complex).reshape(signals.shape), change


def _inverse_root(gram: Array, shift: float) -> Array:
    """The inverse of the lower Cholesky factor, after a relative shift of the diagonal."""
    for factor in (1, 100, 1e4):
        shifted = gram + np.diag(factor * shift * gram.diagonal() + TINY)
        root, failed = la.lapack.dpotrf(shifted, lower=1)
        if not failed:
            return np.asarray(la.lapack.dtrtri(root, lower=1)[0])
    raise Breakdown("a least-squares problem is singular")
