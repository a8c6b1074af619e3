"""`fwh2red`: the search on samples, and the candidates that it brings to the final choice."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..linalg.base import Breakdown
from ..lti.balancing import Balancing
from ..lti.schur import Schur, factor
from ..lti.system import System
from ..lti.weights import admits_feedthrough, are_rational
from ..optimize.models.bounds import Bounds
from ..optimize.models.constraints import GainLimit
from ..optimize.models.descent import Descent
from ..optimize.models.family import ModelFamily
from ..optimize.models.quadrature import Quadrature
from ..optimize.models.search import Baseline, Found, ModelSearch
from ..optimize.models.table import Table
from ..problem.problem import Problem
from ..runtime import Run
from .balanced import Truncation
from .demands import Candidate, Demands
from .fixed_point import fwhmor_step
from .gain import GainBound
from .iteration import Controls, Iteration
from .passive import make_passivity, require_passive_dc_gain
from .solution import Solution

logger = logging.getLogger(__name__)

_CHEAP = 200  # up to this many states, the other balanced variants are baselines too
_FAR_ABOVE = 1.5  # times the limit on the gain, from which no polish would bring a model below it
_CLOSE_CALL = 1.01  # ratio of errors within which a grid may misjudge a baseline
OUT_OF_TIME = "it reached maxtime, so the result is the best stable model so far; allow more time"

_Kind = TypeVar("_Kind", bound=Solution)


class Refinement:
    """Each result is a candidate at the higher orders, so the error never rises along them."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        controls: Controls,
        margin: float | None,
        free_feedthrough: bool,
        max_gain: float,
        match_dc: bool,
        passive: bool | str = False,
    ) -> None:
        self._problem = problem
        self._run = run
        self._without_dc = partial(
            Refinement, problem, run, controls, margin, free_feedthrough, max_gain, False, passive
        )
        self._max_gain = max_gain
        self._margin = margin and margin * problem.period
        free_feedthrough = free_feedthrough or problem.vague_feedthrough
        self._passivity = make_passivity(problem, passive) if passive else None
        self._D = self._passivity.clip(problem.model.D) if self._passivity else problem.model.D
        free_feedthrough = free_feedthrough or self._D is not problem.model.D
        self._free = free_feedthrough and admits_feedthrough(problem.Wi, problem.Wo)
        self._steady = problem.dc_gain if match_dc else None
        if self._passivity and self._steady is not None:
            require_passive_dc_gain(self._steady, self._passivity, problem.peak, problem.name)
        self._rational = are_rational(problem.Wi, problem.Wo)
        self.least_order = 0
        if match_dc and not self._free:  # with D fixed, each direction of the DC gain needs a state
            self.least_order = min(*problem.model.D.shape, problem.model.n)
        self._fwhmor = Iteration(problem, run, fwhmor_step, controls)
        kinds = ["enns"]
        if problem.model.n <= _CHEAP and self._rational:
            kinds += ["lin-chiu", "stable"]
        self._truncations = [Truncation(problem, run, kind, match_dc=False) for kind in kinds]
        self._last: Descent | None = None  # the best minimum of the order before
        self._returned: dict[int, Candidate] = {}

    @cached_property
    def search(self) -> ModelSearch:
        problem = self._problem
        model = self._problem.model
        shared = (
            problem.Wi,
            problem.Wo,
            model.D if self._free else self._D,
            self._free,
            problem.local,
            self._steady,
        )
        table = Table(model.strictly_proper(), *shared, self._passivity, problem.step)
        if (self._steady is not None or self._passivity) and not table.sees_all:
            raise ValueError(
                "match_dc and passive need weights that see every input and output, and Wi or Wo "
                "has a lower rank; give it full rank, or take the other channels out of "
                + problem.name
            )
        highest = min(model.n - 1, problem.enns.rank())
        bounds = Bounds.for_model(table, self._margin)
        balancing = Balancing.within_band(model, problem.Wi, problem.Wo) or problem.enns
        family = ModelFamily(Quadrature(table), bounds, Descent, balancing, highest)
        return ModelSearch(family, self._run)

    @cached_property
    def demands(self) -> Demands:
        gain = GainBound(self._problem, self._max_gain, self.search.table.peak_range)
        return Demands(self._problem, gain, self._margin, self._steady, self._passivity)

    def __call__(self, order: int) -> Solution:
        problem = self._problem
        if order == 0 and not (self._free and problem.norm):
            return Solution(problem, Schur.static(self._D, problem.model.discrete))
        lower = self.pad_lower_result(self._returned, order)
        if self._run.expired and lower:
            systems = self.truncate(order, self._truncations[:1])
            own = None
            candidates = [self._make_baseline(system) for system in systems]
        else:
            candidates = self._find_candidates(order)
            own = candidates[0].solution
        self._returned[order] = self.choose(candidates + lower, own)
        return self._returned[order].solution

    def choose(self, candidates: list[Candidate], own: Solution | None) -> Candidate:
        """Make the final choice. Whether the search converged, `own` tells for a baseline too."""
        if self._passivity and not any(self.demands.is_passive(one.solution) for one in candidates):
            candidates = [self._find_any_passive(candidates[0].solution)]
            own = candidates[0].solution
        best = self.demands.choose(candidates)
        solution = best.solution
        if best.is_baseline:
            logger.info("order %d: a baseline is chosen, with %.6g", solution.system.n, best.error)
            warnings = own.warnings if own else (OUT_OF_TIME,)
            solution = replace(solution, converged=not warnings, warnings=warnings)
        warnings = (*solution.warnings, *self.demands.find_warnings(solution))
        if warnings != solution.warnings:
            solution = replace(solution, warnings=warnings)
        return best._replace(solution=solution)

    def pad_lower_result(self, returned: dict[int, Candidate], order: int) -> list[Candidate]:
        """Make the model that was returned at the next lower order, if any, a baseline at this."""
        below = [k for k in returned if k < order]
        if not below:
            return []
        lower = returned[max(below)]
        system = self.demands.pad_to_order(lower.solution.system, order)
        padded = type(lower.solution)(self._problem, system, bounds=lower.solution.bounds)
        return [Candidate(padded, lower.error, is_baseline=True)]

    def truncate(self, order: int, others: list[Truncation] | None = None) -> list[System]:
        found = []
        for truncation in others or self._truncations:
            with suppress(Breakdown, np.linalg.LinAlgError):
                found.append(truncation(order).system)
        return [system for system in found if system.n == order]

    def list_gain_limits(self, free_feedthrough: bool, ratio: float = 0.0) -> list[GainLimit]:
        """List the limits on the gain, which must admit what is fixed at either end of the axis."""
        fixed = [] if free_feedthrough else [self._D]
        if self._steady is not None:
            fixed.append(self._steady)
        limits = self.demands.gain.list_limits(fixed, ratio)
        return [limit._replace(passive=self._passivity is not None) for limit in limits]

    def remove_slow_poles(self, search: ModelSearch, best: Descent) -> Descent | None:
        """Return a model that settles sooner, unless `max_gain` asks for the plain optimum."""
        return None if self._max_gain == np.inf else search.minimize_without_slow_poles(best)

    def make_candidate(
        self, best: Descent, search: ModelSearch, kind: type[_Kind], is_limited: bool = False
    ) -> Candidate:
        converged = best.has_converged(self._run)
        message = (
            OUT_OF_TIME
            if self._run.expired
            else "the refinement did not converge: the result is stable, but its error was still "
            "falling; pass it as init to go on"
        )
        bounds = best.active_bounds
        if is_limited and not best.fit.held_by:
            bounds += self._held_by
        solution = kind(
            self._problem,
            search.to_system(best),
            converged=converged,
            history=best.errors,
            measure=kind.quantity,
            bounds=bounds,
            warnings=() if converged else (message,),
        )
        return Candidate(solution, best.error)

    def _find_candidates(self, order: int) -> list[Candidate]:
        """Return the search's own result, and then whatever may beat it in the final choice."""
        search = self.search
        start = self._problem.start
        others = self._run_other_methods(order) if order else []
        given = [start] if start and start.n == order else []
        starts = others[:1] + given
        baselines = search.make_baselines(others + given)
        lower = search.pad_to_order(self._last, order)
        is_doomed = partial(self._breaks_limits, times=_FAR_ABOVE)
        found = search.minimize(order, starts, baselines + lower, is_doomed)
        candidates = []
        is_limited = self._breaks_limits(search.to_system(found.best))
        if self._passivity and not found.best.has_converged(self._run):
            is_limited = True  # it was not polished, because it was active on the rough grid
        if settled := self._settle(found):
            found = settled
        elif is_limited:
            found = self._minimize_within_gain_bound(order, starts, found)
            close = [one for one in baselines + lower if _may_beat(one, found)]
            minima = self._minimize_from_baselines(close, found.best)
            candidates += [self.make_candidate(one, search, Solution, is_limited) for one in minima]
            # Where a weight is blind, a baseline has more freedom than the search.
            candidates += [
                self._make_baseline(one.system, is_limited) for one in close if one in baselines
            ]
            within = [one for one in minima if not self._breaks_limits(search.to_system(one))]
            found = found._replace(best=min([found.best, *within], key=lambda one: one.error))
            if settled := self._settle(found):
                found = settled
                candidates = []
        self._last = found.best
        candidates.insert(0, self.make_candidate(found.best, search, Solution, is_limited))
        if not all(one.solution.stabilizes for one in candidates):
            minima = search.polish_runners_up(found)
            candidates += [self.make_candidate(one, search, Solution) for one in minima]
            refitted = [factor(search.to_system(one)) for one in found.refitted.values()]
            candidates += [self._make_baseline(one)._replace(is_baseline=False) for one in refitted]
            candidates += [self._make_baseline(one.system) for one in baselines]
        return candidates

    def _settle(self, found: Found) -> Found | None:
        """Return `found` with a best model that settles sooner, if one keeps every promise."""
        best = self.remove_slow_poles(self.search, found.best)
        if best is None:
            return None
        solution = Solution(self._problem, self.search.to_system(best))
        if self._breaks_limits(solution.system) or not solution.stabilizes:
            return None
        rivals = [one for one, refitted in found.refitted.items() if refitted.error < best.error]
        if any(self._problem.error(one.system) < best.error for one in rivals):
            return None
        return found._replace(best=best)

    def _find_any_passive(self, like: Solution) -> Candidate:
        """Give up the DC gain, or failing that all dynamics. A constant gain is sure to do."""
        order = like.system.n
        if self._steady is not None:
            solution = self._without_dc()(order)
            solution = type(like)(self._problem, solution.system, warnings=solution.warnings)
            return Candidate(solution, solution.error)
        static = System.static(self._D, self._problem.model.discrete)
        message = (
            "no passive model of this order could be certified, so the result is only a constant "
            "gain; try another order"
        )
        padded = self.demands.pad_to_order(static, order)
        solution = type(like)(self._problem, padded, converged=False, warnings=(message,))
        return Candidate(solution, solution.error)

    def _make_baseline(self, system: System, is_limited: bool = False) -> Candidate:
        solution = Solution(self._problem, system, bounds=self._held_by if is_limited else ())
        return Candidate(solution, solution.error, is_baseline=True)

    @property
    def _held_by(self) -> tuple[str, ...]:
        """The constraint that has changed a result, where the result itself touches none."""
        return ("passive",) if self._passivity else ("gain",)

    def _breaks_limits(self, system: System, times: float = 1.0) -> bool:
        """Whether it fails to be passive as asked, or its gain is above `times` the bound."""
        if self._passivity and not self._passivity.holds(system):
            return True
        return self.demands.gain.is_exceeded_by(system, times)

    def _run_other_methods(self, order: int) -> list[System]:
        """Return FWHMOR's result, and then those of balanced truncation.

        FWHMOR often wanders for all its steps, which would take longer than the search. It is
        followed only for as long as it converges.
        """
        first = [self._fwhmor.iterate_on_dense_model(order, True).system] if self._rational else []
        return [system for system in first if system.n == order] + self.truncate(order)

    def _minimize_within_gain_bound(self, order: int, starts: list[System], free: Found) -> Found:
        for limit in self.list_gain_limits(self._free):
            found = self.search.minimize_with_gain_bound(order, starts, free, limit)
            if not self.demands.gain.measure_excess(self.search.to_system(found.best)):
                break
        return found

    def _minimize_from_baselines(self, baselines: list[Baseline], best: Descent) -> list[Descent]:
        """Descend from those baselines that beat `best`, with as much gain as each may have."""
        gain = self.demands.gain
        minima = []
        for baseline in baselines:
            # A baseline that need not be passive promises nothing, so it earns no extra gain.
            keeps_limit = gain.is_firm or self._passivity
            ratio = 0.0 if keeps_limit else gain.measure_excess(baseline.system)
            if ratio and self._problem.error(baseline.system) >= best.error:
                continue
            found = self.search.minimize_from_baseline(
                best, baseline, self.list_gain_limits(self._free, ratio)[0]
            )
            if found is not best:
                minima.append(found)
                best = best if ratio else found
        return minima


def _may_beat(baseline: Baseline, found: Found) -> bool:
    """Whether a baseline is worth measuring. It does no better than with its best C."""
    refitted = found.refitted.get(baseline)
    return refitted is None or refitted.error <= _CLOSE_CALL * found.best.error
