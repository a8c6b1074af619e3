"""The problem of `lftred`: a generalized plant, its full controller, and the closed-loop norm."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..inputs.convert import NamedSystem, convert_system, find_common_time_base
from ..linalg.base import Array, largest
from ..lti import norms
from ..lti.interconnection import close_loop, make_four_block_plant
from ..lti.schur import Schur, factor
from ..lti.system import System, as_system
from ..optimize.least_order import find_least_order
from ..optimize.loops.family import FreeFamily, FullController
from ..optimize.loops.objective import Case, Objective
from ..optimize.loops.parametrization import Controller
from ..optimize.loops.reference import Channel, Reference
from ..optimize.loops.search import LoopSearch, minimize_from_controllers, polish
from ..optimize.softmax import Term
from ..problem.loop import Loop
from ..runtime import Run
from .feedback import wire_by_name

logger = logging.getLogger(__name__)

_SPEED = 6e-4  # a pole 10 times too fast must gain 0.16% of the norm, and one 100 times 0.6%
_CONTENT = 1.01  # with a norm this close to the full controller's, no other basin is looked for
_CANCELLED = 1e-10  # share of its terms that a feedthrough keeps where they cancel
_MISSES = 2  # orders in a row that miss `max_loss` before the search for a lower one ends


class Systems(NamedTuple):
    G: System
    K: System
    named: NamedSystem  # K with its sampling time `dt`, and the user's object as its `source`


def check_systems(G: Any, K: Any) -> Systems:
    """Convert a generalized plant and its controller, in the time base of both."""
    plant, controller = convert_system(G, "G"), convert_system(K, "K")
    m, p = controller.shape
    rows, columns = plant.shape
    if p >= rows or m >= columns:
        raise ValueError(
            f"K has {p} inputs and {m} outputs, so G needs more than {p} outputs and {m} inputs, "
            f"and it has {rows} and {columns}; give the generalized plant, as from control.augw, "
            "or use conred with the plant alone"
        )
    dt = find_common_time_base(*sorted([plant, controller], key=lambda part: part.n == 0))
    G_arrays = as_system(wire_by_name(plant, controller).dense(dt))
    return Systems(G_arrays, as_system(controller.dense(dt)), replace(controller, dt=dt))


class Design:
    """Minimizes the H2 or the H-infinity norm of G's loop with u = K y, over other controllers.

    The full controller K must stabilize G. Its loop sets the frequencies that are looked at.
    """

    def __init__(self, G: System, K: System, h2: bool, run: Run) -> None:
        self.G = G
        self.K = K
        self._h2 = h2
        self._run = run
        m, p = K.D.shape
        self.loop = Loop(System(G.A, G.B[:, -m:], G.C[-p:], G.D[-p:, -m:], G.discrete), K, 1)
        self.loop.require_stable(as_lft=True)
        self.full_norm = self.measure(K)
        if self.full_norm == np.inf:
            raise ValueError(
                "the H2 norm of G.lft(K) is infinite, because the loop has a feedthrough from w "
                "to z; use p='inf', or make the weights on that path strictly proper"
            )

        logger.info("the full controller has the norm %.6g", self.full_norm)

        def split(F: Array) -> tuple[Array, list[Channel]]:
            return F[:, -p:, -m:], [Channel(F[:, :-p, :-m], F[:, :-p, -m:], F[:, -p:, :-m])]

        reference = Reference(self.loop.P, K, factor(close_loop(G, K)), split)
        self.objective = Objective((Case(reference, (Term(0, "h2" if h2 else "peak"),)),), _SPEED)

    @property
    def bandwidth(self) -> float:
        """The frequency at which the feedback of K ends. In continuous time it is in rad/s."""
        return self.objective.reference.bandwidth

    def close(self, K: System) -> Loop:
        return Loop(self.loop.P, K, 1)

    def measure(self, K: System) -> float:
        """Return the norm of the loop with K, with no grid involved. It is inf if unstable."""
        if not self.close(K).stable:
            return np.inf
        m, p = K.D.shape
        whole = factor(close_loop(self.G, K))
        T = Schur(whole.A, whole.B[:, :-m], whole.C[:-p], whole.D[:-p, :-m], whole.discrete)
        if not self._h2:
            return norms.hinf_norm(T)
        cancelled = largest(T.D) <= _CANCELLED * largest(self.G.D[:-p, :-m])
        return norms.h2_norm(T.strictly_proper() if cancelled else T)

    def minimize(self, r: int) -> System:
        """Return the best controller of order r that is found. It may fail to stabilize G."""
        order = min(r, self.K.n)
        enough = _CONTENT * self.full_norm
        found = self._search.minimize(order, enough)
        if found is None:
            return System.static(self.K.D, self.K.discrete)
        K = as_system(polish(found, self._run).K)
        return self.K if order == self.K.n and self.measure(K) > enough else K

    def minimize_from(self, starts: Iterable[Controller]) -> Controller | None:
        """Return the best stabilizing controller in the parametrization of `starts`, if any."""
        found = minimize_from_controllers(self.objective, starts, self._run)
        return found.controller if found and found.stable else None

    def minimize_order(self, max_loss: float) -> System:
        """Come down from the lowest order at which a reduction of K will do as it is."""
        allowed = (1 + max_loss) * self.full_norm
        family = self._search.family

        def has_good_start(order: int) -> bool:
            if order == self.K.n:
                return True
            starts = family.start_from_systems(family.reduce_full_controller(order))
            return any(one.stable and one.error <= allowed for one in starts)

        highest = find_least_order(has_good_start, range(self.K.n + 1), bool).order
        best = self.K
        misses = 0
        for order in range(min(highest, self.K.n - 1), -1, -1):
            K = self.minimize(order)
            if self.measure(K) <= allowed:
                best = K
                misses = 0
            else:
                misses += 1
            if misses == _MISSES or (self._run.expired and best is not self.K):
                break
        return best

    @cached_property
    def _search(self) -> LoopSearch:
        K = self.K
        reference = self.objective.reference
        free_D = reference.mark_free_feedthrough(0) if self._h2 else np.ones(K.D.shape, bool)
        plants = [self.G, make_four_block_plant(self.loop.P)]
        nothing = Schur.static(0 * K.D, K.discrete)
        family = FreeFamily(
            self.objective, self._run, [FullController(K, 0, plants)], nothing, free_D
        )
        return LoopSearch(family, self._run)
