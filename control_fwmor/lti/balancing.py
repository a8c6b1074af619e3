"""Square-root balancing on Cholesky factors, and the projections that follow from it.

With the Gramians P = S S' and Q = R R', take the singular value decomposition R'S = U H Y'. The
Hankel singular values are the diagonal of H, and its first r give the bases

    V = S Y H^(-1/2),    W = R U H^(-1/2),    so that W'V = I.

The truncation is (W'A V, W'B, C V, D) (Tombs and Postlethwaite, 1987). For weights, P is the
model's block of the Gramian of G Wi, and Q that of Wo G (Enns, 1984).
"""

import numpy as np
import scipy.linalg as la

from ..linalg import slicot
from ..linalg.base import TINY, Array, largest, require_finite
from ..linalg.threads import threads_for
from ..linalg.triangular import as_real, real_product, solve_shifted_in_place
from . import frequency
from .schur import Schur
from .sylvester import Pencil
from .system import System
from .weights import Inverse, Product, Weight, Window

_NEGLIGIBLE = 1e-20  # rows and columns of R'S below this share cannot change its SVD
_WIDE = 1.5  # columns for each row, from which narrowing a factor costs less than it saves
_NODES = 8  # per panel, for a Gramian right to ten digits
_CHUNK = 2**19  # complex entries of sampled states that are held at once
_BLOCK = 24  # columns that a QR factorization takes at a time

Rule = tuple[Array, Array]  # frequencies, and their weights in an integral


def gramian_factor(model: Schur, weight: Schur | None = None) -> Array:
    """Return the model's rows of the triangular factor of the Gramian of `model @ weight`."""
    series = model if weight is None else model @ weight
    return slicot.lyapunov_factor(series.A, series.B, model.discrete)[: model.n]


def sampled_factor(model: Schur, weights: Array, points: Array) -> Array:
    """Return a factor of the sum of X X*, for X = (zI - A)^-1 B W at each point z."""
    seen = np.flatnonzero(weights.any(axis=(1, 2)))
    step = max(_NODES, _CHUNK // (model.n * weights.shape[2] + 1))
    R = np.zeros((model.n, model.n), order="F")
    for first in range(0, len(seen) if model.n else 0, step):
        k = seen[first : first + step]
        forces = real_product(model.B, weights[k].transpose(1, 2, 0) + 0j)
        X = as_real(solve_shifted_in_place(model.A, points[k], forces))
        with threads_for(model.n):  # R becomes the triangular factor of R stacked on X'
            R = la.lapack.dtpqrt(0, min(_BLOCK, model.n), R, X.T, overwrite_a=1, overwrite_b=1)[0]
    return R.T


def _taper(weight: Weight, points: Array) -> Array:
    """An inverse may grow where the other weight falls, and would have no Gramian on its own."""
    if not (isinstance(weight, Inverse) and weight.other):
        return weight.response(points)
    gains = np.linalg.norm(weight.other.response(points), axis=(1, 2), keepdims=True)
    return np.asarray(weight.response(points) * gains / (gains.max() + TINY))


def _make_resolving_rule(Wo: Weight, model: Schur, Wi: Weight, nodes: int = _NODES) -> Rule:
    product = Product(Wo, model, Wi)
    edges = frequency.partition(frequency.axis_poles(product), breaks=product.jumps)
    omega, q = frequency.nodes(edges[:-1], edges[1:], nodes, model.discrete)
    return omega.ravel(), q.ravel()


def project(model: Pencil, V: Array, W: Array) -> System:
    """Return the oblique projection (W'AV, W'B, CV, D), for W'EV = I."""
    A = require_finite(W.T @ (model.A @ V), "a projected model")
    return System(A, W.T @ model.B, model.C @ V, model.D, model.discrete)


def project_matching_dc(model: Schur, V: Array, W: Array) -> System:
    """Residualize, by projecting the resolvent at zero frequency in place of A itself."""
    dc = float(model.discrete)
    r = V.shape[1]
    solved = model.solve(dc, np.hstack([V, model.B])).real
    inner, outer = W.T @ solved, model.C @ solved
    inverse = np.linalg.inv(inner[:, :r])
    B = inverse @ inner[:, r:]
    D = model.D + outer[:, r:] - outer[:, :r] @ B
    return System(dc * np.eye(r) - inverse, B, outer[:, :r] @ inverse, D, model.discrete)


class Balancing:
    """Hankel singular values and truncations for the Gramians P = S S' and Q = R R'."""

    def __init__(self, model: Schur, S: Array, R: Array) -> None:
        self.model = model
        S = _narrow(S)
        R = _narrow(R)
        # Without cancellation R'S would have this size, so its rounding errors scale with it.
        self._noise = float(np.linalg.norm(S, axis=1) @ np.linalg.norm(R, axis=1))
        product = require_finite(R.T @ S, "the product of the Gramians")
        matters = abs(product) > _NEGLIGIBLE * largest(product)
        rows, columns = matters.any(axis=1), matters.any(axis=0)
        self._S, self._R = S[:, columns], R[:, rows]
        self._U, values, self._Vt = _svd(product[np.ix_(rows, columns)])
        self.hsv = np.r_[values, np.zeros(model.n)][: model.n]

    @classmethod
    def of(
        cls,
        model: Schur,
        Wi: Weight | None = None,
        Wo: Weight | None = None,
        rule: Rule | None = None,
    ) -> "Balancing":
        """Balance as Enns does.

        Without weights that is Moore's method, and with bands it is frequency-limited.

        The Gramian for a weight without matrices is an integral, by `rule` or by one that resolves.
        """
        dual = model.dual()
        if Wi and Wo and not (isinstance(Wi, Schur) and isinstance(Wo, Schur)):
            omega, q = rule or _make_resolving_rule(Wo, model, Wi)
            points = frequency.points(omega, model.discrete)
            root = np.sqrt(q)[:, None, None]
        if Wi is None or isinstance(Wi, Schur):
            S = gramian_factor(model, Wi)
        else:
            S = sampled_factor(model, root * _taper(Wi, points), points)
        if Wo is None or isinstance(Wo, Schur):
            R = gramian_factor(dual, Wo and Wo.dual())
        else:
            R = sampled_factor(dual, root * _taper(Wo, points).transpose(0, 2, 1), points)
        return cls(model, S, model.from_dual(R))

    @classmethod
    def within_band(cls, model: Schur, Wi: Weight, Wo: Weight) -> "Balancing | None":
        """Balance with a band on both sides, if it is on one and the other weight is constant.

        That leaves the error as it is, and gives far better truncations. They are only starts, so
        a rough rule will do.
        """
        if isinstance(Wi, Window) and isinstance(Wo, Schur) and not Wo.n:
            Wo = Window(Wi.jumps, model.p, model.discrete, scale=Wo.D)
        elif isinstance(Wo, Window) and isinstance(Wi, Schur) and not Wi.n:
            Wi = Window(Wo.jumps, model.m, model.discrete, scale=Wi.D)
        else:
            return None
        nodes = 1 + (_NODES - 1) // min(model.m, model.p)
        return cls.of(model, Wi, Wo, _make_resolving_rule(Wo, model, Wi, nodes))

    def rank(self, tol: float = 1e-13) -> int:
        """Count the values that stand clear of rounding errors."""
        return int(np.sum(self.hsv > tol * self._noise))

    def compute_bases(self, order: int) -> tuple[Array, Array]:
        """Return V and W with W'V = I that keep the leading balanced states."""
        root = np.sqrt(self.hsv[:order])
        V, W = self._S @ self._Vt[:order].T / root, self._R @ self._U[:, :order] / root
        return V, np.linalg.solve(W.T @ V, W.T).T

    def truncate(self, order: int) -> System:
        return project(self.model, *self.compute_bases(order))


def _narrow(S: Array) -> Array:
    """Return a square factor of the same Gramian, where a large weight has left a wide one."""
    return la.qr(S.T, mode="r")[0][: len(S)].T if S.shape[1] > _WIDE * len(S) > 0 else S


def _svd(M: Array) -> tuple[Array, Array, Array]:
    if not M.size:
        return M, np.zeros(0), M
    with threads_for(min(M.shape)):
        try:
            U, values, Vt = la.svd(M, full_matrices=False, check_finite=False)
        except la.LinAlgError:
            U, values, Vt = la.svd(M, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt
