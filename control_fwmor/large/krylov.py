"""A growing Galerkin projection of a sparse model, and how far its solves are from exact."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..linalg.base import EPS, TINY, Array, largest
from ..linalg.schur import Schur, factor_with_basis
from ..linalg.sparse import SparsePencil
from ..linalg.system import System
from ..linalg.triangular import real_product, resolve, resolved

_SKETCH = 96  # rows of the random map through which residuals are measured
_NEW = 1e-11  # share of a unit vector that must lie outside the space


@dataclass(frozen=True, eq=False)
class Projection:
    """A small model in Schur form. Its bases are Q V and Q W, for the Q of its `Space`."""

    model: Schur
    V: Array
    W: Array


class Space:
    """One orthonormal basis Q for right and left vectors, so that dissipation is preserved."""

    def __init__(self, model: SparsePencil) -> None:
        self.model, self.Q = model, np.zeros((model.n, 0))
        self._A = self._E = np.zeros((0, 0))
        rng = np.random.default_rng(0)
        entries = (
            rng.standard_normal(model.n),
            (rng.integers(_SKETCH, size=model.n), np.arange(model.n)),
        )
        self._sketch = sp.csr_array(entries, shape=(_SKETCH, model.n))

    @property
    def size(self) -> int:
        return int(self.Q.shape[1])

    def extend(self, X: Array) -> None:
        """Add the span of X, whose columns are no longer than 1."""
        Q = self.Q
        for threshold in (_NEW, 0.5):
            if not X.size:
                return
            X = X - Q @ (Q.T @ X)
            X, R = la.qr(X, mode="economic", overwrite_a=True, check_finite=False)
            U, strengths, _ = la.svd(R)
            X = X @ U[:, strengths > threshold]
        self._A, self._E = (
            np.block([[old, Q.T @ (M @ X)], [(M.T @ X).T @ Q, X.T @ (M @ X)]])
            for old, M in ((self._A, self.model.A), (self._E, self.model.E))
        )
        self.Q = np.hstack([Q, X])

    def project(self) -> Projection:
        model, inverse = self.model, np.linalg.inv(self._E)
        B, C = inverse @ (self.Q.T @ model.B), model.C @ self.Q
        small, basis = factor_with_basis(System(inverse @ self._A, B, C, model.D, model.discrete))
        return Projection(small, basis.V, inverse.T @ basis.W)

    def residuals(self, projection: Projection, points: Array) -> tuple[Array, Array]:
        """Sketches of B - (sE - A) V x(s) and of its dual, shaped (point, row, channel)."""
        found = []
        for large, small, basis in (
            (self.model, projection.model, projection.V),
            (self.model.dual(), projection.model.dual(), projection.W[:, ::-1]),
        ):
            X = resolved(small.A, points, small.B[:, :, None])
            sketched = ((self._sketch @ M) @ self.Q @ basis for M in (large.A, large.E))
            AX, EX = (real_product(M, X) for M in sketched)
            residual = (self._sketch @ large.B)[:, :, None] + AX - points * EX
            found.append(residual.transpose(2, 0, 1))
        return found[0], found[1]

    def noise(self, projection: Projection, points: Array) -> Array:
        """The likely change of the response if each entry of A is rounded anew."""
        small, Q = projection.model, self.Q
        x = resolved(small.A, points, small.B[:, :, None])
        y = resolved(small.A, points, small.C.T[:, :, None], transposed=True)
        x, y = (
            abs(real_product(Q, real_product(basis, z))) ** 2
            for basis, z in ((projection.V, x), (projection.W, y))
        )
        spread = (self.model.A.power(2) @ x.reshape(len(x), -1)).reshape(x.shape)
        return np.asarray(EPS * np.sqrt(y.T @ spread.transpose(2, 0, 1)))

    def pole_residuals(self, projection: Projection, poles: Array) -> Array:
        """How far each of some poles of the small model is from being one of the large model."""
        model, small = self.model, projection.model
        X = np.ones((small.n, len(poles)), complex)
        for _ in range(2):  # inverse iteration
            X = resolve(small.A, poles + 1e-14 * (abs(poles) + 1e-3 * largest(small.A)) + 1e-100, X)
            X /= abs(X).max(axis=0)
        found = []
        for pole, x in zip(poles, real_product(projection.V, X).T, strict=True):
            x = real_product(self.Q, x / la.norm(x))
            Ax, Ex = model.A @ x, model.E @ x
            size = abs(pole - model.discrete) * la.norm(Ex) + 1e-5 * largest(model.A.data)
            found.append(la.norm(Ax - pole * Ex) / (size + TINY))
        return np.array(found)
