"""Removing states that no input reaches or no output sees."""

import numpy as np
import scipy.linalg as la

from .base import Array, largest
from .system import System


def reachable(A: Array, B: Array, tol: float, sizes: tuple[float, float] | None = None) -> Array:
    """An orthonormal basis of the controllable subspace, by block Arnoldi.

    A direction counts if it exceeds `tol` times the size of A or B. Give `sizes` where the
    matrices are part of a larger model, whose rounding errors they carry.
    """
    size_a, size = sizes or (largest(A), largest(B))
    basis, block = np.zeros((len(A), 0)), B
    while basis.shape[1] < len(A) and block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, strengths, _ = la.svd(block, full_matrices=False)
        new = U[:, strengths > tol * size][:, : len(A) - basis.shape[1]]
        basis, block, size = np.hstack([basis, new]), A @ new, size_a
    return basis


def minimal(system: System, tol: float) -> System:
    """The controllable and observable part. A minimal system comes back untouched."""
    result = system
    for _ in range(2):
        strengths = np.abs(result.B).max(axis=0, initial=0.0)
        V = reachable(result.A, result.B / np.where(strengths > 0, strengths, 1), tol)
        if V.shape[1] < result.n:
            result = System(
                V.T @ result.A @ V, V.T @ result.B, result.C @ V, result.D, result.discrete
            )
        result = result.dual()
    return result
