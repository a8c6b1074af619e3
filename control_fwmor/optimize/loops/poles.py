"""Poles of a trial controller and of its loop, and penalties on them.

A penalty is half the sum of the squares of one residual for each pole. With right and left
eigenvectors v and w, a change dA moves a simple pole by w' dA v / w'v, which gives the Jacobian.
Poles are judged on the frequency axis: in discrete time, after the map s = (z - 1) / (z + 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, require_finite
from ...lti.system import System
from ..softmax import Derivatives, Entries


class Residuals(NamedTuple):
    values: Array  # one for each pole, and 0 where it costs nothing
    slopes: Array  # a change ds of the pole changes its residual by Re(slope * ds)


Penalty = Callable[[Array], Residuals]


class Spectrum:
    """The eigenvalues of A, where a change E of the controller's [A B; C D] adds left E right."""

    def __init__(self, A: Array, left: Array, right: Array, discrete: bool) -> None:
        self._A = A
        self._left = left
        self._right = right
        self._discrete = discrete
        self.poles = self._map_to_axis(np.linalg.eigvals(require_finite(A, "a trial loop")) + 0j)

    @classmethod
    def of_controller(cls, K: System, states: int) -> "Spectrum":
        """Take the poles of its first `states`."""
        left, right = np.eye(states, K.n + K.p), np.eye(K.n + K.m, states)
        return cls(K.A[:states, :states], left, right, K.discrete)

    @classmethod
    def of_loop(cls, plant: System, K: System) -> "Spectrum":
        """K acts as the static gain [A B; C D] on the plant, with its own states as more ports."""
        gain = K.stack()
        B, C = _extend(plant.B, K.n, 1), _extend(plant.C, K.n, 1)
        D = _extend(plant.D, K.n, 0)
        right = np.linalg.solve(np.eye(len(C)) - D @ gain, C) if D.any() else C
        left = np.linalg.solve(np.eye(len(gain)) - D.T @ gain.T, B.T).T if D.any() else B
        A = B @ gain @ right
        A[K.n :, K.n :] += plant.A
        return cls(A, left, right, K.discrete)

    @property
    def stable(self) -> bool:
        return bool(np.all(self.poles.real < 0))

    @property
    def growth_rate(self) -> float:
        """The largest real part of a pole, or 0 if that is more."""
        return float(self.poles.real.max(initial=0))

    def evaluate(self, penalty: Penalty) -> float:
        return float(np.sum(penalty(self.poles).values ** 2)) / 2

    def differentiate(self, penalty: Penalty, entries: Entries) -> Derivatives:
        """Return the Gauss-Newton Hessian of the penalty, and its gradient."""
        if not self.evaluate(penalty):
            return Derivatives(np.zeros(1), np.zeros(1))
        values, w, v = la.eig(self._A, left=True, check_finite=False)
        residuals, slopes = penalty(self._map_to_axis(values))
        slopes = slopes * (2 / (values + 1) ** 2 if self._discrete else 1)
        k = residuals > 0
        w = w[:, k].conj().T
        v = v[:, k].T
        w = w * (slopes[k] / (np.sum(w * v, axis=1) + TINY))[:, None]
        J = ((w @ self._left)[:, entries.rows] * (v @ self._right.T)[:, entries.columns]).real
        return Derivatives(J.T @ J, J.T @ residuals[k])

    def _map_to_axis(self, values: Array) -> Array:
        return (values - 1) / (values + 1 + TINY) if self._discrete else values


def _extend(M: Array, size: int, value: float) -> Array:
    """Return the block diagonal matrix of `value` times an identity, and M."""
    extended = np.zeros((size + M.shape[0], size + M.shape[1]))
    np.fill_diagonal(extended[:size, :size], value)
    extended[size:, size:] = M
    return extended


def penalize_fast_poles(speed: float, weight: float) -> Penalty:
    """Charge half of `weight` times log(|s| / speed)^2 for each pole s beyond `speed`."""
    root = np.sqrt(weight)
    return lambda s: Residuals(root * np.log(np.maximum(abs(s) / speed, 1)), root / (s + TINY))


def penalize_slow_poles(rate: float, weight: float) -> Penalty:
    """Charge likewise for a decay below `rate`. It is a barrier: infinite for an unstable pole."""
    root = np.sqrt(weight)

    def penalty(s: Array) -> Residuals:
        shortfall = np.maximum(rate / (-s.real).clip(0), 1)
        return Residuals(root * np.log(shortfall), -root / s.real + 0j)

    return penalty


def penalize_instability(rate: float, damping: float, unit: float) -> Penalty:
    """Charge for each `unit` by which a pole lacks the decay `rate` plus the `damping` ratio."""

    def penalty(s: Array) -> Residuals:
        lack = np.maximum(s.real + rate + damping * abs(s), 0)
        return Residuals(lack / unit, (1 + damping * np.exp(-1j * np.angle(s))) / unit)

    return penalty
