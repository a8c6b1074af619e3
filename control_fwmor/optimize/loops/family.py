"""Controllers as families for the multistart driver."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...linalg.base import Array, Breakdown, largest
from ...lti.balancing import Balancing
from ...lti.interconnection import close_loop
from ...lti.schur import Schur, factor
from ...lti.stability import residualize
from ...lti.system import System, as_system, find_state_scales
from ...runtime import Run
from ..budget import Stage
from ..multistart import Family
from . import starts
from .descent import LoopDescent
from .objective import Objective
from .parametrization import Controller, FreeMatrices
from .poles import Spectrum
from .reference import ROUGH
from .settings import SETTINGS

_IDLE_SPACING = 0.6  # ratio between the rates of several new states, which keeps them distinct


@dataclass(frozen=True, eq=False)
class FullController:
    """A stabilizing controller, without the part that stays fixed."""

    K: System
    case: int  # the index of the plant that it stabilizes
    plants: list[System]  # generalized plants around that one, in whose loops K is balanced


class LoopFamily(Family[LoopDescent]):
    """Controllers in any parametrization. It makes no starts of its own, and has no neighbours."""

    def __init__(self, objective: Objective, run: Run) -> None:
        self.objective = objective
        self.pruning = SETTINGS.pruning
        self._run = run

    def start_from_controllers(self, controllers: Iterable[Controller]) -> Iterator[LoopDescent]:
        """Begin a descent at each, unless its loop cannot be evaluated."""
        p_norm = SETTINGS.thorough.stages[0].p_norm
        for controller in controllers:
            with suppress(Breakdown, np.linalg.LinAlgError):
                is_coarse = controller.system.n > SETTINGS.coarse_order
                nodes = SETTINGS.first_nodes if is_coarse else ROUGH
                yield LoopDescent(self.objective, controller, p_norm, nodes)

    def begin_stage(self, descent: LoopDescent, stage: Stage, is_first: bool) -> LoopDescent:
        if not is_first:
            return descent.restart(stage.p_norm)
        descent.stabilize(self._run)
        return descent

    def have_met(self, one: LoopDescent, other: LoopDescent) -> bool:
        # Starts that differ only in idle states have the same score until they take a step.
        have_moved = max(one.remaining, other.remaining) < np.inf
        return have_moved and abs(one.score - other.score) <= SETTINGS.same_score


class FreeFamily(LoopFamily):
    """All controllers of an order, with starts from full controllers and from other orders.

    Parameters
    ----------
    full : the controllers whose reductions are starts. The first is that of the first plant.
    fixed : the part whose poles every result has. Its states come last in every controller.
    free_D : marks the entries of D that may move.
    largest_D : a bound on their size.
    """

    def __init__(
        self,
        objective: Objective,
        run: Run,
        full: list[FullController],
        fixed: Schur,
        free_D: Array,
        largest_D: float = np.inf,
    ) -> None:
        super().__init__(objective, run)
        self.lowest_order = fixed.n
        self.highest_order = fixed.n + max(one.K.n for one in full)
        self._full = full
        self._fixed = fixed
        self._free_D = free_D
        self._largest_D = largest_D
        self._reducible: dict[FullController, tuple[System, list[Balancing]]] = {}

    def start_from_systems(self, systems: Iterable[System]) -> Iterator[LoopDescent]:
        for system in systems:
            with suppress(Breakdown, np.linalg.LinAlgError):
                moving, fixed = self._split(system)
                K = as_system(moving).scale_states(find_state_scales(moving)) + fixed
                K = K.with_feedthrough(np.where(self._free_D, K.D, self.objective.reference.K.D))
                K = K.with_feedthrough(K.D / max(largest(K.D) / self._largest_D, 1))
                controller = FreeMatrices.from_system(K, self._free_D, fixed.n, self._largest_D)
                yield from self.start_from_controllers([controller])

    def start_from_full_model(self, order: int, incumbent: LoopDescent | None) -> list[LoopDescent]:
        return list(self.start_from_systems(self.reduce_full_controller(order)))

    def start_from_neighbour(
        self, parent: LoopDescent, order: int, count: int, incumbent: LoopDescent | None
    ) -> list[LoopDescent]:
        K, fixed = self._split(parent.K)
        states = order - fixed.n
        if states > K.n:
            found = [self._pad(K, states, slowdown) for slowdown in SETTINGS.idle_slowdowns]
        else:
            found = list(starts.remove_each_mode(K, K.n - states)) if SETTINGS.removes_modes else []
            with suppress(Breakdown, np.linalg.LinAlgError):
                balancing = starts.balance_in_loop(close_loop(self._full[0].plants[0], fixed), K)
                found += [
                    self._pad(one, states) for one in starts.reduce_balanced(balancing, states)
                ]
        return list(self.start_from_systems(as_system(one) + fixed for one in found))

    def pad_to_order(self, lower: LoopDescent, order: int) -> Iterator[LoopDescent]:
        """Yield the same controller with idle states added, if its loop can be evaluated."""
        return self.start_from_systems([self._pad(as_system(lower.K), order)])

    def reduce_full_controller(self, order: int) -> list[System]:
        states = order - self._fixed.n
        found = []
        for full in self._full:
            K, balancings = self._prepare(full)
            if states < K.n:
                reduced = (Kr for one in balancings for Kr in starts.reduce_balanced(one, states))
                found += [self._pad(Kr, states) for Kr in reduced]
            else:
                found.append(self._pad(K, states))
                if states == full.K.n:
                    found.append(full.K)
        if states == 0:  # no feedback at all
            found.append(System.static(0 * self._fixed.D, self._fixed.discrete))
        return [as_system(K) + self._fixed for K in found]

    def _split(self, K: System) -> tuple[Schur, Schur]:
        """Return the part whose poles move, which has the feedthrough, and the fixed part."""
        first = K.n - self._fixed.n
        moving, fixed = (
            Schur(K.A[k, k], K.B[k], K.C[:, k], 0 * K.D, K.discrete)
            for k in (slice(first), slice(first, None))
        )
        return moving.with_feedthrough(K.D), fixed

    def _pad(self, K: System, states: int, slowdown: float = 1) -> System:
        fastest = self.objective.bandwidth / slowdown
        rates = fastest * _IDLE_SPACING ** np.arange(states - K.n)
        return starts.add_idle_states(K, rates) if len(rates) else K

    def _prepare(self, full: FullController) -> tuple[System, list[Balancing]]:
        """Return the controller without its useless modes, and its balancing in each loop."""
        if full not in self._reducible:
            K = self._remove_useless_modes(full)
            balancings = []
            for G in full.plants:
                with suppress(Breakdown, np.linalg.LinAlgError):
                    balancings.append(starts.balance_in_loop(close_loop(G, self._fixed), K))
            self._reducible[full] = K, balancings
        return self._reducible[full]

    def _remove_useless_modes(self, full: FullController) -> System:
        """Return the controller without its uselessly fast modes, if the loop allows that."""
        reference = self.objective.cases[full.case].reference
        K = factor(full.K)
        speed = SETTINGS.useless_speed * reference.bandwidth
        fast = abs(K.poles) > speed
        if K.discrete or not fast.any():
            return K
        with suppress(Breakdown, np.linalg.LinAlgError):
            slow = residualize(K, fast) if self._free_D.all() else starts.slow_down(K, fast, speed)
            if Spectrum.of_loop(reference.plant, slow + self._fixed).stable:
                return slow
        return K
