"""The public container of a large sparse model."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.base import Array, Breakdown
from ..linalg.sparse import Factorization, is_singular
from . import checks


class SparseSystem:
    """A model E x' = A x + B u, y = C x + D u that is too large for `control.StateSpace`.

    The reducers, `weighted_error`, `compare` and the plots accept it in place of `sys`. They
    assume that it is stable, and raise an error if their solves show otherwise.

    Parameters
    ----------
    A : (n, n) sparse or dense matrix
    B : (n, m) sparse or dense matrix, or a vector for one input
    C : (p, n) sparse or dense matrix, or a vector for one output
    D : (p, m) matrix, optional
        Zero by default.
    E : (n, n) sparse or dense matrix, optional
        An invertible mass matrix, the identity by default. It is never inverted.
    dt : float or True, optional
        0 for continuous time, or the sampling time.

    Attributes
    ----------
    A, B, C, D, E, dt
        Copies of the arguments: `A` and `E` in CSC format, the other matrices dense.
    nstates, ninputs, noutputs : int

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(999, 999))
    >>> rod = fw.SparseSystem(A, np.eye(1, 999).ravel(), np.eye(1, 999).ravel())
    >>> print(f"{rod(0).real:.3f}")
    0.999
    >>> fw.fwh2red(rod, 4, fw.bandpass(0.01, 0.1)).nstates
    4
    """

    __module__ = "control_fwmor"

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, dt: Any = 0) -> None:
        self.A = _square(A, "A")
        n = self.A.shape[0]
        self.B, self.C, self.D = ports(n, B, C, D)
        self.E = None if E is None else _square(E, "E")
        if self.E is not None and self.E.shape != (n, n):
            raise ValueError(f"E must be {n} by {n} like A; got shape {self.E.shape}")
        self.dt = checks.sampling_time(dt)
        if self.E is not None:
            _refuse_singular(self.E)

    @property
    def nstates(self) -> int:
        return int(self.A.shape[0])

    @property
    def ninputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def noutputs(self) -> int:
        return int(self.C.shape[0])

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """C (xE - A)^-1 B + D at one complex point or several, shaped as in python-control."""
        points = np.asarray(x, complex)
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("x must be a finite complex number or a list of them")
        E = sp.eye_array(self.nstates, format="csc") if self.E is None else self.E
        values = np.zeros((*self.D.shape, points.size), complex)
        for k, point in enumerate(points.flat):
            try:
                solved = Factorization.of_pencil(self.A, E, point).solve(self.B)
            except Breakdown:
                raise ValueError(f"x = {point} is a pole of the system; move it") from None
            values[..., k] = self.C @ solved + self.D
        values = values.reshape(*self.D.shape, *points.shape)
        if squeeze:
            return values.squeeze()[()]
        return values[0, 0] if squeeze is None and self.D.size == 1 else values

    def __repr__(self) -> str:
        return (
            f"<SparseSystem: {self.nstates} states, {self.ninputs} inputs, "
            f"{self.noutputs} outputs, dt={self.dt}>"
        )


def ports(n: int, B: Any, C: Any, D: Any) -> tuple[Array, Array, Array]:
    """B, C and D as dense matrices that fit n states; vectors and a blank D are filled out."""
    B, C = checks.real_array(B, "B"), checks.real_array(C, "C")
    if B.ndim < 2 or (n > 1 and B.shape == (1, n)):
        B = B.reshape(-1, 1)
    if C.ndim < 2 or (n > 1 and C.shape == (n, 1)):
        C = C.reshape(1, -1)
    if B.ndim != 2 or len(B) != n or not B.shape[1]:
        raise ValueError(f"B must have {n} rows like A, and a column per input; got {B.shape}")
    if C.ndim != 2 or C.shape[1] != n or not len(C):
        raise ValueError(f"C must have {n} columns like A, and a row per output; got {C.shape}")
    shape = len(C), B.shape[1]
    D = checks.real_array(0 if D is None else D, "D")
    if D.size <= 1 and not D.any():
        D = np.zeros(shape)
    elif D.ndim < 2 and min(shape) == 1 and D.size == max(shape):
        D = D.reshape(shape)
    if D.shape != shape:
        raise ValueError(f"D must be {shape[0]} by {shape[1]} to fit C and B; got {D.shape}")
    return B, C, D


def _square(value: Any, name: str) -> sp.csc_array:
    if not sp.issparse(value):
        value = np.atleast_2d(checks.real_array(value, name))
    if value.ndim != 2 or value.shape[0] != value.shape[1] or not value.shape[0]:
        raise ValueError(f"{name} must be square and not empty; got shape {value.shape}")
    matrix = sp.csc_array(value, copy=True)
    matrix.data = checks.real_array(matrix.data, name)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _refuse_singular(E: sp.csc_array) -> None:
    if is_singular(E):
        raise ValueError(
            "E is singular, so the model has algebraic equations, which these methods do not "
            "handle; eliminate the constrained variables until E is invertible"
        )
