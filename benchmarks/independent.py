"""Measures that share no code with the package, and that work on the user's own objects."""

import control as ct
import mpmath
import numpy as np
import scipy.linalg as la
from structures import Structure

WIDE = np.clongdouble


def response(sys, points):
    """Shaped (point, output, input). Sums and residuals are in extended precision."""
    points = np.asarray(points, WIDE)
    if isinstance(sys, Structure):
        return _receptance(sys, points)
    if isinstance(sys, ct.TransferFunction):
        rows = zip(sys.num, sys.den, strict=True)
        values = [
            [np.polyval(n, points) / np.polyval(d, points) for n, d in zip(*row, strict=True)]
            for row in rows
        ]
        return np.moveaxis(np.array(values, complex), 2, 0)
    A, T = la.matrix_balance(sys.A, permute=False) if sys.nstates else (sys.A, sys.A)
    B, C = sys.B / np.diag(T)[:, None], sys.C @ T
    inverses = np.linalg.inv(np.multiply.outer(points.astype(complex), np.eye(len(A))) - A)
    x = (inverses @ B).astype(WIDE)
    for _ in range(2):
        x += inverses @ (B - points[:, None, None] * x + A @ x).astype(complex)
    return (C @ x + sys.D).astype(complex)


def _receptance(structure, points):
    n, offsets = len(structure.M), range(3, -4, -1)
    bands = np.array(
        [[np.pad(np.diag(M, k), (max(k, 0), max(-k, 0))) for k in offsets] for M in structure[:3]]
    )
    force, values = structure.B[:, 0], []
    for s in points:
        band, q = s * s * bands[0] + s * bands[1] + bands[2], np.zeros(n, WIDE)
        for _ in range(3):
            residual = force - sum(
                np.roll(row * q, -k) for row, k in zip(band, offsets, strict=True)
            )
            q += la.solve_banded((3, 3), band.astype(complex), residual.astype(complex))
        values.append(structure.C @ q)
    return np.array(values, complex)[:, :, None]


def exact_poles(A):
    """The eigenvalues of a small matrix, computed with 60 digits."""
    if len(A) < 2:
        return A.diagonal() + 0j
    with mpmath.workdps(60):
        return np.array(mpmath.eig(mpmath.matrix(A.tolist()), left=False, right=False), complex)


def poles(sys):
    """Accurate enough to say where the response changes fast, slow poles included."""
    if isinstance(sys, Structure):
        return sys.frequencies()[:12] * (1j - 0.003)
    if isinstance(sys, ct.TransferFunction):
        return np.concatenate([np.roots(den) for row in sys.den for den in row]) + 0j
    found = la.eigvals(sys.A) if sys.nstates else np.zeros(0, complex)
    stiff = len(found) and abs(found).min() < 1e-9 * abs(found).max()
    return exact_poles(sys.A) if stiff and len(found) <= 16 and not sys.dt else found


def quadrature(all_poles, discrete, lowest=0.0):
    """Points of the boundary and weights for a squared H2 norm, graded towards each pole."""
    if discrete:
        all_poles = (all_poles - 1) / (all_poles + 1 + 1e-300)
    all_poles = all_poles[(abs(all_poles) > lowest) & (abs(all_poles) < 1e200)]
    sizes = abs(all_poles) if len(all_poles) else np.ones(1)
    low, high = lowest or sizes.min() / 1e4, max(sizes.max(), discrete) * 1e7
    edges = [np.geomspace(low, high, int(1.5 * np.log(high / low)))]
    for pole in all_poles[all_poles.imag > 2 * abs(all_poles.real)]:
        widths = max(abs(pole.real), 1e-12 * pole.imag) * 2.5 ** np.arange(-1, 32)
        widths = widths[widths < pole.imag / 2]
        edges += [pole.imag - widths, pole.imag + widths, [pole.imag]]
    edges = np.unique(np.concatenate([*edges, [lowest]]))
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    omega, q = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel() / np.pi
    s = 1j * omega.astype(WIDE)
    return ((1 + s) / (1 - s), 2 * q / (1 + omega**2)) if discrete else (s, q)


def kept_part(rsys, count):
    """The additive part of a small model that has its `count` least stable poles."""
    A, T = la.matrix_balance(rsys.A, permute=False)
    place = abs if rsys.dt else np.real
    ranked = np.r_[np.sort(place(la.eigvals(A)))[::-1], -np.inf]
    T_, Q, _ = la.schur(A + 0j, sort=lambda z: place(z) > ranked[count - 1 : count + 1].mean())
    B, C = Q.conj().T @ (rsys.B / np.diag(T)[:, None]), rsys.C @ T @ Q
    B, block = B, T_[:count, :count]
    if count < len(A):
        B = (
            B[:count]
            + la.solve_sylvester(block, -T_[count:, count:], T_[:count, count:]) @ B[count:]
        )

    def at(points):
        pencils = np.multiply.outer(points.astype(complex), np.eye(count)) - block
        return C[:, :count] @ np.linalg.solve(pencils, B[None])

    return at
