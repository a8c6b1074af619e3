"""Stacks of many small complex matrices, one for each frequency.

NumPy calls BLAS or LAPACK once for each matrix of a stack, and that call costs more than the
arithmetic. The smallest sizes have formulas that work on whole arrays.
"""

import numpy as np

from .base import TINY, Array

_MANY = 40  # matrices, from which the formulas are faster


def multiply_stacks(first: Array, *others: Array) -> Array:
    """Return the matrix product at each index of the first axis. 1 by 1 acts as a scalar."""
    for other in others:
        first = first * other if 1 in (first.shape[2], other.shape[1]) else first @ other
    return first


def invert_stack(M: Array) -> Array:
    return np.asarray(np.reciprocal(M) if M.shape[1] == 1 else np.linalg.inv(M))


def find_squared_gains(T: Array) -> Array:
    """Return the eigenvalues of each T* T in rising order. T has no more columns than rows.

    Three of them follow from Viete's trigonometric solution of the cubic (Smith, 1961). Where two
    nearly coincide, each may be off by 1e-8 of the largest, but their sum is right.
    """
    size = T.shape[2]
    if size not in (2, 3) or len(T) < _MANY:
        return np.asarray(np.linalg.eigvalsh(T.conj().mT @ T).clip(0))
    columns = np.ascontiguousarray(T.transpose(2, 1, 0))
    diagonal = np.sum(columns.real**2 + columns.imag**2, axis=1)
    mean = diagonal.sum(axis=0) / size + TINY
    centred = diagonal / mean - 1

    def entry(i: int, j: int) -> Array:
        return np.asarray(np.sum(columns[i].conj() * columns[j], axis=0) / mean)

    if size == 2:
        offsets = np.hypot(centred[0], abs(entry(0, 1))) * np.array([[-1], [1]])
    else:
        opposite = np.array([entry(1, 2), entry(2, 0), entry(0, 1)])  # to each diagonal entry
        squares = opposite.real**2 + opposite.imag**2
        radius = np.sqrt(np.sum(centred**2 + 2 * squares, axis=0) / 6)
        determinant = centred.prod(axis=0) + 2 * opposite.prod(axis=0).real
        determinant -= np.sum(centred * squares, axis=0)
        angle = np.arccos((determinant / (2 * radius**3 + TINY)).clip(-1, 1))
        offsets = 2 * radius * np.cos((angle + 2 * np.pi * np.array([[1], [2], [0]])) / 3)
    return np.asarray((mean * (1 + offsets)).T.clip(0))
