"""The textbook controllers of full order, for a generalized plant that need not be regular.

The Riccati formulas of H2 and H-infinity control (Zhou, Doyle and Glover, 1996) need a cost on
every control, noise on every measurement, and no zeros of G12 or G21 on the stability boundary.
Many plants lack one of those. Small disturbances at u and y, and small costs on u and y, supply all
of them whenever the plant is stabilizable and detectable.
"""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from ..linalg import slicot
from ..linalg.base import TINY, Array, Breakdown
from ..lti.bilinear import transform_bilinearly
from ..lti.boundary import decay
from ..lti.interconnection import close_loop
from ..lti.ports import change_units, select_ports
from ..lti.schur import factor
from ..lti.system import System, find_state_scales
from ..problem.units import estimate_peak_gains
from .generalized import GeneralizedPlant

_SHARE = 0.05  # of the loop's gain that each addition may have; that adds 0.1% to the norm
_LARGE = 100  # states from which the Schur method is worth its lesser robustness, for its speed
_SWEEPS = 3  # over the added inputs and outputs, whose sizes depend on each other


class Regularized:
    """The plant with those additions, of sizes that can be fitted to a closed loop.

    Its inputs are (w, load on u, noise on y, u), and its outputs are (z, y, u, y).
    """

    def __init__(self, plant: GeneralizedPlant, size: float) -> None:
        """At first, each addition is `size` times the typical signal."""
        self._plant = plant
        p, m = plant.nmeas, plant.ncon
        G = plant.G
        without_D22 = G.D.copy()
        without_D22[-p:, -m:] = 0
        self._shift = plant.find_needed_feedthrough()
        G = close_loop(G.with_feedthrough(without_D22), System.static(self._shift, G.discrete))

        rows = np.r_[: G.p, [0] * m, G.p - p : G.p]
        columns = np.r_[: G.m, [0] * p, G.m - m : G.m]
        wide = select_ports(G, rows, columns)
        costs, noise = slice(G.p, -p), slice(G.m, -m)
        wide.B[:, noise] = wide.C[costs] = wide.D[costs] = wide.D[:, noise] = 0
        wide.D[costs, -m:] = np.eye(m)
        wide.D[-p:, noise] = np.eye(p)
        self._unscaled = wide

        # Where a cost or a noise is there already, more of it would only change the problem.
        controls, measurements, norm = plant.scales
        own_cost = np.linalg.norm(G.D[:-p, -m:], axis=0)
        own_noise = np.linalg.norm(G.D[-p:, :-m], axis=1)
        controls = np.where(own_cost > 0, np.minimum(own_cost, controls), controls)
        measurements = np.where(own_noise > 0, np.minimum(own_noise, measurements), measurements)
        outputs = size * np.r_[norm / measurements, controls]
        self._set_sizes(outputs, size * np.r_[norm / controls, measurements])

    def fit_to_loop(self) -> None:
        """Shrink each addition to a small share of the loop with the last controller designed.

        The next design may then use a higher gain, but only so much higher.
        """
        p, m = self._plant.nmeas, self._plant.ncon
        gains = estimate_peak_gains(factor(close_loop(self._G, self._last)))[:-p, :-m]
        outputs, inputs = self._sizes
        added = p + m
        wanted = _SHARE * np.linalg.norm(gains[:-added, :-added], 2)
        for _ in range(_SWEEPS if wanted else 0):
            changes = []
            for side in (gains, gains.T):
                change = wanted / (np.linalg.norm(side[-added:], axis=1) + TINY)
                changes.append(change.clip(max=1))
                side[-added:] *= changes[-1][:, None]
            outputs, inputs = outputs * changes[0], inputs * changes[1]
        self._set_sizes(outputs, inputs)

    def _set_sizes(self, outputs: Array, inputs: Array) -> None:
        G, p, m = self._plant.G, self._plant.nmeas, self._plant.ncon
        controls, measurements, _ = self._plant.scales  # the formulas see u and y without units
        rows = np.r_[np.ones(G.p - p), outputs, 1 / measurements]
        columns = np.r_[np.ones(G.m - m), inputs, 1 / controls]
        scaled = change_units(self._unscaled, 1 / rows, columns)
        self._sizes = outputs, inputs
        self._G = scaled.scale_states(find_state_scales(scaled))

    def design_h2(self) -> System | None:
        """Return the LQG controller, or None if the Riccati equations cannot be solved."""
        G, p, m = self._G, self._plant.nmeas, self._plant.ncon
        A, B2, C2 = G.A, G.B[:, -m:], G.C[-p:]
        with suppress(ValueError, Breakdown, np.linalg.LinAlgError):
            F, F0, _, _ = _solve_regulator(G, p, m)
            transposed = System(A.T, G.C.T, G.B.T, G.D.T, G.discrete)
            L, _, Y, noise = _solve_regulator(transposed, m, p)
            L = L.T
            L0 = np.zeros((m, p))
            if G.discrete:  # then the present measurement improves the present control
                L0 = np.linalg.solve(noise, (F @ Y @ C2.T + F0 @ G.D[-p:, :-m].T).T).T
            K = System(A + B2 @ F + (L - B2 @ L0) @ C2, B2 @ L0 - L, F - L0 @ C2, L0, G.discrete)
            return self._restore(K)
        return None

    def design_hinf(self, gamma: float) -> System | None:
        """Return the central controller for the norm `gamma`, or None if that is out of reach."""
        with suppress(Breakdown, np.linalg.LinAlgError):
            # The bilinear map keeps stability and the H-infinity norm.
            G = transform_bilinearly(self._G, 1) if self._G.discrete else self._G
            sizes = self._plant.nmeas, self._plant.ncon
            K = System(*slicot.design_central_controller(G.A, G.B, G.C, G.D, *sizes, gamma), False)
            return self._restore(transform_bilinearly(K, -1) if self._G.discrete else K)
        return None

    def _restore(self, K: System) -> System | None:
        """Return the controller for the plant as it was given, if it stabilizes that."""
        if np.any(decay(np.linalg.eigvals(close_loop(self._G, K).A), K.discrete) <= 0):
            return None
        self._last = K
        controls, measurements, _ = self._plant.scales
        K = change_units(K, controls, 1 / measurements)
        K = K.with_feedthrough(K.D + self._shift)
        D22 = self._plant.P.D
        if not D22.any():
            return K
        p, m = D22.shape
        around = np.block([[np.zeros((m, p)), np.eye(m)], [np.eye(p), -D22]])  # u = K (y - D22 u)
        loop = close_loop(System.static(around, K.discrete), K)
        return select_ports(loop, np.arange(m), np.arange(p))


def _solve_regulator(G: System, p: int, m: int) -> tuple[Array, Array, Array, Array]:
    """Return the best u = F x + F0 w, the Riccati solution X, and the cost R of a change in u."""
    A, B1, B2, C1 = G.A, G.B[:, :-m], G.B[:, -m:], G.C[:-p]
    D11, D12 = G.D[:-p, :-m], G.D[:-p, -m:]
    R = D12.T @ D12
    if G.n > _LARGE and not G.discrete:
        cross = np.linalg.solve(R, D12.T @ C1)
        rest = C1 - D12 @ cross
        X = slicot.solve_riccati(A - B2 @ cross, B2 @ np.linalg.solve(R, B2.T), rest.T @ rest)
    else:
        solve = la.solve_discrete_are if G.discrete else la.solve_continuous_are
        X = solve(A, B2, C1.T @ C1, R, s=C1.T @ D12) if G.n else A
    if not G.discrete:
        return -np.linalg.solve(R, B2.T @ X + D12.T @ C1), np.zeros((m, G.m - m)), X, R
    R = R + B2.T @ X @ B2
    F = -np.linalg.solve(R, B2.T @ X @ A + D12.T @ C1)
    return F, -np.linalg.solve(R, B2.T @ X @ B1 + D12.T @ D11), X, R
