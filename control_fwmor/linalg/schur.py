"""Systems in real Schur form: factor once, then solve for any shift by back-substitution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .base import Array, Breakdown
from .boundary import Verdict, judge
from .stiff import Basis, by_time_scales, in_basis
from .system import System, state_scales
from .triangular import block_eigenvalues, real_product, real_schur, resolved

_MODAL = 8  # states above which a block-diagonal A gets a formula of its own
_CHUNK = 2**20  # complex entries held at once while sampling a response


@dataclass(frozen=True, eq=False)
class Schur(System):
    """A system whose A is upper quasi-triangular with standard 2 by 2 blocks."""

    origin: tuple[Array, Basis] | None = None  # the matrix that was factored, and how

    @cached_property
    def verdict(self) -> Verdict:
        """Which poles lie on the stability boundary. Only `origin` has the full evidence."""
        A, basis = self.origin or (self.A, Basis.orthogonal(np.ones(self.n), np.eye(self.n)))
        return judge(self.A, A, basis, self.discrete, self.response)

    @cached_property
    def poles(self) -> Array:
        return block_eigenvalues(self.A)

    def response(self, points: Array) -> Array:
        """The transfer function at complex points, shaped (point, output, input)."""
        if self.p < self.m and not self._is_modal:
            return self.dual().response(points).transpose(0, 2, 1)
        values = np.zeros((len(points), self.p, self.m), complex)
        step = 256 if self._is_modal else max(256, _CHUNK // max(self.n * self.m, 1))
        for first in range(0, len(points) if self.n else 0, step):
            chunk = points[first : first + step]
            values[first : first + step] = self._dynamic(chunk).transpose(2, 0, 1)
        return values + self.D

    @cached_property
    def _is_modal(self) -> bool:
        """Whether A has many blocks, and nothing outside them."""
        inside = np.count_nonzero(self.A.diagonal()) + 2 * np.count_nonzero(self.A.diagonal(-1))
        return self.n > _MODAL and np.count_nonzero(self.A) == inside

    def _dynamic(self, points: Array) -> Array:
        A, B, C = self.A, self.B, self.C
        if not self._is_modal:
            return real_product(C, resolved(A, points, B[:, :, None]))
        # Each 2 by 2 block is inverted by its adjugate, all at once.
        i = np.flatnonzero(A.diagonal(-1))
        j, alone = i + 1, np.setdiff1d(np.arange(self.n), np.r_[i, i + 1])
        shifted = points - A.diagonal()[:, None]
        inverse = 1 / (shifted[i] * shifted[j] - (A[i, j] * A[j, i])[:, None])

        def through(rows: Array, columns: Array) -> Array:
            return np.asarray((C[:, None, rows] * B[columns].T).reshape(self.D.size, -1))

        total = real_product(through(i, j) * A[i, j] + through(j, i) * A[j, i], inverse)
        for k, values in (
            (i, shifted[j] * inverse),
            (j, shifted[i] * inverse),
            (alone, 1 / shifted[alone]),
        ):
            total += real_product(through(k, k), values)
        return total.reshape(self.p, self.m, -1)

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


def factor_with_basis(system: System, stiff: bool = True) -> tuple[Schur, Basis]:
    """Scale the states and bring A to Schur form, with care for slow poles if it may be `stiff`."""
    scale = state_scales(system)
    T, U = real_schur(system.scaled(scale).A)
    basis = Basis.orthogonal(scale, U)
    form, basis = by_time_scales(system, T, basis) if stiff else (in_basis(system, T, basis), basis)
    return Schur(form.A, form.B, form.C, system.D, system.discrete, (system.A, basis)), basis


def factor(system: System) -> Schur:
    """The same transfer function in Schur form."""
    return system if isinstance(system, Schur) else factor_with_basis(system)[0]
