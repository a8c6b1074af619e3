"""A response from poles and residues, at O(n) a point. It can lose digits, so callers check it."""

from dataclasses import dataclass

import numpy as np

from .base import EPS, TINY, Array
from .system import System

_POINTS = 128  # at once, which keeps the work in the processor's cache


@dataclass(frozen=True, eq=False)
class Modal:
    poles: Array
    residues: Array  # shaped (pole, entry)
    D: Array

    @classmethod
    def of(cls, system: System) -> "Modal | None":
        """None if A has too few eigenvectors."""
        try:
            poles, X = np.linalg.eig(system.A)
            b, c = np.linalg.solve(X, system.B), (system.C @ X).T
        except np.linalg.LinAlgError:
            return None
        residues = (c[:, :, None] * b[:, None, :]).reshape(system.n, -1).astype(complex)
        return cls(poles, residues, system.D) if np.isfinite(residues).all() else None

    def response(self, points: Array) -> tuple[Array, Array]:
        """Shaped (point, output, input), and a bound on the rounding errors of each sum."""
        values, noise = (
            np.empty((len(points), self.D.size), complex),
            np.empty((len(points), self.D.size)),
        )
        sizes = abs(self.residues)
        for first in range(0, len(points), _POINTS):
            k = slice(first, first + _POINTS)
            terms = (points[k, None] - self.poles).conj()
            inverse = 1 / (terms.real**2 + terms.imag**2)
            terms *= inverse
            values[k], noise[k] = terms @ self.residues, np.sqrt(inverse) @ sizes
        return values.reshape(-1, *self.D.shape) + self.D, EPS * noise.reshape(-1, *self.D.shape)


def natural_sizes(values: Array) -> Array:
    """The size of a response at each point, in the unit of each entry's output and input."""
    sizes = np.nan_to_num(abs(values))
    typical = np.median(sizes, axis=0)
    rows = typical.max(axis=1, keepdims=True) + TINY
    units = rows * (typical / rows).max(axis=0) + TINY
    return np.asarray(units * (sizes / units).max(axis=(1, 2), keepdims=True))
