"""Systems in real Schur form: factor once, then solve for any shift by back-substitution."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .base import Array, Breakdown, finite
from .system import System, state_scales
from .threads import threads_for

_LEAF = 12  # rows solved one block at a time; larger ranges are halved around one product
_CHUNK = 2**20  # complex entries held at once while sampling a response


class Schur(System):
    """A system whose A is upper quasi-triangular with standard 2 by 2 blocks."""

    @cached_property
    def poles(self) -> Array:
        return block_eigenvalues(self.A)

    def response(self, points: Array) -> Array:
        """The transfer function at complex points, shaped (point, output, input)."""
        if self.p < self.m:
            return self.dual().response(points).transpose(0, 2, 1)
        values = np.zeros((len(points), self.p, self.m), complex)
        step = max(256, _CHUNK // max(self.n * self.m, 1))
        for first in range(0, len(points) if self.n else 0, step):
            chunk = points[first : first + step]
            X = np.empty((self.n, self.m, len(chunk)), complex)
            X[:] = self.B[:, :, None]
            values[first : first + step] = real_product(
                self.C, resolve(self.A, chunk, X)
            ).transpose(2, 0, 1)
        return values + self.D

    def solve(self, shift: complex, rhs: Array) -> Array:
        """(shift I - A)^-1 rhs, in O(n^2) per column."""
        negated, G, G_inverse = self._triangular
        np.fill_diagonal(negated, shift - self.poles)
        X, singular = la.lapack.ztrtrs(negated, G_inverse @ rhs)
        if singular:
            raise Breakdown("a shift coincides with a pole")
        return np.asarray(G @ X)

    @cached_property
    def _triangular(self) -> tuple[Array, sp.csr_array, sp.csr_array]:
        """-G* A G, triangular with `poles` in order, and the unitary G and G*."""
        first = np.flatnonzero(np.diag(self.A, -1))
        b, w = self.A[first, first + 1], self.poles[first].imag
        diagonal, beside = np.ones(self.n, complex), np.zeros(self.n - 1, complex)
        diagonal[first] = diagonal[first + 1] = b / np.hypot(b, w)
        beside[first] = 1j * w / np.hypot(b, w)
        G = sp.csr_array(sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]))
        G_inverse = sp.csr_array(G.conj())
        return np.asfortranarray((-G_inverse @ self.A) @ G), G, G_inverse


@dataclass(frozen=True, eq=False)
class Basis:
    """How new states z relate to old states x: x = scale (U z)."""

    scale: Array
    U: Array

    def right(self, V: Array) -> Array:
        """Columns of a trial space, in the old states."""
        return self.scale[:, None] * (self.U @ V)

    def left(self, W: Array) -> Array:
        """Columns of a test space, in the old states."""
        return (self.U @ W) / self.scale[:, None]


def real_schur(A: Array) -> tuple[Array, Array]:
    """T and orthogonal U with A = U T U'."""
    if len(A) == 0:
        return A, A
    with threads_for(len(A)):
        T, U = la.schur(finite(A, "a state matrix"), check_finite=False)
    return np.ascontiguousarray(T), U


def factor_with_basis(system: System) -> tuple[Schur, Basis]:
    """Scale the states and bring A to Schur form."""
    scale = state_scales(system)
    scaled = system.scaled(scale)
    T, U = real_schur(scaled.A)
    return Schur(T, U.T @ scaled.B, scaled.C @ U, system.D, system.discrete), Basis(scale, U)


def factor(system: System) -> Schur:
    """The same transfer function in Schur form."""
    return system if isinstance(system, Schur) else factor_with_basis(system)[0]


def block_eigenvalues(T: Array) -> Array:
    """Eigenvalues of a standard real Schur form; of a pair, the upper one comes first."""
    values = np.diag(T).astype(complex)
    first = np.flatnonzero(np.diag(T, -1))
    w = np.sqrt(abs(T[first, first + 1])) * np.sqrt(abs(T[first + 1, first]))
    values[first] += 1j * w
    values[first + 1] -= 1j * w
    return values


def as_real(X: Array) -> Array:
    """A complex array as a real matrix with the same first axis, without a copy if possible."""
    return np.ascontiguousarray(X).view(float).reshape(len(X), 2 * math.prod(X.shape[1:]))


def real_product(M: Array, X: Array) -> Array:
    """Real M times complex X along its first axis, at half the cost of a complex product."""
    return (M @ as_real(X)).view(complex).reshape(len(M), *X.shape[1:])


def resolve(T: Array, shifts: Array, X: Array) -> Array:
    """Overwrite X[..., k] with (shifts[k] I - T)^-1 X[..., k], for all k at once.

    `T` is real and upper quasi-triangular; `X` is complex and C-contiguous.
    """
    _resolve_rows(T, shifts, X, as_real(X), 0, len(T))
    return X


def _resolve_rows(T: Array, shifts: Array, X: Array, flat: Array, low: int, high: int) -> None:
    if high - low > _LEAF:
        middle = (low + high) // 2
        middle += bool(T[middle, middle - 1])
        _resolve_rows(T, shifts, X, flat, middle, high)
        if (coupling := T[low:middle, middle:high]).any():  # modal models have none
            flat[low:middle] += coupling @ flat[middle:high]
        _resolve_rows(T, shifts, X, flat, low, middle)
        return
    end = high
    while end > low:
        j = end - 1
        i = j - 1 if j > low and T[j, j - 1] else j
        if np.count_nonzero(T[i:end, end:high]):
            flat[i:end] += T[i:end, end:high] @ flat[end:high]
        if i == j:
            X[j] *= 1 / (shifts - T[j, j])
        else:
            upper, lower = shifts - T[i, i], shifts - T[j, j]
            inverse = 1 / (upper * lower - T[i, j] * T[j, i])
            top = lower * X[i] + T[i, j] * X[j]
            X[j] = (upper * X[j] + T[j, i] * X[i]) * inverse
            np.multiply(top, inverse, out=X[i])
        end = i
