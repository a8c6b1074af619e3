"""Controllers of a lower or a higher order from which to descend."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...linalg import frequency
from ...linalg.balancing import Balancing, gramian_factor, project, project_matching_dc
from ...linalg.base import Array, Breakdown, probe
from ...linalg.schur import Schur, factor, factor_with_basis
from ...linalg.stability import at_steady_state, split
from ...linalg.system import System, plain

_SHOWS = 1e-16  # share of its rounding errors' scale above which a Hankel value has a state


def closed(G: System, K: System) -> System:
    """The loop of a generalized plant, from (w, added to u) to (z, y). K's states come last."""
    (m, p), n = K.D.shape, G.n + K.n
    open_loop = np.zeros((n + G.p, n + G.m))
    rows, columns = np.r_[: G.n, n : n + G.p], np.r_[: G.n, n : n + G.m]
    open_loop[np.ix_(rows, columns)] = np.block([[G.A, G.B], [G.C, G.D]])
    open_loop[G.n : n, G.n : n] = K.A
    # y and u as rows of coefficients on (states, w, added to u)
    own = np.zeros((m, n + G.m))
    own[:, G.n : n] = K.C
    through = open_loop[-p:, -m:]
    y = np.linalg.solve(np.eye(p) - through @ K.D, open_loop[-p:] + through @ own)
    M = open_loop + open_loop[:, -m:] @ (own + K.D @ y)
    M[G.n : n] += K.B @ y
    return System(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], G.discrete)


def four_block_plant(P: System) -> System:
    """The generalized plant from (d, v, u) to (y, u, y), for y = d + P (v + u)."""
    (p, m), n = P.D.shape, P.n
    y, u = np.hstack([P.C, np.eye(p), P.D, P.D]), np.eye(m, n + p + 2 * m, n + p + m)
    C, D = np.hsplit(np.vstack([y, u, y]), [n])
    return System(P.A, np.hstack([np.zeros((n, p)), P.B, P.B]), C, D, P.discrete)


def balanced_in_loop(G: System, K: System) -> Balancing:
    """By K's block of the Gramians from w to z, after Ceton, Wortelboer and Bosgra.

    K may be unstable.
    """
    K = factor(K)
    loop, (m, p) = closed(G, K), K.D.shape
    loop = System(loop.A, loop.B[:, :-m], loop.C[:-p], loop.D[:-p, :-m], loop.discrete)
    whole, basis = factor_with_basis(loop)
    S, R = gramian_factor(whole), whole.from_dual(gramian_factor(whole.dual()))
    return Balancing(K, basis.V[G.n :] @ S, basis.W[G.n :] @ R)


def cuts(balancing: Balancing, order: int) -> Iterator[System]:
    """The truncation and the singular perturbation, at a lower order if the loop shows no more."""
    for projection in (project, project_matching_dc):
        with suppress(Breakdown, np.linalg.LinAlgError):
            yield projection(balancing.model, *balancing.bases(min(order, balancing.rank(_SHOWS))))


def gains(K: Schur, bandwidth: float) -> list[System]:
    """No feedback, and static controllers that act as K does at some frequency."""
    values = frequency.on_axis(K)(bandwidth * np.geomspace(1e-3, 3, 7))
    return [System.static(D, K.discrete) for D in (0 * K.D, *values.real) if np.isfinite(D).all()]


def slowed(K: Schur, marked: Array, speed: float) -> System:
    """With the marked modes slowed down to about `speed`, at the same gain."""
    parts = split(K, marked)
    fast, share = plain(parts.rest), speed / abs(parts.rest.poles).min()
    return plain(parts.stable) + replace(fast, A=share * fast.A, B=share * fast.B)


def without_a_mode(K: Schur, drop: int) -> Iterator[System]:
    """Without each real pole, or each pair, for a `drop` of 1 or 2."""
    for k in np.flatnonzero(K.poles.imag > 0 if drop == 2 else K.poles.imag == 0):
        with suppress(Breakdown, np.linalg.LinAlgError):
            yield at_steady_state(K, np.isin(np.arange(K.n), range(k, k + drop)))


def with_idle_states(K: System, rates: Array) -> System:
    """The same response, with more states in front that decay at `rates` on the axis."""
    poles = (1 - rates) / (1 + rates) if K.discrete else -rates
    sizes = np.linalg.norm(np.vstack([K.B, K.D]), axis=0)
    B = probe(len(rates) * K.m + 2)[2:].reshape(-1, K.m) * np.where(sizes > 0, sizes, 1)
    return System(np.diag(poles), B, np.zeros((K.p, len(B))), 0 * K.D, K.discrete) + plain(K)
