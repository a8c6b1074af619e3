"""Removing states that no input reaches or no output sees."""

import numpy as np
import scipy.linalg as la

from .base import Array
from .system import System


def reachable(A: Array, B: Array, tol: float, rate: float) -> Array:
    """An orthonormal basis of the controllable subspace, by block Arnoldi.

    A direction counts if it exceeds `tol` in B, whose columns have size 1, or `tol * rate` in A.
    `rate` is the size of the whole model's A, whose rounding errors a piece of it carries.
    """
    basis, block, size = np.zeros((len(A), 0)), B, 1.0
    while basis.shape[1] < len(A) and block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, strengths, _ = la.svd(block, full_matrices=False)
        new = U[:, strengths > tol * size][:, : len(A) - basis.shape[1]]
        basis, block, size = np.hstack([basis, new]), A @ new, rate
    return basis


def minimal(system: System, tol: float, rate: float) -> System:
    """The controllable and observable part of a piece of a model whose A has the size `rate`."""
    result = system
    for _ in range(2):
        strengths = np.abs(result.B).max(axis=0, initial=0.0)
        V = reachable(result.A, result.B / np.where(strengths > 0, strengths, 1), tol, rate)
        if V.shape[1] < result.n:
            result = System(
                V.T @ result.A @ V, V.T @ result.B, result.C @ V, result.D, result.discrete
            )
        result = result.dual()
    return result
