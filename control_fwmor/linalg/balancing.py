"""Square-root balancing on Cholesky factors, and the projections that follow from it."""

import numpy as np
import scipy.linalg as la

from . import slicot
from .base import Array, finite, largest
from .schur import Schur
from .sylvester import Pencil
from .system import System
from .threads import threads_for

_NEGLIGIBLE = 1e-20  # rows and columns of R'S below this share cannot change its SVD


def gramian_factor(model: Schur, weight: Schur | None = None) -> Array:
    """The model's rows of the triangular factor of the Gramian of `model @ weight`."""
    series = model if weight is None else model @ weight
    return slicot.lyapunov_factor(series.A, series.B, model.discrete)[: model.n]


def project(model: Pencil, V: Array, W: Array) -> System:
    """The oblique projection (W'AV, W'B, CV, D), for W'EV = I."""
    A = finite(W.T @ (model.A @ V), "a projected model")
    return System(A, W.T @ model.B, model.C @ V, model.D, model.discrete)


def project_matching_dc(model: Schur, V: Array, W: Array) -> System:
    """Singular perturbation: project the resolvent at zero frequency, not A itself."""
    dc, r = float(model.discrete), V.shape[1]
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
        # Without cancellation R'S would have this size, so its rounding errors scale with it.
        self._noise = float(np.linalg.norm(S, axis=1) @ np.linalg.norm(R, axis=1))
        product = finite(R.T @ S, "the product of the Gramians")
        matters = abs(product) > _NEGLIGIBLE * largest(product)
        rows, columns = matters.any(axis=1), matters.any(axis=0)
        self._S, self._R = S[:, columns], R[:, rows]
        self._U, values, self._Vt = _svd(product[np.ix_(rows, columns)])
        self.hsv = np.r_[values, np.zeros(model.n)][: model.n]

    @classmethod
    def of(cls, model: Schur, Wi: Schur | None = None, Wo: Schur | None = None) -> "Balancing":
        """Enns' balancing, which without weights is Moore's."""
        R = gramian_factor(model.dual(), None if Wo is None else Wo.dual())
        return cls(model, gramian_factor(model, Wi), model.from_dual(R))

    def rank(self, tol: float = 1e-13) -> int:
        """How many values stand clear of rounding errors."""
        return int(np.sum(self.hsv > tol * self._noise))

    def bases(self, order: int) -> tuple[Array, Array]:
        """V and W with W'V = I that keep the leading balanced states."""
        root = np.sqrt(self.hsv[:order])
        V, W = self._S @ self._Vt[:order].T / root, self._R @ self._U[:, :order] / root
        return V, np.linalg.solve(W.T @ V, W.T).T

    def truncated(self, order: int) -> System:
        return project(self.model, *self.bases(order))


def _svd(M: Array) -> tuple[Array, Array, Array]:
    if not M.size:
        return M, np.zeros(0), M
    with threads_for(min(M.shape)):
        try:
            U, values, Vt = la.svd(M, full_matrices=False, check_finite=False)
        except la.LinAlgError:
            U, values, Vt = la.svd(M, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt
