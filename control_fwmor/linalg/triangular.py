"""Real quasi-triangular matrices: the Schur form, its eigenvalues, and shifted solves."""

import math

import numpy as np
import scipy.linalg as la

from .base import Array, Breakdown, finite
from .threads import threads_for

_LEAF = 12  # rows solved one block at a time; larger ranges are halved around one product


def real_schur(A: Array) -> tuple[Array, Array]:
    """T and orthogonal U with A = U T U'."""
    if len(A) == 0:
        return A, A
    with threads_for(len(A)):
        T, U = la.schur(finite(A, "a state matrix"), check_finite=False)
    return np.ascontiguousarray(T), U


def reordered(T: Array, leading: Array) -> tuple[Array, Array]:
    """Move the marked eigenvalues to the front, by the rotation that is also returned."""
    T, Q, *_, failed = la.lapack.dtrsen(leading, T, np.eye(len(T)), job="N")
    if failed:
        raise Breakdown("two groups of poles lie too close together to be separated")
    return np.ascontiguousarray(T), Q


def flipped(T: Array) -> Array:
    """The transpose with its rows and columns in reverse order, which is upper triangular again."""
    return np.ascontiguousarray(T.T[::-1, ::-1])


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


def times(X: Array, Y: Array) -> Array:
    """The matrix product at each index of the last axis. Leading axes broadcast."""
    total = X[..., :, 0, None, :] * Y[..., None, 0, :, :]
    for k in range(1, X.shape[-2]):
        total += X[..., :, k, None, :] * Y[..., None, k, :, :]
    return np.asarray(total)


def resolve(T: Array, shifts: Array, X: Array) -> Array:
    """Overwrite X[..., k] with (shifts[k] I - T)^-1 X[..., k], for all k at once.

    `T` is real and upper quasi-triangular; `X` is complex and C-contiguous.
    """
    _resolve_rows(T, shifts, X, as_real(X), 0, len(T))
    return X


def resolved(T: Array, shifts: Array, X: Array, transposed: bool = False) -> Array:
    """(shift I - T)^-1 X, or the same with T', for an X whose last axis is that of the shifts."""
    if transposed:
        return resolved(flipped(T), shifts, X[::-1])[::-1]
    work = np.empty((*X.shape[:-1], len(shifts)), complex)
    work[:] = X
    return resolve(T, shifts, work)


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
            upper, lower, b, c = shifts - T[i, i], shifts - T[j, j], T[i, j], T[j, i]
            inverse, first, second = 1 / (upper * lower - b * c), X[i], X[j]
            from_first = first * (c * inverse)
            first *= lower * inverse
            first += second * (b * inverse)
            second *= upper * inverse
            second += from_first
        end = i
