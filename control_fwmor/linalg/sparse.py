"""Sparse models: shifted solves by SuperLU, scaling, and a cheap proof of stability."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, structural_rank
from scipy.sparse.linalg import splu

from .base import EPS, Array, Breakdown, finite, largest, power_of_two, probe
from .boundary import decay

_KEPT_BYTES = 1.5e9  # budget for factorizations that wait to be used again
_KEPT_COUNT = 64
_ROUNDING = 4 * EPS  # relative uncertainty of the entries of an assembled matrix


class Factorization:
    """An LU factorization that solves with its matrix and with the transpose."""

    def __init__(self, M: sp.csc_array) -> None:
        pattern = M.astype(bool)
        # Minimum degree on M + M' halves the fill, provided the pivots can stay on the diagonal.
        symmetric = pattern.multiply(pattern.T).nnz >= 0.9 * M.nnz and M.diagonal().all()
        ordering = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.01,
            "options": {"SymmetricMode": True},
        }
        M = sp.csc_array((M.data, M.indices.astype(np.intc), M.indptr.astype(np.intc)), M.shape)
        try:
            self._lu = splu(M, **(ordering if symmetric else {}))
        except RuntimeError as failure:
            raise Breakdown("a shifted sparse matrix is singular") from failure
        self._real = not np.iscomplexobj(M.data)
        self.nbytes = self._lu.nnz * (M.data.itemsize + 4)

    @classmethod
    def of_pencil(cls, A: Any, E: Any, shift: complex) -> Self:
        return cls(sp.csc_array((shift if shift.imag else shift.real) * E - A))

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if self._real and np.iscomplexobj(rhs):
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        solved = self._lu.solve(np.asarray(rhs, float if self._real else complex), "NT"[transposed])
        return finite(solved, "a sparse solve")


def is_singular(M: sp.csc_array) -> bool:
    """Whether M is singular to working precision, whatever the units of its rows and columns."""
    if structural_rank(sp.csr_matrix(M)) < M.shape[0]:
        return True
    for axis in (1, 0):
        scale = sp.diags_array(1 / _sums(M, axis))
        M = sp.csc_array(scale @ M if axis else M @ scale)
    try:
        lu = Factorization(M)
        x = lu.solve(probe(M.shape[0]))
        return bool(np.linalg.norm(lu.solve(x / np.linalg.norm(x), transposed=True)) > 1e13)
    except Breakdown:
        return True


@dataclass(frozen=True, eq=False)
class SparsePencil:
    """C (sE - A)^-1 B + D. A model and its dual share their factorizations."""

    A: Any
    E: Any
    B: Array
    C: Array
    D: Array
    discrete: bool
    transposed: bool = False
    kept: list[tuple[complex, Factorization]] = field(default_factory=list)

    @property
    def n(self) -> int:
        return len(self.B)

    def mass(self, X: Array) -> Array:
        return np.asarray(self.E @ X)

    def dual(self) -> Self:
        return replace(
            self, A=self.A.T, E=self.E.T, B=self.C.T, C=self.B.T, D=self.D.T,
            transposed=not self.transposed,
        )  # fmt: skip

    def from_dual(self, X: Array) -> Array:
        return X

    def solve(self, shift: complex, rhs: Array) -> Array:
        """(shift E - A)^-1 rhs. A shift and its conjugate use one factorization."""
        if shift.imag < 0:
            return self.solve(shift.conjugate(), rhs.conj()).conj()
        return self._factorization(complex(shift)).solve(rhs, self.transposed)

    def response(self, points: Array) -> tuple[Array, Array]:
        """The transfer function, shaped (point, output, input), and a bound on its rounding."""
        values, noise = np.zeros((2, len(points), *self.D.shape), complex)
        for k, point in enumerate(points):
            x, y = self.solve(point, self.B), self.dual().solve(point, self.C.T)
            values[k], noise[k] = self.C @ x + self.D, EPS * abs(y.T) @ (abs(self.A) @ abs(x))
        return values, noise.real

    def unstable_pole(self, guess: complex) -> complex | None:
        """The pole next to `guess`, unless it is stable beyond the rounding of A's own entries."""
        shift = guess + 1e-7 * abs(guess - self.discrete)
        x = y = probe(self.n)[:, 0]
        for _ in range(4):  # inverse iteration
            x, y = self.solve(shift, self.E @ x), self.dual().solve(shift, self.E.T @ y)
            x, y = x / np.linalg.norm(x), y / np.linalg.norm(y)
        y = y / (y @ (self.E @ x))
        pole, entries = complex(y @ (self.A @ x)), self.A.tocoo()
        changes = _ROUNDING * y[entries.row] * entries.data * x[entries.col]
        outward = np.exp(1j * np.angle(pole)) if self.discrete else 1
        size = abs(pole - self.discrete)
        margin = abs((changes / outward).real).sum() + 1e-13 * size
        stable = decay(np.array(pole), self.discrete) > margin and size > abs(changes).sum()
        return None if stable else pole

    def _factorization(self, shift: complex) -> Factorization:
        for known, lu in self.kept:
            if abs(known - shift) <= 1e-12 * abs(shift - self.discrete):
                return lu
        while len(self.kept) >= _KEPT_COUNT or sum(lu.nbytes for _, lu in self.kept) > _KEPT_BYTES:
            del self.kept[0]
        original = self.dual() if self.transposed else self
        self.kept.append((shift, Factorization.of_pencil(original.A, original.E, shift)))
        return self.kept[-1][1]


def equilibrated(model: SparsePencil) -> tuple[SparsePencil, Array, Array]:
    """Undo the units of equations and states. Returns diag(left) model diag(right), and both."""
    diagonal = model.E.diagonal()
    right = power_of_two(abs(diagonal) ** -0.5) if diagonal.all() else np.ones(model.n)
    left = right * np.sign(diagonal) if diagonal.all() else power_of_two(1 / _sums(model.E, 1))
    scaled = _scaled(model, left, right)
    A = abs(scaled.A - scaled.E if model.discrete else scaled.A)
    rate = float(np.median(np.sqrt(_sums(A.multiply(A.T), 1)))) or 1.0
    links = A + rate * abs(scaled.E)
    links = sp.csr_array(links - sp.diags_array(links.diagonal()))
    b, c = abs(scaled.B).max(axis=1), abs(scaled.C).max(axis=0)
    scale = np.ones(model.n)
    for _ in range(60):  # Osborne's balancing, on all states at once and therefore in half steps
        drive, sight = b / scale, c * scale
        rows = links @ scale / scale + 0.1 * rate * drive / (largest(drive) or 1)
        columns = links.T @ (1 / scale) * scale + 0.1 * rate * sight / (largest(sight) or 1)
        ratio = np.where((rows > 0) & (columns > 0), rows / columns, 1)
        if largest(np.log(ratio)) < np.log(16):
            break
        scale *= ratio**0.25
    scale = power_of_two(scale / np.median(scale))
    return _scaled(model, left / scale, right * scale), left / scale, right * scale


def _scaled(model: SparsePencil, left: Array, right: Array) -> SparsePencil:
    rows, columns = sp.diags_array(left), sp.diags_array(right)
    A, E = (sp.csc_array(rows @ M @ columns) for M in (model.A, model.E))
    return SparsePencil(A, E, left[:, None] * model.B, model.C * right, model.D, model.discrete)


def _sums(M: Any, axis: int) -> Array:
    return np.asarray(abs(M).sum(axis=axis)).ravel()


def is_provably_stable(A: sp.csc_array, discrete: bool) -> bool:
    """A sufficient test: each irreducible diagonal block is small and stable, or dissipative."""
    labels = connected_components(sp.csr_matrix(A), connection="strong")[1]
    sizes, margin = np.bincount(labels), 1e-10 * largest(A.data)
    if np.any(decay(A.diagonal()[sizes[labels] == 1], discrete) <= margin):
        return False
    order = np.argsort(labels, kind="stable")
    A, ends = A[order][:, order], np.cumsum(sizes)
    for size, end in zip(sizes[sizes > 1], ends[sizes > 1], strict=True):
        block = A[end - size : end, end - size : end]
        if size <= 100:
            stable = np.all(decay(np.linalg.eigvals(block.toarray()), discrete) > 100 * margin)
        else:
            eye = sp.eye_array(size)
            loss = eye - block.T @ block if discrete else -(block + block.T)
            stable = np.bool_(_is_positive_definite(loss - margin * eye))
        if not stable:
            return False
    return True


def _is_positive_definite(M: Any) -> bool:
    try:
        lu = splu(sp.csc_matrix(M), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(lu.perm_r, lu.perm_c) and np.all(lu.U.diagonal() > 0))
