"""Real quasi-triangular matrices: the Schur form, its eigenvalues, and shifted solves."""

import math
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .base import Array, Breakdown, require_finite
from .threads import threads_for

CACHED = 2**14  # complex entries of a temporary that stays in the processor's cache
_UNBLOCKED = 100  # rows up to which LAPACK needs no more than its least workspace
_FEW = 12  # shifts up to which a factorization for each beats the loop over the blocks
_LEAF = 12  # rows solved one block at a time; larger ranges are halved around one product


def real_schur(A: Array) -> tuple[Array, Array]:
    """Return a quasi-triangular T and an orthogonal U with A = U T U'."""
    if len(A) == 0:
        return A, A
    A = require_finite(A, "a state matrix")
    if len(A) <= _UNBLOCKED:
        T, *_, U, _, failed = la.lapack.dgees(lambda *_: None, A)
        if failed:
            raise Breakdown("the poles of a matrix cannot be computed")
    else:
        with threads_for(len(A)):
            T, U = la.schur(A, check_finite=False)
    return np.ascontiguousarray(T), U


def reorder_schur(T: Array, leading: Array) -> tuple[Array, Array]:
    """Move the marked eigenvalues to the front, by the rotation that is also returned."""
    T, Q, *_, failed = la.lapack.dtrsen(leading, T, np.eye(len(T)), job="N")
    if failed:
        raise Breakdown("two groups of poles lie too close together to be separated")
    return np.ascontiguousarray(T), Q


def flip_transpose(T: Array) -> Array:
    """Return the transpose with its rows and columns in reverse order, which is upper triangular
    again.
    """
    return np.ascontiguousarray(T.T[::-1, ::-1])


def block_eigenvalues(T: Array) -> Array:
    """Return the eigenvalues of a standard real Schur form.

    Of a pair, the upper one comes first.
    """
    values = np.diag(T).astype(complex)
    first = np.flatnonzero(np.diag(T, -1))
    w = np.sqrt(abs(T[first, first + 1])) * np.sqrt(abs(T[first + 1, first]))
    values[first] += 1j * w
    values[first + 1] -= 1j * w
    return values


def as_real(X: Array) -> Array:
    """View a complex array as a real matrix with the same first axis. It is seldom copied."""
    return np.ascontiguousarray(X).view(float).reshape(len(X), 2 * math.prod(X.shape[1:]))


def real_product(M: Array, X: Array) -> Array:
    """Multiply a complex X by a real M along its first axis, at half the usual cost."""
    if X.strides[0] < 0:  # as after a transposed solve; reversing M spares a copy of X
        M, X = M[:, ::-1].copy(), X[::-1]
    return (M @ as_real(X)).view(complex).reshape(len(M), *X.shape[1:])


def triangular_product(T: Array, X: Array) -> Array:
    """Multiply X by a quasi-triangular T along its first axis, without most of T's zeros."""
    if len(T) <= _UNBLOCKED:
        return np.tensordot(T, X, 1)
    k = middle_of(T)
    upper = triangular_product(T[:k, :k], X[:k]) + np.tensordot(T[:k, k:], X[k:], 1)
    return np.concatenate([upper, triangular_product(T[k:, k:], X[k:])])


def square_triangular(T: Array) -> Array:
    """Return T T for a quasi-triangular T, at a third of the usual cost."""
    if len(T) <= _UNBLOCKED:
        return np.asarray(T @ T)
    k = middle_of(T)
    square = np.zeros_like(T)
    square[:k, :k] = square_triangular(T[:k, :k])
    square[k:, k:] = square_triangular(T[k:, k:])
    square[:k, k:] = T[:k] @ T[:, k:]
    return square


def multiply_at_nodes(X: Array, Y: Array) -> Array:
    """Return the matrix product at each index of the last axis. Leading axes broadcast."""
    total = X[..., :, 0, None, :] * Y[..., None, 0, :, :]
    for k in range(1, X.shape[-2]):
        total += X[..., :, k, None, :] * Y[..., None, k, :, :]
    return np.asarray(total)


def solve_shifted_in_place(T: Array, shifts: Array, X: Array) -> Array:
    """Overwrite X[..., k] with (shifts[k] I - T)^-1 X[..., k], for all k at once.

    `T` is real and upper quasi-triangular; `X` is complex and C-contiguous.
    """
    if X.size:
        _solve_rows(T, shifts, X, as_real(X))
    return X


def solve_shifted(T: Array, shifts: Array, X: Array, transposed: bool = False) -> Array:
    """Return (shift I - T)^-1 X, or the same with T'. The last axis of X is that of the shifts."""
    if transposed:
        return solve_shifted(flip_transpose(T), shifts, X[::-1])[::-1]
    work = np.empty((*X.shape[:-1], len(shifts)), complex)
    work[:] = X
    return solve_shifted_in_place(T, shifts, work)


def _solve_rows(T: Array, shifts: Array, X: Array, flat: Array) -> None:
    if len(T) <= _LEAF or (X.size <= CACHED and _is_block_diagonal(T)):
        _solve_leaf(T, shifts, X, flat)
        return
    k = middle_of(T)
    _solve_rows(T[k:, k:], shifts, X[k:], flat[k:])
    if T[0, -1] or T[:k, k:].any():  # modal models have no coupling
        flat[:k] += T[:k, k:] @ flat[k:]
    _solve_rows(T[:k, :k], shifts, X[:k], flat[:k])


def middle_of(T: Array) -> int:
    """Return a row near the middle at which a diagonal block begins."""
    k = len(T) // 2
    return k + bool(T[k, k - 1])


def _is_block_diagonal(T: Array) -> bool:
    if len(T) > 2 and T[0, -1]:
        return False
    paired = T.diagonal(-1) != 0
    inside = (T.diagonal(), paired, T.diagonal(1)[paired])
    return bool(np.count_nonzero(T) == sum(map(np.count_nonzero, inside)))


class _Pairing(NamedTuple):
    """The diagonal blocks of a quasi-triangular matrix."""

    spans: list[tuple[int, int]]  # from the last block to the first
    starts: Array
    block: Array  # that each row is in
    rows: Array
    partner: Array  # the other row of that block, or else the row itself
    single: Array  # the rows that have no other


@lru_cache(maxsize=1024)
def _find_blocks(below: bytes) -> _Pairing:
    """Find the diagonal blocks, from whether each entry below the diagonal is nonzero."""
    second = np.array([False, *below], bool)
    rows = np.arange(len(second))
    block = np.cumsum(~second) - 1
    starts = rows[~second]
    partner = rows - second + np.roll(second, -1)
    spans = list(pairwise([*starts.tolist(), len(rows)]))[::-1]
    return _Pairing(spans, starts, block, rows, partner, np.flatnonzero(partner == rows))


def _solve_leaf(T: Array, shifts: Array, X: Array, flat: Array) -> None:
    if len(shifts) <= _FEW and len(T) <= _LEAF:
        with suppress(np.linalg.LinAlgError):  # at a pole, the other way gives inf
            columns = X.reshape(len(T), -1, len(shifts))
            shifted = shifts[:, None, None] * np.eye(len(T)) - T
            columns[:] = np.linalg.solve(shifted, columns.transpose(2, 0, 1)).transpose(1, 2, 0)
            return
    spans, starts, block, rows, partner, single = _find_blocks((T.diagonal(-1) != 0).tobytes())
    # The inverse of a diagonal block takes each row times `own`, plus its partner times `other`.
    gaps = shifts - T.diagonal()[:, None]
    corners = T[rows, partner, None]
    own = gaps.take(partner, 0)
    own[single], corners[single] = 1, 0
    products = (corners * corners.take(partner, 0)).take(starts, 0)
    inverse = np.reciprocal(gaps.take(starts, 0) * own.take(starts, 0) - products).take(block, 0)
    shape = (len(T), *(1,) * (X.ndim - 2), len(shifts))
    own, other = (own * inverse).reshape(shape), (corners * inverse).reshape(shape)
    if _is_block_diagonal(T):
        crossed = other * X.take(partner, 0)
        X *= own
        X += crossed
        return
    for i, end in spans:
        if end < len(T):
            flat[i:end] += T[i:end, end:] @ flat[end:]
        part = X[i:end]
        if end - i == 1:
            part *= own[i]
        else:
            crossed = other[i:end] * part[::-1]
            part *= own[i:end]
            part += crossed
