"""`fwh2red`: the search on samples, held to its promises about the other methods and the gain."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..linalg.base import Breakdown, largest
from ..linalg.norms import dc_gain, hinf_norm
from ..linalg.schur import factor
from ..linalg.system import System
from ..linalg.weights import admits_feedthrough, are_rational
from ..optimize.bounds import Bounds
from ..optimize.descent import Descent
from ..optimize.quadrature import Quadrature
from ..optimize.search import Found, Rival, Search
from ..optimize.table import Table
from ..problem.problem import Problem
from ..runtime import Run
from .balanced import Truncation
from .fixed_point import fwhmor_step
from .iteration import Controls, Iteration
from .solution import Solution

_CHEAP = 200  # up to this many states, the other balanced variants are rivals too
_BETTER = 1 - 1e-6  # a rival must beat this share of the error, which a grid gives no closer
_INSIDE = 3e-7  # share of the limit on the gain that is left for errors in finding its peaks
_FAR_ABOVE = 1.5  # times that limit, from which no polish would bring a model below it
_SLACK = 1e-6  # share by which a gain may pass the limit, as it must where D lies on the limit
_SAME_DC = 1e-8  # share of the DC gain that may be missed
_FAINT = 1e-2  # share of the peak gain that stands in for a DC gain of zero

_Kind = TypeVar("_Kind", bound=Solution)


class Refinement:
    """Orders must be asked for in rising order, for the error never to rise along them."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        controls: Controls,
        margin: float | None,
        free_feedthrough: bool,
        max_gain: float,
        match_dc: bool,
    ) -> None:
        self._problem, self._run, self._max_gain = problem, run, max_gain
        self._margin = margin and margin * problem.period
        self._free = free_feedthrough and admits_feedthrough(problem.Wi, problem.Wo)
        self._steady = problem.dc_gain if match_dc else None
        self._rational = are_rational(problem.Wi, problem.Wo)
        small = problem.model.n <= _CHEAP and self._rational
        # With D fixed, each direction of the DC gain needs a state.
        self.least_order = min(*problem.model.D.shape, problem.model.n) * (
            match_dc and not self._free
        )
        self._fwhmor = Iteration(problem, run, fwhmor_step, controls)
        kinds = ("enns", "lin-chiu", "stable")[: 3 if small else 1]
        self._truncations = [Truncation(problem, run, kind, match_dc=False) for kind in kinds]
        self._last: Descent | None = None

    @cached_property
    def search(self) -> Search:
        problem, model = self._problem, self._problem.model
        shared = problem.Wi, problem.Wo, model.D, self._free, problem.local, self._steady
        table = Table(model.strictly_proper(), *shared)
        if self._steady is not None and not table.sees_all:
            raise ValueError(
                "match_dc needs weights that see every input and output, and Wi or Wo has a lower "
                f"rank; give it full rank, or take the other channels out of {problem.name}"
            )
        highest = min(model.n - 1, problem.enns.rank())
        bounds = Bounds.of(table, self._margin)
        return Search(Quadrature(table), bounds, self._run, problem.enns, highest)

    def __call__(self, order: int) -> Solution:
        problem, start = self._problem, self._problem.start
        if order == 0 and not (self._free and problem.norm):
            return Solution.static(problem)
        search, others = self.search, self._other_methods(order) if order else []
        own = [start] if start and start.n == order else []
        starts, rivals = others[:1] + own, search.admitted(others + own)
        lower = search.padded(order, self._last)
        found = search.free(order, starts, rivals + lower, self._is_far_too_high)
        rivals = [rival for rival in rivals if self.keeps_dc(rival.system)]
        promised = rivals + lower
        if held := self._excess(search.system(found.best)) > 0:
            found = search.capped(order, starts, found, self._limit)
            found = found._replace(best=self._keeping_promises(found, promised))
        self._last = found.best
        solution = self.solution_of(found.best, search, Solution, held)
        # Where a weight is blind, a rival has more freedom than we do.
        for rival in filter(found.may_lose_to, rivals * held):
            other = Solution(problem, rival.system, bounds=("gain",))
            if other.error < min(found.best.error * _BETTER, solution.error):
                solution = replace(other, converged=solution.converged, doubts=solution.doubts)
        if not solution.stabilizes:
            solution = self._stabilizing(solution, found, rivals)
        return self.checked(solution)

    def _other_methods(self, order: int) -> list[System]:
        """FWHMOR's result, then those of balanced truncation."""
        first = [self._fwhmor.on_dense_model(order, True).system] if self._rational else []
        return [system for system in first if system.n == order] + self.truncated(order)

    def truncated(self, order: int, others: list[Truncation] | None = None) -> list[System]:
        found = []
        for truncation in others or self._truncations:
            with suppress(Breakdown, np.linalg.LinAlgError):
                found.append(truncation(order).system)
        return [system for system in found if system.n == order]

    def keeps_dc(self, system: System) -> bool:
        """Whether it has the DC gain that is asked for, if any is."""
        if self._steady is None:
            return True
        gap = largest(dc_gain(factor(system)) - self._steady)
        return gap <= _SAME_DC * (largest(self._steady) + _FAINT * self._model_peak)

    @property
    def _model_peak(self) -> float:
        return max(self._problem.peak, self.search.table.gain)

    @property
    def _limit(self) -> float:
        return self.limit_with(
            0.0 if self._free else float(np.linalg.norm(self._problem.model.D, 2))
        )

    def limit_with(self, feedthrough: float) -> float:
        """The limit on the gain, which must admit what is fixed at either end of the axis."""
        steady = 0.0 if self._steady is None else np.linalg.norm(self._steady, 2) * (1 + _INSIDE)
        return float(max(self._max_gain * self._model_peak * (1 - _INSIDE), feedthrough, steady))

    def _excess(self, system: System) -> float:
        """The ratio of a peak gain to the model's if it passes `max_gain`, and 0 otherwise."""
        if self._max_gain == np.inf:
            return 0.0
        peak, allowed = hinf_norm(factor(system)), self._max_gain * (1 + _SLACK)
        if peak <= allowed * self.search.table.gain or peak <= allowed * self._model_peak:
            return 0.0
        return peak / self._model_peak

    def _is_far_too_high(self, system: System) -> bool:
        return self._excess(system) > _FAR_ABOVE * self._max_gain

    def _keeping_promises(self, found: Found, promised: list[Rival]) -> Descent:
        """No worse than a rival or the last order, with the limit raised as far as one needs."""
        best, promised = found.best, list(filter(found.may_lose_to, promised))
        for peak, k in sorted((hinf_norm(one.system), k) for k, one in enumerate(promised)):
            system = promised[k].system
            if not self._excess(system) or self._problem.error(system) < best.error * _BETTER:
                best = self.search.challenged(best, promised[k], max(self._limit, peak))
        return best

    def _stabilizing(self, best: Solution, found: Found, rivals: list[Rival]) -> Solution:
        """The best of the other minima, the starts and the rivals that keeps the loop stable."""
        ranked = [
            (one.error, self.solution_of(one, self.search, Solution))
            for one in self.search.runners_up(found)
        ]
        starts = [factor(self.search.system(one)) for one in found.challengers.values()]
        for system in starts + [rival.system for rival in rivals]:
            solution = Solution(self._problem, system)
            ranked.append((solution.error, solution))
        stable = [one for _, one in sorted(ranked, key=lambda pair: pair[0]) if one.stabilizes]
        return min(stable, key=lambda one: self._excess(one.system) > 0, default=best)

    def checked(self, solution: Solution) -> Solution:
        if not self.keeps_dc(solution.system):
            doubt = "no model of this order was found that has the DC gain; ask for a higher order"
            solution = replace(solution, doubts=(*solution.doubts, doubt))
        if not (ratio := self._excess(solution.system)):
            return solution
        need = "does as well as the other methods"
        need += " and keeps the loop stable" * (self._problem.loop is not None)
        doubt = (
            f"the result's peak gain is {ratio:.6g} times the model's, above max_gain="
            f"{self._max_gain:g}, as no model within that bound was found that {need}; try "
            "another order or wider weights, or raise max_gain"
        )
        return replace(solution, doubts=(*solution.doubts, doubt))

    def solution_of(
        self, best: Descent, search: Search, kind: type[_Kind], held: bool = False
    ) -> _Kind:
        converged = best.converged(self._run)
        doubt = (
            "it reached maxtime, so the result is the best stable model so far; allow more time"
            if self._run.expired
            else "the refinement did not converge: the result is stable, but its error was still "
            "falling; pass it as init to go on"
        )
        return kind(
            self._problem,
            search.system(best),
            converged=converged,
            history=best.errors,
            measure=kind.quantity,
            bounds=best.bounds.active(best.cascade.poles) + ("gain",) * (held or best.fit.held),
            doubts=() if converged else (doubt,),
        )
