"""Which poles count as unstable, and the additive split into a stable part and the rest."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from . import slicot
from .base import EPS, Array, Breakdown, finite, largest
from .schur import Schur, factor, resolve
from .system import System

ROUNDING = 1e-13  # relative uncertainty that we grant the entries of A


def decay(poles: Array, discrete: bool) -> Array:
    """Distance of each pole from the stability boundary; negative outside it."""
    return 1 - abs(poles) if discrete else -poles.real


def on_boundary(system: Schur, rounding: float = ROUNDING) -> Array:
    """Mark the poles that rounding errors in A could carry to the stability boundary.

    A k-fold integrator shows as k poles about eps^(1/k) from the origin, so no threshold on
    the poles alone tells it from a slow stable mode. We ask instead whether zI - A is singular
    to working precision along the way from the pole to the boundary.
    """
    poles, size = system.poles, max(largest(system.A), float(system.discrete))
    depth = decay(poles, system.discrete)
    marked = abs(depth) <= rounding * size
    if not np.any(depth <= 1e-8 * size):  # a scattered cluster has a member on or past the boundary
        return marked
    doubtful = np.flatnonzero(~marked & (abs(depth) <= 0.02 * size))
    outward = np.exp(1j * np.angle(poles)) if system.discrete else np.ones(system.n)
    for share in (0.87, 0.41):  # odd shares, so as not to land on another pole
        points = poles[doubtful] + share * (depth * outward)[doubtful]
        doubtful = doubtful[~(_least_singular_values(system, points) > rounding * size)]
    marked[doubtful] = True
    return marked | np.isin(poles, poles[marked].conj())


def _least_singular_values(system: Schur, points: Array) -> Array:
    """Upper estimates for zI - A, from one step of inverse iteration."""
    X = np.outer(np.cos(np.arange(system.n) ** 2.0), np.ones(len(points), complex))
    X = resolve(system.A, points, X)
    X = np.ascontiguousarray(X[::-1].conj() / np.linalg.norm(X, axis=0))
    return 1 / np.linalg.norm(resolve(system.dual().A, points, X), axis=0)


def unstable_poles(system: Schur, alpha: float | None = None) -> Array:
    """Mark the poles on or beyond the boundary, which `alpha` moves as in `balred`."""
    if alpha is None:
        return (decay(system.poles, system.discrete) <= 0) | on_boundary(system)
    position = abs(system.poles) if system.discrete else system.poles.real
    return (position >= alpha) | on_boundary(system, 2 * EPS)


def is_stable(system: System) -> bool:
    return not unstable_poles(factor(system)).any()


@dataclass(frozen=True, eq=False)
class Split:
    """system = stable + rest. The feedthrough goes with the stable part."""

    stable: Schur
    rest: Schur
    rotation: Array | None  # reorders the Schur form; None if nothing was split off
    coupling: Array

    def right(self, V: Array) -> Array:
        """Extend a trial space of the stable part by the rest, in the unsplit states."""
        if self.rotation is None:
            return V
        full = la.block_diag(V, np.eye(self.rest.n))
        full[: self.stable.n, V.shape[1] :] = self.coupling
        return self.rotation @ full

    def left(self, W: Array) -> Array:
        """Extend a test space likewise."""
        if self.rotation is None:
            return W
        full = la.block_diag(W, np.eye(self.rest.n))
        full[self.stable.n :, : W.shape[1]] = -self.coupling.T @ W
        return self.rotation @ full


def reorder(system: Schur, leading: Array) -> tuple[Schur, Array]:
    """Move the marked poles to the front, by the rotation that is also returned."""
    T, Q, *_, failed = la.lapack.dtrsen(leading, system.A, np.eye(system.n), job="N")
    if failed:
        raise Breakdown("stable and unstable poles lie too close together to be separated")
    T = np.ascontiguousarray(T)
    return Schur(T, Q.T @ system.B, system.C @ Q, system.D, system.discrete), Q


def split(system: Schur, marked: Array) -> Split:
    """Split off the marked poles."""
    zero, discrete = np.zeros_like(system.D), system.discrete
    if not marked.any():
        return Split(system, Schur.static(zero, discrete), None, np.zeros((system.n, 0)))
    ordered, Q = reorder(system, ~marked)
    k = int(np.sum(~marked))
    T, B, C = ordered.A, ordered.B, ordered.C
    X = slicot.sylvester(T[:k, :k], -T[k:, k:].T, T[:k, k:], discrete=False)
    stable = Schur(T[:k, :k].copy(), B[:k] - X @ B[k:], C[:, :k], system.D, discrete)
    rest = Schur(T[k:, k:].copy(), B[k:], C[:, k:] + C[:, :k] @ X, zero, discrete)
    return Split(stable, rest, Q, X)


def split_unstable(system: System, alpha: float | None = None) -> Split:
    factored = factor(system)
    return split(factored, unstable_poles(factored, alpha))


def mirrored(stable: Schur, rest: System) -> Schur:
    """A stable G with G G* = W W* on the boundary, for W = stable + rest.

    G is W times an all-pass. `rest` must be controllable, with all poles beyond the boundary.
    """
    A, B, eye = rest.A, rest.B, np.eye(rest.m)
    X = np.linalg.inv(slicot.sylvester(A, A, -B @ B.T, rest.discrete))
    if rest.discrete:
        F = -np.linalg.solve(eye + B.T @ X @ B, B.T @ X @ A)
        gain = np.linalg.inv(np.linalg.cholesky(eye + B.T @ X @ B)).T
    else:
        F, gain = -B.T @ X, eye
    joined = la.block_diag(stable.A, finite(A + B @ F, "a mirrored weight"))
    joined[: stable.n, stable.n :] = stable.B @ F
    C = np.hstack([stable.C, rest.C + stable.D @ F])
    return factor(
        System(joined, np.vstack([stable.B, B]) @ gain, C, stable.D @ gain, rest.discrete)
    )


def reflected(system: Schur, margin: float = 1e-6) -> Schur:
    """Move each pole to the stable side, at least a relative `margin` inside. B and C stay."""
    A, poles = system.A.copy(), system.poles
    if system.discrete:
        radius = abs(poles)
        shrink = np.minimum(np.minimum(radius, 1 / radius), 1 - margin) / radius
        A *= np.where(radius > 0, shrink, 1)[:, None]
    else:
        least = margin * np.maximum(abs(poles), margin * largest(poles) or 1.0)
        np.fill_diagonal(A, -np.maximum(abs(poles.real), least))
    return Schur(A, system.B, system.C, system.D, system.discrete)
