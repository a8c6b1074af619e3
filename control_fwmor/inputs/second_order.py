"""A structure as its finite-element program states it: by mass, damping and stiffness."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.base import Array
from ..linalg.lu import is_singular
from ..linalg.sparse import SparsePencil
from .sparse_system import SparseSystem, has_no_response, ports, square


class SecondOrder(SparseSystem):
    """What `second_order` returns. A, B, C and E are those of the states (q, q')."""

    def __init__(self, M: Any, damping: Any, K: Any, B: Any, Cp: Any, Cv: Any, D: Any) -> None:
        self.M, self.K, self.dt = square(M, "M"), square(K, "K"), 0
        n = self.M.shape[0]
        absent = damping is None or (np.ndim(damping) == 0 and damping == 0)
        self.damping = sp.csc_array((n, n)) if absent else square(damping, "damping")
        for name, matrix in (("damping", self.damping), ("K", self.K)):
            if matrix.shape != (n, n):
                raise ValueError(f"{name} must be {n} by {n} like M; got shape {matrix.shape}")
        given = {name: C for name, C in (("Cp", Cp), ("Cv", Cv)) if C is not None}
        if not given:
            raise ValueError("give Cp for outputs of the positions, or Cv for the velocities")
        found = {name: ports(n, B, C, D, f"M {name}") for name, C in given.items()}
        self._forces, C, self.D = next(iter(found.values()))
        self.Cp, self.Cv = (found[name][1] if name in found else 0 * C for name in ("Cp", "Cv"))
        if self.Cp.shape != self.Cv.shape:
            raise ValueError(
                f"Cp and Cv must have one row per output each; got {len(C)} and {len(self.Cv)}"
            )
        self._algebraic = is_singular(self.M)
        if self._algebraic and has_no_response(self._pencil()):
            raise ValueError(
                "K + s damping + s^2 M is singular for every s, so the model has no response; "
                "remove the coordinates that have no mass, damping or stiffness"
            )

    def _pencil(self) -> SparsePencil:
        terms, Cv = (self.K, self.damping, self.M), self.Cv if self.Cv.any() else None
        return SparsePencil(terms, self._forces, self.Cp, self.D, False, Cv=Cv)

    @property
    def nstates(self) -> int:
        return 2 * len(self._forces)

    @cached_property
    def A(self) -> Any:
        eye = sp.eye_array(len(self._forces))
        return sp.block_array([[None, eye], [-self.K, -self.damping]], format="csc")

    @cached_property
    def E(self) -> Any:  # type: ignore[override]
        return sp.block_diag([sp.eye_array(len(self._forces)), self.M], format="csc")

    @cached_property
    def B(self) -> Array:  # type: ignore[override]
        return np.vstack([0 * self._forces, self._forces])

    @cached_property
    def C(self) -> Array:  # type: ignore[override]
        return np.hstack([self.Cp, self.Cv])


class Paired(NamedTuple):
    """A model with the states that may be positions first, and then their velocities."""

    order: Array
    A: Any
    E: Any


def paired(model: SparseSystem) -> Paired:
    """A position is a state whose equation sets its rate equal to one other state."""
    total, A = model.nstates, sp.csr_array(model.A)
    E = sp.eye_array(total, format="csr") if model.E is None else sp.csr_array(model.E)
    single = np.flatnonzero((np.diff(A.indptr) == 1) & ~model.B.any(axis=1))
    positions = single[A.data[A.indptr[single]] == E.diagonal()[single]]
    order = np.r_[positions, A.indices[A.indptr[positions]]]
    if not np.array_equal(np.sort(order), np.arange(total)):
        return Paired(np.arange(total), A, E)
    return Paired(order, A[order][:, order], E[order][:, order])


def as_structure(model: SparseSystem) -> SparseSystem:
    """The same model in second order, if its states are positions and their velocities."""
    n, odd = divmod(model.nstates, 2)
    if isinstance(model, SecondOrder) or odd or model.dt:
        return model
    order, A, E = paired(model)
    if model.B[order[:n]].any() or A[:n, :n].nnz or E[:n, n:].nnz or E[n:, :n].nnz:
        return model
    if (A[:n, n:] != E[:n, :n]).nnz or (model._algebraic and is_singular(E[:n, :n])):
        return model
    Cp, Cv = np.hsplit(model.C[:, order], 2)
    return SecondOrder(E[n:, n:], -A[n:, n:], -A[n:, :n], model.B[order[n:]], Cp, Cv, model.D)


def second_order(
    M: Any, damping: Any, K: Any, B: Any, Cp: Any = None, Cv: Any = None, D: Any = None
) -> SparseSystem:
    """The model ``M q'' + damping q' + K q = B u``, ``y = Cp q + Cv q' + D u``.

    It is factored at the size of `K`, and projected in a way that keeps a structure stable.

    Parameters
    ----------
    M, damping, K : (n, n) sparse or dense matrices
        `M` may be singular, and `K` too, as for a free structure. `damping` may be None, but an
        undamped mode is a pole on the stability boundary, which a reducer keeps.
    B : (n, m) matrix, or a vector for one input
    Cp, Cv : (p, n) matrices, or vectors for one output
        At least one is needed.
    D : (p, m) matrix, optional

    Returns
    -------
    SparseSystem
        With 2 n states, and the further attributes `M`, `damping`, `K`, `Cp` and `Cv`.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> K = 1e6 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(500, 500))
    >>> force = np.eye(1, 500, 99).ravel()
    >>> chain = fw.second_order(sp.eye_array(500), 1e-3 * K, K, force, Cp=force)
    >>> rsys = fw.fwh2red(chain, 6, fw.bandpass(5, 15))
    >>> print(np.sort(rsys.poles().imag)[3:5].round(2))
    [ 6.27 12.54]
    """
    return SecondOrder(M, damping, K, B, Cp, Cv, D)
