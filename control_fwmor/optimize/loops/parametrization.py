"""The sets of controllers over which a descent can move.

The objective is differentiated in the entries of the controller's [A B; C D], with A in Schur form.
A parametrization says which of those entries move, and how they depend on its own coordinates.
`FreeMatrices` moves the entries themselves. `FixedStructure` moves the parameters of any formula.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...linalg.base import TINY, Array
from ...linalg.triangular import real_schur
from ...lti.schur import Schur
from ...lti.system import System
from ..softmax import Entries
from .trial import Sensitivities

_BAND = 2  # entries of the Schur form this near its diagonal move; they span every change
_DIFFERENCE = 1e-6  # change of a parameter in a central difference, over its size or over 1


class Controller(ABC):
    """One point of a parametrization. It never changes: `move` returns another one."""

    @property
    @abstractmethod
    def system(self) -> Schur: ...

    @property
    @abstractmethod
    def entries(self) -> Entries:
        """Those of the [A B; C D] of `system` that can change."""

    @abstractmethod
    def move(self, change: Array) -> Self:
        """Return the controller whose coordinates differ from these by `change`."""

    @property
    def moving_states(self) -> int:
        """How many of the first states have poles that can move, and are therefore penalized."""
        return self.system.n

    def pull_back(self, in_entries: Sensitivities) -> Sensitivities:
        """Turn sensitivities in `entries` into those in the coordinates."""
        return in_entries

    def find_room(self) -> tuple[Array, Array]:
        """Return the least and the largest change that each coordinate may take."""
        endless = np.full(len(self.entries.rows), np.inf)
        return -endless, endless


@dataclass(frozen=True, eq=False)
class FreeMatrices(Controller):
    """Any controller of its order. Each step returns to Schur form, which keeps it well scaled."""

    K: Schur
    free_D: Array  # marks the entries of D that may move
    fixed: int = 0  # trailing states whose poles stay exactly where they are
    largest_D: float = np.inf  # bound on the size of each entry of D

    @classmethod
    def from_system(
        cls, K: System, free_D: Array, fixed: int = 0, largest_D: float = np.inf
    ) -> Self:
        """The trailing `fixed` states must be in Schur form already, and uncoupled."""
        return cls(_triangularize(K, K.n - fixed)[0], free_D, fixed, largest_D)

    @property
    def system(self) -> Schur:
        return self.K

    @property
    def moving_states(self) -> int:
        return self.K.n - self.fixed

    @cached_property
    def entries(self) -> Entries:
        K = self.K
        r = self.K.n
        free = self.moving_states
        moves = np.ones((r + K.p, r + K.m), bool)
        moves[:r, :r] = False
        moves[:free, :free] = abs(np.subtract.outer(range(free), range(free))) <= _BAND
        moves[r:, r:] = self.free_D
        return Entries(*np.nonzero(moves))

    def move(self, change: Array) -> Self:
        M = self.K.stack()
        r = self.K.n
        M[self.entries] += change
        moved = System(M[:r, :r], M[:r, r:], M[r:, :r], M[r:, r:], self.K.discrete)
        return self.from_system(moved, self.free_D, self.fixed, self.largest_D)

    def find_room(self) -> tuple[Array, Array]:
        rows, columns = self.entries
        bounds = np.where((rows >= self.K.n) & (columns >= self.K.n), self.largest_D, np.inf)
        values = self.K.stack()[self.entries]
        return np.minimum(-bounds - values, 0), np.maximum(bounds - values, 0)


@dataclass(frozen=True, eq=False)
class FixedStructure(Controller):
    """The controller `realize(parameters)`, with each parameter between `lower` and `upper`.

    `realize` must be smooth, and always give the same number of states. It is differentiated
    numerically, so parameters should be of about unit size; take the logarithm of a time constant.
    """

    realize: Callable[[Array], System]
    parameters: Array
    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    @cached_property
    def _factored(self) -> tuple[Schur, Array]:
        K = self.realize(self.parameters)
        return _triangularize(K, K.n)

    @property
    def system(self) -> Schur:
        return self._factored[0]

    @cached_property
    def _slopes(self) -> Array:
        """The derivative of [A B; C D] in each parameter, in the states of `system`."""
        U = self._factored[1]
        slopes = []
        for step in np.diag(_DIFFERENCE * np.maximum(abs(self.parameters), 1)):
            above, below = (self.realize(self.parameters + one) for one in (step, -step))
            change = above.restrict(U).stack() - below.restrict(U).stack()
            slopes.append(change / (2 * step.max()))
        return np.array(slopes)

    @cached_property
    def entries(self) -> Entries:
        return Entries(*np.nonzero(self._slopes.any(axis=0)))

    def move(self, change: Array) -> Self:
        return replace(self, parameters=np.clip(self.parameters + change, self.lower, self.upper))

    def pull_back(self, in_entries: Sensitivities) -> Sensitivities:
        J = self._slopes[:, self.entries.rows, self.entries.columns]
        effects = (abs(J) / in_entries.units).max(axis=1, initial=TINY**0.25)
        return Sensitivities(J @ in_entries.hessian @ J.T, J @ in_entries.gradient, 1 / effects)

    def find_room(self) -> tuple[Array, Array]:
        return self.lower - self.parameters, self.upper - self.parameters


def _triangularize(K: System, states: int) -> tuple[Schur, Array]:
    """Bring the first `states` to Schur form, by the rotation that is also returned."""
    A = K.A.copy()
    U = np.eye(K.n)
    A[:states, :states], U[:states, :states] = real_schur(A[:states, :states])
    return Schur(A, U.T @ K.B, K.C @ U, K.D, K.discrete), U
