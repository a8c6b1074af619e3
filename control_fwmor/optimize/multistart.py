"""The multistart driver. It ranks, steps, drops and continues starts, and knows nothing else.

A reduction has many local minima, so the driver combines two ideas.

**Successive halving** (Jamieson and Talwalkar, 2016). The best starts of an order take a few steps.
Fewer of them take more, and so on, stage by stage. Starts that have met count as one.

**Continuation over orders.** The best result of one order gives starts for the orders next to it,
with states added or removed. The driver climbs to the wanted order, and then sweeps over its
neighbours and back, which swaps states that a descent alone would never move.

A `Family` makes the starts, and a `Budget` says how much work to spend. Each start is a descent as
in `marquardt.py`. Its `error` is the figure that the user cares about, and its `score` is the
logarithm of that, plus any penalties. It is *feasible* if its score is finite: a controller is not
while its loop is unstable.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from ..runtime import Run
from .budget import Budget, Effort, Stage
from .marquardt import Marquardt

logger = logging.getLogger(__name__)

_Descent = TypeVar("_Descent", bound=Marquardt[Any])
_NEIGHBOURS = (-1, -2, 1, 2)  # offsets of the orders that lend starts: a real pole, or a pair
_KEPT = 4  # distinct minima that are remembered for each order
_STALLED = 0.01  # a sweep that lowers the score by less is the last
_ARRIVED = 1e-2  # a start is at a minimum once a step is predicted to lower its error^2 by less


@dataclass(frozen=True)
class Pruning:
    """When a start is dropped early. The defaults drop none."""

    # A start stops once it meets one that has already arrived at a minimum.
    stops_at_known_minima: bool = False
    # A start stops unless its next step is predicted to close this share of its gap to the leader.
    pace: float = 0.0
    # A draw is worth nothing, so a start must win by this share of the squared error.
    lead: float = 0.0
    # After its second stage, a start is dropped if its score is this far above the leader's. As
    # scores are logarithms, 0.1 stands for an error that is about 10% larger.
    max_gap: float = math.inf


class Family(ABC, Generic[_Descent]):
    """What is searched. `incumbent` is the best result so far, at that order or a lower one."""

    lowest_order = 0
    highest_order = math.inf
    pruning = Pruning()

    @abstractmethod
    def have_met(self, one: _Descent, other: _Descent) -> bool:
        """Whether two starts of one order will end in the same minimum."""

    def start_from_full_model(self, order: int, incumbent: _Descent | None) -> list[_Descent]:
        """Return starts that are reductions of the full model."""
        return []

    def start_from_neighbour(
        self, parent: _Descent, order: int, count: int, incumbent: _Descent | None
    ) -> list[_Descent]:
        """Return about `count` starts, made by adding states to `parent` or removing some."""
        return []

    def start_as_last_resort(
        self, lower: _Descent, order: int, incumbent: _Descent | None
    ) -> list[_Descent]:
        """Return a start from any lower order, for an order that has no other."""
        return []

    def begin_stage(self, descent: _Descent, stage: Stage, is_first: bool) -> _Descent:
        """Return the descent that takes the steps of this stage."""
        return descent


class Multistart(Generic[_Descent]):
    """It remembers the minima of every order, so later searches begin where earlier ones ended."""

    def __init__(self, family: Family[_Descent], run: Run) -> None:
        self.family = family
        self.minima: dict[int, list[_Descent]] = defaultdict(list)  # by order, the best first
        self._run = run
        self._tried: set[tuple[_Descent | None, int]] = set()  # parents, and the orders they served

    def get_best(self, order: int) -> _Descent | None:
        return next(iter(self.minima.get(order, ())), None)

    def find_incumbent(self, order: int) -> _Descent | None:
        """Return the best result at this order or below."""
        known = [found[0] for k, found in self.minima.items() if found and k <= order]
        return min(known, key=rank, default=None)

    def search(
        self, order: int, budget: Budget, starts: Iterable[_Descent] = (), enough: float = 0.0
    ) -> list[_Descent]:
        """Return the best minima of an order, the best first.

        `starts` are further starts of that order, which are made only after the climb if they are
        given as a generator. The search ends early once a feasible start has an error of `enough`.
        """
        if budget.climb:
            self._climb(order, budget.climb, budget.neighbours)
        self.improve(order, budget.own, starts)
        for _ in range(budget.max_sweeps):
            before = self._get_score(order)
            self._sweep(order, budget, enough)
            if not self._get_score(order) < before - _STALLED:
                break
        self.log_minima(order)
        return self.minima[order]

    def log_minima(self, order: int) -> None:
        if errors := [f"{one.error:.6g}" for one in self.minima[order] if one.score < math.inf]:
            logger.info(
                "order %d: on rough grids, the best errors are %s", order, ", ".join(errors)
            )
        else:
            logger.info("order %d: no start has become feasible", order)

    def improve(self, order: int, effort: Effort, starts: Iterable[_Descent] = ()) -> None:
        """Let `starts` compete with all those that this order has not tried yet."""
        starts = list(starts)
        family = self.family
        incumbent = self.find_incumbent(order)
        if effort.uses_full_model and self._claim(None, order):
            starts += family.start_from_full_model(order, incumbent)
        for offset in _NEIGHBOURS:
            parent = self.get_best(order + offset)
            if self._run.expired or parent is None or parent.score == math.inf:
                continue
            if self._claim(parent, order):
                starts += family.start_from_neighbour(parent, order, effort.new_starts, incumbent)
        if not (starts or self.minima[order]):
            below = (self.get_best(k) for k in range(order - 1, -1, -1))
            if lower := next(filter(None, below), None):
                starts = family.start_as_last_resort(lower, order, incumbent)
        self.compete(order, starts, effort)

    def compete(self, order: int, starts: list[_Descent], effort: Effort) -> list[_Descent]:
        """Run the stages of `effort` on these starts. Returns all known minima of the order."""
        for turn, stage in enumerate(effort.stages):
            survivors = self._drop_duplicates(starts)[: stage.survivors]
            logger.debug("order %d: %d of %d starts go on", order, len(survivors), len(starts))
            starts = []
            for survivor in survivors:
                descent = self.family.begin_stage(survivor, stage, is_first=turn == 0)
                self._advance(descent, stage.max_steps, effort, self.minima[order] + starts)
                starts.append(descent)
                if logger.isEnabledFor(logging.DEBUG):
                    reached = f"{descent.error:.6g}" if descent.score < math.inf else "not feasible"
                    logger.debug("  after %d steps: %s", len(descent.history), reached)
            max_gap = math.inf if turn == 0 else self.family.pruning.max_gap
            starts = _drop_laggards(starts, max_gap)
        self.minima[order] = self._drop_duplicates(self.minima[order] + starts)[:_KEPT]
        return self.minima[order]

    def _drop_duplicates(self, descents: list[_Descent]) -> list[_Descent]:
        """Return them with the best first, and without those that have met a better one."""
        kept: list[_Descent] = []
        for descent in descents:
            met = [other for other in kept if self.family.have_met(descent, other)]
            if all(descent.score < other.score for other in met):
                kept = [other for other in kept if other not in met] + [descent]
        return sorted(kept, key=rank)

    def _climb(self, order: int, far: Effort, near: Effort) -> None:
        """Visit orders 2, 4, 6 and so on with the effort `far`, and the last two with `near`."""
        for k in range(self.family.lowest_order, order):
            if self.minima[k] or self._run.expired:
                continue
            if k >= order - 2:
                self.improve(k, near)
            elif k % 2 == 0:
                self.improve(k, far)

    def _sweep(self, order: int, budget: Budget, enough: float) -> None:
        for offset in budget.sweep:
            best = self.get_best(order)
            if self._run.expired or (best and best.score < math.inf and best.error <= enough):
                return
            if offset == 0:
                self.improve(order, budget.own)
            elif self.family.lowest_order <= order + offset <= self.family.highest_order:
                level = best.error if best and best.score < math.inf else 0.0
                self.improve(order + offset, replace(budget.neighbours, level=level))

    def _advance(
        self, descent: _Descent, steps: int, effort: Effort, ahead: list[_Descent]
    ) -> None:
        """Step on, unless it is too slow to catch those `ahead`, or will end where one has."""
        if descent.score == math.inf:
            return
        pruning = self.family.pruning
        best = min((one.score for one in ahead), default=math.inf)
        arrived = []
        if pruning.stops_at_known_minima:
            arrived = [one for one in ahead if one.remaining < _ARRIVED and one is not descent]
        for _ in range(steps):
            better = (one for one in arrived if descent.score > one.score)
            if any(self.family.have_met(descent, one) for one in better):
                break
            tol = effort.find_tol(descent.error)
            if best < descent.score + pruning.lead / 2:
                gap = 1 - math.exp(2 * (best - descent.score))  # as a share of the squared error
                tol = max(tol, pruning.pace * (gap + pruning.lead))
            if descent.advance(1, tol, self._run).remaining <= tol:
                break

    def _get_score(self, order: int) -> float:
        best = self.get_best(order)
        return best.score if best else math.inf

    def _claim(self, parent: _Descent | None, order: int) -> bool:
        """Record that `parent`, or the full model, serves this order. True the first time."""
        is_known = (parent, order) in self._tried
        self._tried.add((parent, order))
        return not is_known


def rank(descent: Marquardt[Any]) -> tuple[float, float]:
    """Return the key that sorts descents with the best first."""
    return descent.score, descent.violation


def _drop_laggards(descents: list[_Descent], max_gap: float) -> list[_Descent]:
    """Drop those that lag too far behind the leader. One that is not feasible always does."""
    if not descents:
        return []
    leader = min(descents, key=rank)
    return [one for one in descents if one is leader or one.score < leader.score + max_gap]
