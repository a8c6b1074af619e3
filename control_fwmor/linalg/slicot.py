"""The SLICOT routines that we call, behind guards for their traps.

Each binding passes copies (slycot overwrites Fortran-ordered input), refuses NaN (several
routines never return on it), handles empty matrices, and turns failures into `Breakdown`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
import slycot
from slycot.exceptions import SlycotError

from .base import Array, Breakdown, require_finite

_PEAK = 1e-6  # relative accuracy of a peak gain


def _call(what: str, routine: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    copies = [
        np.array(require_finite(arg, f"the data of {what}"), float, order="F")
        if isinstance(arg, np.ndarray)
        else arg
        for arg in args
    ]
    try:
        return routine(*copies, **kwargs)
    except SlycotError as failure:
        raise Breakdown(f"{what} is singular or has no solution") from failure


def lyapunov_factor(T: Array, B: Array, discrete: bool) -> Array:
    """Return the upper triangular U with T X + X T' + B B' = 0 for X = U U' (SB03OD).

    In discrete time the equation is T X T' - X + B B' = 0. `T` must be stable and in real
    Schur form with standard 2 by 2 blocks.
    """
    n = len(T)
    if not B.any():
        return np.zeros((n, n))
    if B.shape[1] > n:  # the routine would write past its array
        B = la.qr(B.T, mode="r")[0][:n].T
    # The transposed equation, with its states reversed, takes the routine half the time.
    m = B.shape[1]
    padded = np.zeros((n, n), order="F")
    padded[:m] = B.T[:, ::-1]
    # slycot.sb03od reports failure by a warning, and a filter for it would act on all threads.
    R, scale, _, _, failed = _call(
        "a Lyapunov equation", slycot._wrapper.sb03od, "D" if discrete else "C", n, m,
        T.T[::-1, ::-1], np.eye(n, order="F"), padded, fact="F", trans="N", ldwork=68 * n,
    )  # fmt: skip
    if failed == 1:  # some decay rate is below eps times the largest entry, and was raised to that
        return require_finite(_hammarling(T, B, discrete), "a Gramian")
    if failed:
        raise Breakdown("a Lyapunov equation is singular or has no solution")
    return require_finite(np.triu(R.T[::-1, ::-1]) / scale, "a Gramian")


def _hammarling(T: Array, B: Array, discrete: bool) -> Array:
    """Return the same factor, in complex arithmetic and with no floor under the decay rates."""
    S, Z = la.rsf2csf(T, np.eye(len(T)))
    G = Z.conj().T @ B
    U = np.zeros(T.shape, complex)
    for k in range(len(T) - 1, -1, -1):
        pole, column, size, G, row = S[k, k], S[:k, k], la.norm(G[k]), G[:k], G[k]
        root = np.sqrt(1 - abs(pole) ** 2 if discrete else -2 * pole.real)
        if not size:
            continue
        U[k, k], direction = size / root, row / size
        reach = G @ direction.conj()
        eye = np.eye(k)
        if discrete:
            rhs = root * reach + U[k, k] * pole.conjugate() * column
            u = la.solve_triangular(eye - pole.conjugate() * S[:k, :k], rhs, check_finite=False)
            change = root * (S[:k, :k] @ u + U[k, k] * column) - (pole + 1) * reach
        else:
            rhs = -root * reach - U[k, k] * column
            u = la.solve_triangular(S[:k, :k] + pole.conjugate() * eye, rhs, check_finite=False)
            change = -root * u
        U[:k, k], G = u, G + np.outer(change, direction)
    U = Z @ U
    return np.asarray(la.rq(np.hstack([U.real, U.imag]), mode="economic", check_finite=False)[0])


def solve_sylvester(A: Array, M: Array, F: Array, discrete: bool) -> Array:
    """Solve A X + X M' + F = 0 (SB04MD), or A X M' - X + F = 0 in discrete time (SB04QD).

    It is unique unless eigenvalues of A and M sum to 0, or in discrete time multiply to 1.
    """
    n, m = F.shape
    if not F.any():
        return np.zeros((n, m))
    if m > n:  # the routines take the Schur form of M, and only the Hessenberg form of A
        return solve_sylvester(M, A, F.T, discrete).T
    if discrete:
        X = _call("a Sylvester equation", slycot.sb04qd, n, m, A, -M.T, F)
    else:
        X = _call("a Sylvester equation", slycot.sb04md, n, m, A, M.T, -F)
    return require_finite(X, "the solution of a Sylvester equation")


def find_peak_frequency(
    A: Array, B: Array, C: Array, D: Array, discrete: bool, guess: float
) -> float:
    """Find where the gain of C (sI - A)^-1 B + D is highest, in rad/s or rad/sample (AB13DD)."""
    p, m = D.shape
    # slycot.ab13dd hides the first guess, which saves most of the eigenvalue problems.
    (top, bottom), _, failed = _call(
        "the search for a peak", slycot._wrapper.ab13dd, "D" if discrete else "C", "I", "S", "D",
        len(A), m, p, np.array([guess, 1]), A, np.eye(len(A)), B, C, D, _PEAK,
    )  # fmt: skip
    if failed:
        raise Breakdown("the search for a peak did not converge")
    return float(top) if bottom else np.inf


def solve_riccati(A: Array, G: Array, Q: Array) -> Array:
    """Return the stabilizing X with A' X + X A - X G X + Q = 0 (SB02MD)."""
    n = len(A)
    if n == 0:
        return np.zeros((0, 0))
    X = _call("a Riccati equation", slycot.sb02md, n, A, G, Q, "C", ldwork=134 * n)[0]
    return require_finite((X + X.T) / 2, "the solution of a Riccati equation")


def design_central_controller(
    A: Array, B: Array, C: Array, D: Array, nmeas: int, ncon: int, gamma: float
) -> tuple[Array, Array, Array, Array]:
    """Return the matrices of the continuous H-infinity controller for the norm `gamma` (SB10FD).

    Unlike `control.hinfsyn`, this does not iterate, and so it always returns.
    """
    p, m = D.shape
    found = _call(
        "the H-infinity design", slycot.sb10fd, len(A), m, p, ncon, nmeas, gamma, A, B, C, D
    )
    Ak, Bk, Ck, Dk = (require_finite(M, "the H-infinity controller") for M in found[:4])
    return Ak, Bk, Ck, Dk
