"""A Schur form that keeps the slow poles of a stiff matrix accurate.

The QR algorithm errs by eps times the fastest pole, which can be all of a slow one. The inverse
of A has the slow poles as its largest, so they are taken from there, and the fast ones from A.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg as la

from .base import EPS, TINY, Array, Breakdown, finite, largest
from .triangular import block_eigenvalues, real_product, real_schur, reordered, resolved

_SLOW = 1e-3  # poles below this share of the largest entry are checked
_ACCURATE = 1e-10  # relative error of a solve that is not worth a second factorization
_LEAST_SHIFT = 1e-10  # share of the fastest pole; one inverse then serves twenty decades


@dataclass(frozen=True, eq=False)
class Basis:
    """How new states z relate to old states x: x = V z and z = W'x."""

    V: Array
    W: Array

    @classmethod
    def orthogonal(cls, scale: Array, U: Array) -> Self:
        return cls(scale[:, None] * U, U / scale[:, None])


def probe(n: int) -> Array:
    """A fixed column with a share of every mode."""
    return np.cos(np.arange(n) ** 2.0)[:, None]


def by_time_scales(A: Array, T: Array, basis: Basis, discrete: bool) -> tuple[Array, Basis]:
    """The Schur form T of A as it is, or a block diagonal one that is more accurate."""
    sizes = abs(block_eigenvalues(T))
    slow = sizes[(sizes > 0) & (sizes < _SLOW * largest(T))]
    if discrete or not len(slow):  # in discrete time, the entries of A hold no more than T does
        return T, basis
    points = np.exp(1j) * 10 ** np.unique(np.round(np.log10(slow)))
    try:
        lost = _lost(A, T, basis, points)
        if lost > _ACCURATE:
            better = _two_scales(A, T, basis)
            if _lost(A, *better, points) < lost / 2:
                return better
    except (Breakdown, np.linalg.LinAlgError):
        pass
    return T, basis


def _lost(A: Array, T: Array, basis: Basis, points: Array) -> float:
    """The relative error of shifted solves, beyond what the rounding of A's entries explains."""
    start = probe(len(T))
    x, y = resolved(T, points, start), resolved(T, points, start, transposed=True)
    size = np.linalg.norm(x, axis=0) + np.linalg.norm(y, axis=0)
    x, y = real_product(basis.V, x), real_product(basis.W, y)
    error = abs(np.sum(y * (basis.V @ start - points * x + real_product(A, x)), axis=0))
    noise = EPS * np.sum(abs(y) * (abs(A) @ abs(x)), axis=0)
    return largest(np.nan_to_num(np.maximum(error - noise, 0) / (size + TINY), nan=np.inf))


def _two_scales(A: Array, T: Array, basis: Basis) -> tuple[Array, Basis]:
    n, sizes = len(A), abs(block_eigenvalues(T))
    shift = 0.618 * max(sizes[sizes > 0].min(), _LEAST_SHIFT * sizes.max())
    scale = np.exp2(np.round(np.log2(np.linalg.norm(basis.V, axis=1))))
    inverse = np.linalg.inv(A * scale / scale[:, None] - shift * np.eye(n))
    inverse, _, _, again, _ = la.lapack.dgebal(finite(inverse, "an inverse"), scale=1, permute=0)
    S, U = real_schur(inverse)
    from_inverse = np.nan_to_num(abs(shift + 1 / block_eigenvalues(S)), nan=np.inf)
    cut = _cut(np.sort(from_inverse), np.sort(sizes), np.sqrt(shift * sizes.max()))
    S, slow = _part(S, Basis.orthogonal(scale * again, U), from_inverse < cut)
    T_fast, fast = _part(T, basis, sizes > cut)
    T_slow, turn = real_schur(shift * np.eye(len(S)) + np.linalg.inv(S))
    joined = Basis(np.hstack([fast.V, slow.V @ turn]), np.hstack([fast.W, slow.W @ turn]))
    return la.block_diag(T_fast, T_slow), joined


def _cut(slow: Array, fast: Array, best: float) -> float:
    """A size in a wide gap near `best`, with as many poles below it in both sorted lists."""
    below, above = np.maximum(slow, fast)[:-1], np.minimum(slow, fast)[1:]
    cuts = np.clip(best, below**0.9 * above**0.1, below**0.1 * above**0.9)
    cuts = np.where(below > 0, cuts, np.minimum(best, above / 2))
    distance = np.maximum(np.maximum(below / best, best / above), 1)
    scores = np.nan_to_num((1 - below / above) / distance, nan=0.0, neginf=0.0)
    if not scores.max() > 0:
        raise Breakdown("the poles have no gap")
    return float(cuts[np.argmax(scores)])


def _part(T: Array, basis: Basis, marked: Array) -> tuple[Array, Basis]:
    """The diagonal block with the marked eigenvalues, and its right and left invariant spaces."""
    T, Q = reordered(T, marked)
    k = int(marked.sum())
    X, scale, _ = la.lapack.dtrsyl(T[:k, :k], T[k:, k:], T[:k, k:], isgn=-1)
    return T[:k, :k], Basis(basis.V @ Q[:, :k], basis.W @ (Q[:, :k] + Q[:, k:] @ X.T / scale))
