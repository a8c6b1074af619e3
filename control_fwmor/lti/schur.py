"""Systems in real Schur form: factor once, then solve for any shift by back-substitution.

With A = V T W' and T quasi-triangular, the response is C V (sI - T)^-1 W'B + D. That takes O(n^2)
for each point, where a new factorization would take O(n^3) (Laub, 1981).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..linalg.base import Array, Breakdown
from ..linalg.triangular import block_eigenvalues, real_product, real_schur, solve_shifted
from .boundary import Verdict, judge
from .modal import Modal, natural_sizes
from .stiff import Basis, change_basis, factor_by_time_scales
from .system import System, find_state_scales

_MODAL, _MANY = 100, 6  # states, and points for each, from which an eigendecomposition pays
_AGREE = 1e-11  # share of the response to which poles and residues must give it
_CANCELLED = 30  # times its rounding errors by which their sum may be off
_CHECKED = 37  # one in so many of the other points is solved for all the same
_CHUNK = 2**19  # complex entries held at once while sampling a response
_RESIDUES = 2**23  # entries of all residues together, at most


@dataclass(frozen=True, eq=False)
class Schur(System):
    """A system whose A is upper quasi-triangular with standard 2 by 2 blocks."""

    origin: tuple[System, Basis] | None = None  # the system that was factored, and how

    @cached_property
    def verdict(self) -> Verdict:
        """Which poles lie on the stability boundary. Only `origin` has the full evidence."""
        given, basis = self.origin or (self, Basis.orthogonal(np.ones(self.n), np.eye(self.n)))
        return judge(self.A, given, basis, self.response)

    @cached_property
    def poles(self) -> Array:
        return block_eigenvalues(self.A)

    def response(self, points: Array, tol: float = _AGREE) -> Array:
        """Return the transfer function at complex points, shaped (point, output, input).

        Many points are served from poles and residues, where those are right to the share `tol`.
        """
        if len(points) > _MANY * self.n and (one := self.on_each_channel):
            return np.asarray(one.response(points, tol) * np.eye(self.m))
        if not (len(points) > _MANY * self.n and self.modal):
            return self._solve_at(points)
        values, noise = self.modal.response(points)
        allowed = tol * natural_sizes(values)
        redone = ~np.all(_CANCELLED * noise <= allowed, axis=(1, 2))
        checked = np.flatnonzero(~redone)[::_CHECKED]
        exact = self._solve_at(points[np.r_[checked, np.flatnonzero(redone)]])
        if not np.all(abs(exact[: len(checked)] - values[checked]) <= allowed[checked]):
            return self._solve_at(points)
        values[redone] = exact[len(checked) :]
        return values

    @cached_property
    def on_each_channel(self) -> "Schur | None":
        """The system of which this one is `repeat_on_channels`, as most weights are."""
        if not (1 < self.m == self.p and self.n % self.m == 0):
            return None
        k = self.n // self.m
        one = Schur(self.A[:k, :k], self.B[:k, :1], self.C[:1, :k], self.D[:1, :1], self.discrete)
        copies = one.repeat_on_channels(self.m)
        same = (np.array_equal(getattr(self, M), getattr(copies, M)) for M in "DCBA")
        return one if all(same) else None

    @cached_property
    def modal(self) -> Modal | None:
        """None where it does not pay, or does not exist."""
        if self.n < max(_MODAL, self.m, self.p) or self.n * self.D.size > _RESIDUES:
            return None
        negated, G, G_inverse = self._triangular
        form = System(-negated, G_inverse @ self.B, self.C @ G, self.D, self.discrete)
        return Modal.of(form, self.poles)

    def _solve_at(self, points: Array) -> Array:
        if self.p < self.m:
            return self.dual()._solve_at(points).transpose(0, 2, 1)
        values = np.zeros((len(points), self.p, self.m), complex)
        step = max(256, _CHUNK // max(self.n * self.m, 1))
        for first in range(0, len(points) if self.n else 0, step):
            chunk = points[first : first + step]
            X = solve_shifted(self.A, chunk, self.B[:, :, None])
            values[first : first + step] = real_product(self.C, X).transpose(2, 0, 1)
        return values + self.D

    def solve(self, shift: complex, rhs: Array) -> Array:
        """Return (shift I - A)^-1 rhs, in O(n^2) per column."""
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
        b = self.A[first, first + 1]
        w = self.poles[first].imag
        diagonal = np.ones(self.n, complex)
        beside = np.zeros(self.n - 1, complex)
        diagonal[first] = diagonal[first + 1] = b / np.hypot(b, w)
        beside[first] = 1j * w / np.hypot(b, w)
        G = sp.csr_array(sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]))
        G_inverse = sp.csr_array(G.conj())
        return np.asfortranarray((-G_inverse @ self.A) @ G), G, G_inverse


def factor_with_basis(system: System, stiff: bool = True) -> tuple[Schur, Basis]:
    """Scale the states and bring A to Schur form, with care for slow poles if it may be `stiff`."""
    scale = find_state_scales(system)
    T, U = real_schur(system.scale_states(scale).A)
    basis = Basis.orthogonal(scale, U)
    form, basis = (
        factor_by_time_scales(system, T, basis)
        if stiff
        else (change_basis(system, T, basis), basis)
    )
    return Schur(form.A, form.B, form.C, system.D, system.discrete, (system, basis)), basis


def factor(system: System) -> Schur:
    """Return the same transfer function in Schur form."""
    return system if isinstance(system, Schur) else factor_with_basis(system)[0]
