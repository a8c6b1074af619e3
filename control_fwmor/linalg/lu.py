"""Sparse factorizations, by rslab where it is installed and pays, and else by SuperLU."""

import importlib
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import cg, splu

from .base import Array, Breakdown, finite, largest, probe

_SINGULAR = 1e13  # condition number, after scaling, from which a matrix counts as singular
_SYMMETRIC = 1e-14  # share of an entry by which assembly can leave it unequal to its mirror
_CG = 1e-11, 150  # tolerance and steps within which conjugate gradients solve with a mass matrix
_WORTH_RSLAB = 30_000  # entries from which its ordering pays for itself
_BACKWARD = 1e-12  # relative residual beyond which its pivots, fixed in advance, have failed
_THIN = 15  # entries per row up to which a mesh is flat, and narrow panels suit both solvers
_ON_THE_DIAGONAL: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}

Solver = tuple[Callable[[Array, bool], Array], int]  # and the entries of its factors


class Orderings(dict[tuple[int, bool], Any]):
    """Those of the matrices that a model has had. They stay behind when it is sent elsewhere."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Orderings, ()


class Factorization:
    """Solves with a matrix and with its transpose."""

    def __init__(self, M: Any, orderings: Orderings | None = None) -> None:
        M = sp.csc_array(M)
        M = sp.csc_array((M.data, M.indices.astype(np.intc), M.indptr.astype(np.intc)), M.shape)
        pattern = M.astype(bool)
        mesh = pattern.multiply(pattern.T).nnz >= 0.9 * M.nnz and bool(M.diagonal().all())
        fast = _rslab(M, Orderings() if orderings is None else orderings) if mesh else None
        self._solve, entries = fast or _superlu(M, mesh)
        self._real, self.nbytes = not np.iscomplexobj(M.data), entries * (M.data.itemsize + 4)

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if self._real and np.iscomplexobj(rhs):
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        solved = self._solve(np.asarray(rhs, float if self._real else complex), transposed)
        return finite(solved, "a sparse solve")


def _is_flat(M: sp.csc_array) -> bool:
    return bool(M.nnz <= _THIN * M.shape[0])


def _superlu(M: sp.csc_array, mesh: bool) -> Solver:
    """Relaxed supernodes, which are the default, can cost a hundred times the time on a mesh."""
    # Minimum degree on M + M' halves the fill, provided the pivots can stay on the diagonal.
    options = _ON_THE_DIAGONAL if mesh else {}
    try:
        lu = splu(M, relax=1, panel_size=4 if _is_flat(M) else None, **options)
    except RuntimeError as failure:
        raise Breakdown("a shifted sparse matrix is singular") from failure
    return lambda rhs, transposed: lu.solve(rhs, "NT"[transposed]), lu.nnz


@cache
def _library() -> Any:
    with suppress(ImportError):
        return importlib.import_module("rslab")


def _rslab(M: sp.csc_array, orderings: Orderings) -> Solver | None:
    """LDL' for a symmetric matrix, real or complex, and LU otherwise. None if it will not do."""
    if M.nnz < _WORTH_RSLAB or (rslab := _library()) is None:
        return None
    matrix, symmetric = sp.csc_matrix(M).sorted_indices(), is_symmetric(M)
    key = zlib.crc32(matrix.indices, zlib.crc32(matrix.indptr)), symmetric
    try:
        if key not in orderings:  # from the pattern alone, so that it is the same whoever asks
            ones = sp.csc_matrix((np.ones(M.nnz), matrix.indices, matrix.indptr), M.shape)
            path, narrow = "ldlt" if symmetric else "lu", {"nemin": 4} if _is_flat(M) else {}
            orderings[key] = rslab.analyze(ones, path=path, threads=1, **narrow)
        factors = orderings[key].factor(matrix, threads=1)
    except (RuntimeError, ValueError):
        return None

    def solve(rhs: Array, transposed: bool) -> Array:
        columns = rhs.reshape(len(rhs), -1)
        if symmetric or not transposed:
            return np.asarray(factors.solve_many(np.ascontiguousarray(columns))).reshape(rhs.shape)
        solved = [factors.solve_transpose(np.ascontiguousarray(one)) for one in columns.T]
        return np.column_stack(solved).reshape(rhs.shape)

    b = probe(M.shape[0]).astype(M.dtype)
    x = solve(b, False)
    sound = largest(M @ x - b) <= _BACKWARD * largest(abs(M) @ abs(x))
    return (solve, factors.factor_nnz) if sound else None


def is_symmetric(M: Any) -> bool:
    """To rounding, in the units that the diagonal sets."""
    gaps, size = sp.coo_array(M - M.T), np.sqrt(abs(M.diagonal()))
    return bool(np.all(abs(gaps.data) <= _SYMMETRIC * size[gaps.row] * size[gaps.col]))


def is_singular(M: Any) -> bool:
    """Whether M is singular to working precision, whatever the units of its rows and columns."""
    if _is_plain_mass(M):
        return False
    if structural_rank(sp.csr_matrix(M)) < M.shape[0]:
        return True
    for axis in (1, 0):
        scale = sp.diags_array(1 / sums(M, axis))
        M = scale @ M if axis else M @ scale
    try:
        lu = Factorization(M)
        x = lu.solve(probe(M.shape[0]))
        return bool(np.linalg.norm(lu.solve(x / np.linalg.norm(x), transposed=True)) > _SINGULAR)
    except Breakdown:
        return True


def _is_plain_mass(M: Any) -> bool:
    """A few products show a usual mass matrix to be regular, where an LU could take minutes."""
    if not (np.all(M.diagonal() > 0) and is_symmetric(M)):
        return False
    scale, b = sp.diags_array(M.diagonal() ** -0.5), probe(M.shape[0])[:, 0]
    M = sp.csr_array(scale @ M @ scale)
    with np.errstate(all="ignore"):
        x, failed = cg(M, b, rtol=_CG[0], maxiter=_CG[1])
    return not failed and largest(x) < np.sqrt(_SINGULAR)


def sums(M: Any, axis: int) -> Array:
    return np.asarray(abs(M).sum(axis=axis)).ravel()
