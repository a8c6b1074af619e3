"""All models with given A and B, as a linear space of responses on a grid.

Such a model is left(s) C x(s), with the signals x(s) = (sI - A)^-1 B right(s). Sampled matrices
have the node as their last axis, and count as real vectors of twice the length. The *orthonormal
coordinates* z of a model are linear in C, and ||z|| is its weighted norm.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, Breakdown, largest
from ...linalg.triangular import as_real, multiply_at_nodes, real_product, solve_shifted_in_place
from ..thinning import thin_nodes
from .input_normal import InputNormal
from .table import Samples

DEFINITE = 1e-13  # relative shift that keeps a Gram matrix definite, if its entries are long sums
_SHIFT = 1e-14  # the same for the Gram matrix of the signals
_ILL = 300  # growth in a Cholesky QR beyond which its result needs a second pass
_FADING = 1e-8  # shift of the QR's second pass, so that directions which rounding made up fade out
_EVERYWHERE = 0.02  # share of the mean leverage that every node has


class Span:
    """
    Attributes
    ----------
    signals : (count, m, node) array
        The states x, and then the direct inputs if D is free.
    change : array
        Times the signals, it gives an orthonormal `basis`.
    growth : float
        How much `change` can magnify rounding errors.
    """

    def __init__(self, samples: Samples, signals: Array) -> None:
        self.samples = samples
        self.signals = signals
        self.change, self.growth, self._basis = _orthonormalize(signals)

        # A left weight couples the rows of C, so that a second transformation is needed.
        self._root = None
        if samples.left is not None and len(signals):
            gram = form_kronecker_gram(samples.left.transpose(1, 0, 2), self.basis)
            self._root = _invert_cholesky(gram, DEFINITE)

    @property
    def basis(self) -> Array:
        if self._basis is None:
            self._basis = real_product(self.change, self.signals)
        return self._basis

    def thin(self, count: int) -> "Span":
        """Return the same space on about `count` nodes, which lie where its models can be large."""
        flat = as_real(self.basis)
        squares = np.einsum("ij,ij->j", flat, flat).reshape(-1, len(self.samples.s), 2)
        leverage = squares.sum(axis=0) @ np.ones(2)
        # The root spreads the nodes more widely, as the derivatives of a model need.
        nodes, weights = thin_nodes(np.sqrt(leverage + _EVERYWHERE * leverage.mean()), count)
        roots = np.sqrt(weights)
        return Span(self.samples.select(nodes, roots), self.signals.take(nodes, -1) * roots)

    def apply_left_adjoint(self, X: Array) -> Array:
        left = self.samples.left
        return X if left is None else multiply_at_nodes(left.conj().transpose(1, 0, 2), X)

    def apply_right_adjoint(self, X: Array) -> Array:
        samples = self.samples
        if samples.gain is not None:
            return np.asarray(X * samples.gain.conj())
        return multiply_at_nodes(X, samples.right.conj().transpose(1, 0, 2))

    def solve(self, targets: Array) -> Array:
        """Fit each of the targets. Returns coefficients of the basis."""
        return self._to_basis(self.project(targets))

    def project(self, targets: Array) -> Array:
        """Project each target on the model space. Returns z, shaped (target, p * count)."""
        pulled = self.apply_left_adjoint(targets)
        count, p = pulled.shape[:2]
        rows = as_real(pulled.reshape(count * p, *pulled.shape[2:]))
        if self._basis is None:
            found = rows @ as_real(self.signals).T @ self.change.T
        else:
            found = rows @ as_real(self._basis).T
        return self.from_products(found.reshape(count, p * len(self.signals)))

    def from_products(self, products: Array) -> Array:
        """Return z, from rows of inner products with each output times each basis signal."""
        return np.asarray(products if self._root is None else products @ self._root.T)

    def from_orthonormal(self, z: Array) -> Array:
        """Return the coefficients that have the coordinates z, or a stack for several rows z."""
        found = self._to_basis(np.atleast_2d(z)) @ self.change
        return np.asarray(found if z.ndim == 2 else found[0])

    def to_orthonormal(self, slopes: Array) -> Array:
        """Turn derivatives in the coefficients, shaped (k, p, count), into derivatives in z."""
        return self.from_products((slopes @ self.change.T).reshape(len(slopes), -1))

    def _to_basis(self, z: Array) -> Array:
        samples = self.samples
        p = len(samples.target if samples.left is None else samples.left[0])
        return (z if self._root is None else z @ self._root).reshape(len(z), p, len(self.signals))


def compute_signals(form: InputNormal, samples: Samples) -> Array:
    """Sample the states, and then the direct inputs if D is free."""
    states = solve_shifted_in_place(form.A, samples.s, real_product(form.B, samples.right))
    return (
        states if samples.feed is None else np.concatenate([states, samples.feed * samples.right])
    )


def form_kronecker_gram(W: Array, X: Array) -> Array:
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


def _orthonormalize(signals: Array) -> tuple[Array, float, Array | None]:
    """Return the matrix that makes them orthonormal, and its growth of rounding errors.

    The method is the shifted Cholesky QR factorization (Fukaya and others, 2020). The basis itself
    is returned too if that needs a second pass. Otherwise most fits can do without it.
    """
    flat = as_real(signals)
    if not len(flat):
        return np.zeros((0, 0)), 0.0, signals
    gram = flat @ flat.T
    change = _invert_cholesky(gram, _SHIFT)
    growth = largest(change * np.sqrt(gram.diagonal()))
    if growth <= _ILL:
        return change, growth, None
    basis = change @ flat
    second = _invert_cholesky(basis @ basis.T + _FADING * np.eye(len(flat)), 0.0)
    return second @ change, growth, (second @ basis).view(complex).reshape(signals.shape)


def _invert_cholesky(gram: Array, shift: float) -> Array:
    """Invert the lower Cholesky factor, after a relative shift of the diagonal."""
    for factor in (1, 100, 1e4):
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += factor * shift * gram.diagonal() + TINY
        root, failed = la.lapack.dpotrf(shifted, lower=1)
        if not failed:
            return np.asarray(la.lapack.dtrtri(root, lower=1)[0])
    raise Breakdown("a least-squares problem is singular")
