"""`conred` on the true loop: from the weighted optimum to a controller that keeps what matters.

The change of the loop is minimized, with penalties that keep the margin and the steady state.
The effort grows only while the step response still shows a change:

1. one descent from the weighted optimum;
2. one from balanced residualization, with the feedthrough free;
3. a search from many starts and from the neighbouring orders;
4. searches under looser rules, if the margin or the steady state is still lost.

The results of all stages, the textbook reductions and the lower orders then meet in one final
choice. A last descent spends up to 1% of the change on the margin. All searches run in the loop's
balanced units. With several plants, those are the units of the first, and the worst case counts.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inputs.convert import TimeBase
from ..linalg.base import Breakdown
from ..lti.boundary import decay
from ..lti.interconnection import make_four_block_plant
from ..lti.ports import change_units
from ..lti.schur import Schur
from ..lti.stability import split
from ..lti.system import System, as_system
from ..methods.balanced import Truncation
from ..methods.solution import Solution
from ..optimize.loops.descent import LoopDescent
from ..optimize.loops.family import FreeFamily, FullController
from ..optimize.loops.objective import Objective
from ..optimize.loops.search import LoopSearch, minimize_from_controllers
from ..optimize.loops.settings import SETTINGS
from ..optimize.multistart import rank
from ..pipeline.verify import LOST
from ..problem.problem import Problem
from ..runtime import Run
from . import pid
from .candidate import Candidate, Tuned, choose_controller
from .loop_terms import LoopTerms

logger = logging.getLogger(__name__)

_SPEED = 0.01  # a pole 10 times too fast must gain 2.6% of the change, and one 100 times 10%
_ALL_BUT = 0.99  # share of the margin that counts as all of it
_SPARE = 1.009  # ratio by which the change may grow to regain margin, before that costs much,
_SPENT = 1.011  # and by which it may end up larger, as the penalty is soft
_LOWER_ORDERS = 10  # at which the textbook reductions are candidates too


class _Rules(NamedTuple):
    """What one search is held to. They are given up one by one, where they cost too much."""

    free_D: bool
    exact: bool  # poles of K on the boundary stay exactly where they are
    stay_stable: bool = True  # a stable controller does
    steady: bool = True  # the steady state is kept


class Tuning:
    """Tunes one controller to several orders. Each result is a candidate at the next higher one.

    `feedthrough` is the user's option, or None to free D where that helps.
    """

    def __init__(self, problem: Problem, feedthrough: str | None, run: Run) -> None:
        self._problem = problem
        self._loop = loop = problem.loops[0]
        self._feedthrough = feedthrough
        self._run = run
        self._terms = [LoopTerms(one, loop.units) for one in problem.loops]
        self._is_integral = any(one.actions for one in self._terms)
        self._reference = self._terms[0].reference
        self._kept = kept = change_units(problem.kept, loop.units.inputs, loop.units.outputs)
        # Of the poles that were set aside, only those that grow may move.
        growing = ~problem.kept.verdict.certain & (decay(kept.poles, kept.discrete) < 0)
        self._parts = split(kept, ~growing)
        self._textbook = [Truncation(problem, run, "enns", match_dc) for match_dc in (True, False)]
        self._searches: dict[_Rules, LoopSearch] = {}
        self._results: list[Candidate] = []
        self._starts_free = self._frees_feedthrough_at_once()

    def __call__(self, order: int, weighted: Solution | None) -> Solution:
        """`weighted` is None where the order is below the number of K's unstable poles."""
        candidates: list[Candidate] = []
        lower = [one.descent for one in self._results if one.descent.order < order]
        for descent in self._run_stages(order, weighted, candidates):
            if descent is not None:
                candidates.append(self._measure(descent))
                if candidates[-1].is_good_enough:
                    break
                if self._run.expired and candidates[-1].solution.stabilizes:
                    break
        else:
            candidates += map(self._measure, self._list_baselines(order))
        candidates += map(self._measure, self._pad_to_order(lower, order))
        if not candidates:
            K = self._loop.K
            return weighted or Tuned(self._problem, System.static(K.D, K.discrete))
        best = choose_controller(sorted(candidates, key=lambda one: rank(one.descent)))
        best = self._regain_margin(best)
        if logger.isEnabledFor(logging.INFO):  # the step response is not always known yet
            logger.info(
                "order %d: the best of %d candidates changes the step response by %.3g, and keeps "
                "%.3g of the margin", order, len(candidates), best.step_change, best.margin_share,
            )  # fmt: skip
        self._results = [best]
        return best.solution

    def tune_gains(self, structure: str, dt: TimeBase) -> Solution:
        """Return the PI or PID controller that changes the loop least."""
        objective = self._make_objective(steady=False, stay_stable=False)  # it integrates anyway
        starts = pid.make_starts(structure, objective, dt)
        descent = minimize_from_controllers(objective, starts, self._run)
        if descent is None:
            raise Breakdown("no loop with this structure could be evaluated")
        best = self._regain_margin(self._measure(descent))
        units = self._loop.units
        gains = pid.get_gains(best.descent.controller)
        for key in ("kp", "ki", "kd"):
            gains[key] = gains[key] * units.inputs / units.outputs
        return replace(best.solution, system=pid.realize(gains, dt), pid_gains=gains)

    def _run_stages(
        self, order: int, weighted: Solution | None, found: list[Candidate]
    ) -> Iterator[LoopDescent | None]:
        """Yield the result of each stage. `found` has those of the earlier stages, measured."""
        rules = _Rules(self._starts_free, exact=self._parts.rest.n <= order)
        starts = [self._add_kept_poles(weighted.system)] if weighted else []
        yield self._get_search(rules).minimize_from(starts, SETTINGS.single)

        rules = rules._replace(free_D=self._feedthrough != "keep")
        starts = self._reduce_by_textbook(order)[:1]
        yield self._get_search(rules).minimize_from(starts, SETTINGS.single)
        yield self._search_from(found, rules, order)

        if not any(one.meets_demands for one in found):
            rules = rules._replace(stay_stable=False)
            yield self._search_from(found, rules, order)
        if self._is_integral and not any(
            one.keeps_steady_state and one.margin_share >= LOST for one in found
        ):
            yield self._search_from(found, rules._replace(steady=False), order)
        if rules.exact and self._parts.rest.n and not any(one.solution.stabilizes for one in found):
            yield self._search_from(found, rules._replace(steady=False, exact=False), order)

    def _search_from(self, found: list[Candidate], rules: _Rules, order: int) -> LoopDescent | None:
        """Search with many starts, among them the results under other rules."""
        search = self._get_search(rules)
        objective = search.family.objective
        others = [one.descent for one in found if one.descent.objective is not objective]
        search.minimize_from([one.K for one in others if one.stable], SETTINGS.thorough)
        return search.minimize(order)

    def _list_baselines(self, order: int) -> list[LoopDescent]:
        """List the textbook reductions up to this order, and the searches' results below it."""
        rules = _Rules(self._feedthrough != "keep", exact=True, stay_stable=False)
        lower = range(order, max(order - _LOWER_ORDERS, 0) - 1, -1)
        systems = [K for k in lower for K in self._reduce_by_textbook(k)]
        textbook = self._get_search(rules).family.start_from_systems(systems)
        searched = [
            one for search in self._searches.values() for one in search.list_best_below(order)
        ]
        return self._pad_to_order([one for one in (*textbook, *searched) if one.stable], order)

    def _pad_to_order(self, descents: list[LoopDescent], order: int) -> list[LoopDescent]:
        """Return the same controllers, with idle states up to `order`."""
        families = {one.family.objective: one.family for one in self._searches.values()}
        return [
            padded
            for one in descents
            for padded in families[one.objective].pad_to_order(one, order)
        ]

    def _reduce_by_textbook(self, order: int) -> list[System]:
        """Reduce by balanced residualization and truncation, under the closed-loop weights."""
        found = []
        for truncation in self._textbook if order >= self._kept.n else ():
            with suppress(Breakdown, np.linalg.LinAlgError):
                found.append(self._add_kept_poles(truncation(order - self._kept.n).system))
        return [K for K in found if K.n == order]

    def _add_kept_poles(self, reduced: System) -> System:
        """Make a whole controller in the balanced units, from a reduction of K's stable part."""
        units = self._loop.units
        scaled = change_units(as_system(reduced), units.inputs, units.outputs)
        return scaled + self._parts.stable + self._parts.rest

    def _frees_feedthrough_at_once(self) -> bool:
        """A controller that rolls off first tries to go on doing so, unless that is very late."""
        if self._feedthrough is not None:
            return self._feedthrough == "optimal"
        reference = self._reference
        K = self._reference.K
        if not reference.mark_free_feedthrough(0).all():
            return False
        very_fast = not K.discrete and np.any(
            abs(K.poles) > SETTINGS.useless_speed * reference.bandwidth
        )
        return bool(K.D.any() or very_fast)

    def _make_objective(self, steady: bool, stay_stable: bool) -> Objective:
        cases = tuple(one.make_case(steady, self._is_integral) for one in self._terms)
        return Objective(cases, _SPEED, stay_stable=stay_stable)

    def _get_search(self, rules: _Rules) -> LoopSearch:
        if rules not in self._searches:
            units = self._loop.units
            fixed, moving = self._parts.rest, self._parts.stable
            if not rules.exact:
                fixed = Schur.static(0 * fixed.D, fixed.discrete)
                moving = self._kept
            objective = self._make_objective(rules.steady, rules.stay_stable and not moving.n)
            stable = change_units(as_system(self._problem.model), units.inputs, units.outputs)
            plants = [make_four_block_plant(self._terms[0].plant)]
            full = [FullController(stable + moving, 0, plants)]
            free_D = np.full(fixed.D.shape, rules.free_D)
            family = FreeFamily(objective, self._run, full, fixed, free_D)
            self._searches[rules] = LoopSearch(family, self._run)
        return self._searches[rules]

    def _regain_margin(self, best: Candidate) -> Candidate:
        """Spend up to 1% of the change on the margin, if some of that is lost."""
        if not (best.descent.stable and best.margin_share < _ALL_BUT):
            return best
        objective, error = best.descent.objective, best.descent.error
        pairs = zip(self._terms, objective.cases, strict=True)
        cases = tuple(terms.aim_at_margin(case, _SPARE * error) for terms, case in pairs)
        for_margin = replace(objective, cases=cases)
        stage = SETTINGS.single.stages[-1]
        descent = LoopDescent(for_margin, best.descent.controller, stage.p_norm)
        descent.advance(stage.max_steps, SETTINGS.single.tol, self._run)
        if descent.error > _SPENT * error:
            return best
        other = LoopDescent(objective, descent.controller, stage.p_norm)
        other.history = best.descent.history
        safer = self._measure(other)
        return choose_controller([safer, best]) if safer.margin_share > best.margin_share else best

    def _measure(self, descent: LoopDescent) -> Candidate:
        units = self._loop.units
        warnings = []
        if self._run.expired:
            warnings.append(
                "it reached maxtime, so the result is the best controller so far; allow more time"
            )
        solution = Tuned(
            self._problem,
            change_units(as_system(descent.K), 1 / units.inputs, 1 / units.outputs),
            converged=not warnings,
            history=descent.errors,
            measure="change of the loop",
            warnings=tuple(warnings),
        )
        pairs = zip(self._terms, descent.trial.loops, strict=True)
        same_feedthrough = np.array_equal(descent.K.D, self._reference.K.D)
        return Candidate(
            descent,
            solution,
            keeps_steady_state=all(terms.keeps_steady_state(trial) for terms, trial in pairs),
            keeps_roll_off=self._starts_free or same_feedthrough,
        )
