"""Normalized coprime factors, and McFarlane and Glover's controller for their largest margin.

Controllers here are for positive feedback, as in the textbook formulas.
"""

import numpy as np
import scipy.linalg as la

from ..linalg import slicot
from ..linalg.base import Array, largest, power_of_two
from ..linalg.riccati import solve_riccati_pair
from ..lti.bilinear import transform_bilinearly
from ..lti.system import System, find_state_scales

_OPTIMAL = 1e-8  # relative gap to the least norm below which a state of the controller vanishes


def synthesize(plant: System, factor: float) -> tuple[System, float]:
    """Return a controller that achieves `factor` times the least norm, and that least norm."""
    plant = plant.scale_states(find_state_scales(plant))
    if not plant.discrete:
        return _synthesize_continuous(plant, factor)
    # The bilinear map keeps stability and the H-infinity norm, but needs no pole at z = -1.
    # A rotation of the space of signals (u, y) keeps them too, and moves the poles.
    rotation = np.eye(plant.m + plant.p)
    p, m = plant.D.shape
    if abs(np.linalg.eigvals(plant.A) + 1).min(initial=1) < 1e-3:
        skew = np.triu(np.cos(np.arange((m + p) ** 2) ** 2.0).reshape(m + p, m + p), 1) / (m + p)
        rotation = la.expm(skew - skew.T)
    controller, least = _synthesize_continuous(
        transform_bilinearly(_rotate(plant, rotation), 1), factor
    )
    swapped = np.roll(rotation.T, (p, p), axis=(0, 1))  # a controller's signals are (y, u)
    return _rotate(transform_bilinearly(controller, -1), swapped), least


def _synthesize_continuous(plant: System, factor: float) -> tuple[System, float]:
    plant = plant.scale_states(_find_loop_scales(plant))
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    S = np.eye(plant.m) + D.T @ D
    shifted, G, Q = _form_riccati_terms(plant)
    X, Z = solve_riccati_pair(shifted, G, Q)
    squares = 1 + np.linalg.eigvals(X @ Z).real
    least = float(np.sqrt(squares.max(initial=1)))
    if least <= 1 + 1e-14:  # the plant is its feedthrough
        return System.static(-D.T, False), 1.0
    square = (factor * least) ** 2
    F = -np.linalg.solve(S, D.T @ C + B.T @ X)
    E = (1 - square) * np.eye(plant.n) + Z @ X
    Bk = square * Z @ C.T
    descriptor = System(E @ (A + B @ F) + Bk @ (C + D @ F), Bk, B.T @ X, -D.T, False)
    return _standardize(
        E, descriptor, int(np.sum(square - squares > _OPTIMAL * (square - 1)))
    ), least


def _form_riccati_terms(plant: System) -> tuple[Array, Array, Array]:
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    S, R = np.eye(plant.m) + D.T @ D, np.eye(plant.p) + D @ D.T
    G, Q = B @ np.linalg.solve(S, B.T), C.T @ np.linalg.solve(R, C)
    return A - B @ np.linalg.solve(S, D.T @ C), G, Q


def factor_coprime(plant: System) -> System:
    """Return the stable [N; M] with plant = N M^-1 and N* N + M* M = I on the boundary."""
    plant = plant.scale_states(find_state_scales(plant))
    if not plant.discrete:
        plant = plant.scale_states(_find_loop_scales(plant))
    A = plant.A
    B = plant.B
    C = plant.C
    D = plant.D
    eye = np.eye(plant.m)
    S = eye + D.T @ D
    if plant.discrete and plant.n:
        X = la.solve_discrete_are(A, B, C.T @ C, S, s=C.T @ D)
        S = S + B.T @ X @ B
        pull = B.T @ X @ A
    else:
        pull = B.T @ slicot.solve_riccati(*_form_riccati_terms(plant))
    F = -np.linalg.solve(S, D.T @ C + pull)
    root = np.linalg.inv(np.linalg.cholesky(S)).T
    C = np.vstack([C + D @ F, F])
    D = np.vstack([D, eye]) @ root
    return System(A + B @ F, B @ root, C, D, plant.discrete)


def _find_loop_scales(plant: System) -> Array:
    """Find scales of the states that suit the closed loop. At high gain it is far faster than A."""
    n = plant.n
    through = 1 + largest(plant.D) ** 2
    G, Q = plant.B @ plant.B.T / through, plant.C.T @ plant.C / through
    hamiltonian = np.block([[plant.A, G], [Q, plant.A.T]])
    np.fill_diagonal(hamiltonian, 0)  # no scaling changes it, and a fast pole would stop one
    scale = la.lapack.dgebal(hamiltonian, scale=1, permute=0)[3] if n else np.ones(0)
    return np.asarray(power_of_two(np.sqrt(scale[:n] / scale[n:])))


def _standardize(E: Array, system: System, rank: int) -> System:
    """Solve E x' = A x + B u for x', first eliminating the algebraic states if E is singular."""
    if rank == system.n:
        A, B = np.hsplit(np.linalg.solve(E, np.hstack([system.A, system.B])), [rank])
        return System(A, B, system.C, system.D, False)
    U, strengths, Vt = la.svd(E)
    M = np.block([[U.T @ system.A @ Vt.T, U.T @ system.B], [system.C @ Vt.T, system.D]])
    gone = np.arange(rank, system.n)
    M = M - M[:, gone] @ np.linalg.solve(M[np.ix_(gone, gone)], M[gone])
    M = np.delete(np.delete(M, gone, axis=0), gone, axis=1)
    M[:rank] /= strengths[:rank, None]
    return System(M[:rank, :rank], M[:rank, rank:], M[rank:, :rank], M[rank:, rank:], False)


def _rotate(system: System, rotation: Array) -> System:
    """Return the system whose (input, output) is `rotation` times that of the given one."""
    n, m = system.n, system.m
    signals = rotation @ np.block([[np.zeros((m, n)), np.eye(m)], [system.C, system.D]])
    change = np.linalg.inv(np.vstack([np.eye(n, n + m), signals[:m]]))
    M = np.vstack([np.hstack([system.A, system.B]), signals[m:]]) @ change
    return System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], system.discrete)
