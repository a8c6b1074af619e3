"""From the multistart driver's minima to one stable, stationary model.

The driver works on rough grids. Here its best minimum is polished on a fine one. A baseline that
still beats it becomes a start too, so the result never loses to one.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...linalg.base import Breakdown
from ...lti.schur import Schur, factor
from ...lti.stability import is_stable
from ...lti.system import System
from ...runtime import Run
from ..multistart import Multistart
from .bounds import Bounds, find_slowest_rate
from .constraints import GainLimit
from .descent import Descent
from .family import ModelFamily
from .fit import Model
from .input_normal import InputNormal
from .settings import SETTINGS, economize
from .starts import add_damping, add_pair, add_real_pole

logger = logging.getLogger(__name__)

_STEPS_PER_ROUND, _MOST_ROUNDS = 25, 40  # of the polish
_FIRST_STEPS, _HOPELESS = 6, 1.1  # a start that is then this far above its aim will not reach it
_SETTLED = 1e-7  # share of the squared error that is taken to remain once the polish has ended
_BETTER = 1 - 1e-9  # share of the error that a baseline must beat; a tie would only cost time


@dataclass(frozen=True, eq=False)
class Baseline:
    """A model that the result must not be worse than."""

    system: Schur
    form: InputNormal
    bounds: Bounds  # wide enough to contain its poles
    like: Model | None = None  # for a descent whose C does not follow from the form


class Found(NamedTuple):
    best: Descent
    minima: list[Descent]  # on rough grids, the best first
    refitted: dict[Baseline, Descent]  # each baseline with its best C, and no limit on the gain


class ModelSearch:
    """Each limit on the gain has a driver of its own, which keeps its minima for other orders."""

    def __init__(self, family: ModelFamily, run: Run) -> None:
        self.family = family
        self.table = family.table
        self.bounds = family.bounds
        self._run = run
        self._drivers: dict[GainLimit | None, tuple[ModelFamily, Multistart[Descent]]] = {}

    def minimize(
        self,
        order: int,
        starts: list[System],
        baselines: list[Baseline],
        is_doomed: Callable[[System], bool] | None = None,
    ) -> Found:
        """Search with further `starts`. The winner is not polished if it `is_doomed`."""
        minima = self._find_minima(order, starts, None)
        if is_doomed and is_doomed(self.to_system(minima[0])):
            best = self._move_to_fine_grid(minima[0], minima[0].error)
        else:
            best = self._polish_best(minima)
        return self._compare_with_baselines(best, minima, baselines)

    def minimize_from(
        self, other: "ModelSearch", order: int, starts: list[System], baselines: list[Baseline]
    ) -> Found:
        """Search from the minima that `other` has found, at this order and those next to it."""
        family, driver = self._get_driver(None)
        budget = family.choose_budget(order)
        if order <= SETTINGS.low_order:
            budget = replace(budget, own=SETTINGS.light, max_sweeps=2, climb=None)
        else:
            budget = replace(economize(budget), climb=None)

        def start_from_other(k: int) -> list[Descent]:
            forms = [one.form for _, found in other._drivers.values() for one in found.minima[k]]
            return family.start_from_forms(forms, driver.find_incumbent(k))

        if order:
            for k in range(max(order - 2, 1), order + 3):
                if k != order and not driver.minima[k] and not self._run.expired:
                    driver.compete(k, start_from_other(k), budget.neighbours)
            given = family.start_from_systems(starts, driver.find_incumbent(order))
            driver.search(order, budget, start_from_other(order) + given)
        minima = driver.minima[order]
        return self._compare_with_baselines(self._polish_best(minima), minima, baselines)

    def minimize_with_gain_bound(
        self, order: int, starts: list[System], free: Found, limit: GainLimit
    ) -> Found:
        """Look near the `free` minima first, and search anew only if `limit` costs much there."""
        family, driver = self._get_driver(limit)
        known = [one.form for one in (free.best, *free.minima, *free.refitted.values())]
        forms = [form for form in known if self.bounds.contain(form.poles)]
        if order:
            forms += add_damping(free.best.form, self.bounds, SETTINGS.damped_starts)

        enough = free.minima[0].error * (1 + SETTINGS.free_cost)
        nearby: list[Descent] = []
        for form in forms:
            with suppress(Breakdown):
                nearby.append(family.kind(family.quadrature, family.bounds, form, enough))
                if nearby[-1].error <= enough:
                    break
        for effort in (SETTINGS.brief, SETTINGS.thorough):
            minima = driver.compete(order, nearby, effort)
            if minima and minima[0].error <= enough:
                break
        usual = SETTINGS.cost_of_passivity if limit.passive else SETTINGS.cost_of_gain_bound
        if not minima or minima[0].error > free.best.error * (1 + usual):
            logger.info("order %d: the bound on the gain costs much, so the search restarts", order)
            minima = self._find_minima(order, starts, limit)
        others = [*minima, free.best, *free.minima[1:]]
        return Found(self._polish_best(minima), others, free.refitted)

    def minimize_from_baseline(
        self, best: Descent, baseline: Baseline, limit: GainLimit
    ) -> Descent:
        """Return the better of `best` and the minimum near the baseline under `limit`."""
        with suppress(Breakdown, np.linalg.LinAlgError):
            bounds = replace(baseline.bounds, constraints=self.table.make_constraints(*limit))
            start = self._start_on_fine_grid(baseline.form, bounds, best.error)
            return self._polish_if_better(start, best)
        return best

    def minimize_near(self, start: Descent) -> Descent:
        """Return the nearest minimum within the bounds of this search."""
        form = start.form.move_into(self.bounds)
        return self._polish(self._start_on_fine_grid(form, self.bounds, start.error))

    def minimize_without_slow_poles(self, best: Descent) -> Descent | None:
        """Return a minimum that is nearly as good as `best`, and settles sooner.

        Returns None if `best` settles about as fast as the model, if a faster decay costs too much,
        or if the user has given a margin.
        """
        rate = find_slowest_rate(self.table)
        poles = best.form.poles
        if best.bounds.firm or best.bounds.with_margin(SETTINGS.slow_share * rate).contain(poles):
            return None
        allowed = best.error * (1 + SETTINGS.cost_of_settling)
        for share in SETTINGS.settling_shares:
            bounds = best.bounds.with_margin(share * rate)
            if bounds.contain(poles):
                break
            with suppress(Breakdown, np.linalg.LinAlgError):
                form = best.form.move_into(bounds)
                start = self.family.kind(self.family.quadrature, bounds, form, best.error)
                start.advance(_FIRST_STEPS, SETTINGS.light.tol, self._run)
                if start.error <= _HOPELESS * allowed:
                    found = self._polish_best([start], is_held=True)
                    if found.error <= allowed and found.has_converged(self._run):
                        return found
        return None

    def try_unstable_section(self, start: Descent) -> Descent:
        """Take a quick look at what one more section gains, if the bounds let it be unstable."""
        tried = []
        for add in (add_real_pole, add_pair):
            for form in add(start.fit, self.bounds, 1)[-1:]:
                descent = self._start_on_fine_grid(form, self.bounds, start.error)
                tried.append(descent.advance(steps=4, tol=1e-2, run=self._run))
        return min(tried, key=lambda one: one.error)

    def make_baselines(self, systems: list[System]) -> list[Baseline]:
        """Take the stable ones. Default bounds give way to them, but the user's margin does not."""
        baselines = []
        for system in filter(is_stable, map(factor, systems)):
            with suppress(Breakdown, np.linalg.LinAlgError):
                form = InputNormal.from_matrices(*self.table.to_internal(system), None)
                bounds = self.bounds.widen(form.poles)
                if not bounds.firm or bounds.slow == self.bounds.slow:
                    baselines.append(Baseline(system, form, bounds))
        return baselines

    def pad_to_order(self, lower: Descent | None, order: int) -> list[Baseline]:
        """Make a result of a lower order, if there is one, a baseline at this order."""
        if lower is None or lower.order >= order:
            return []
        form = self.family.pad_to_order(lower, order)
        return [Baseline(factor(self.to_system(lower)), form, lower.bounds, lower.fit.model)]

    def polish_runners_up(self, found: Found) -> list[Descent]:
        refined = (self._move_to_fine_grid(one, found.best.error) for one in found.minima[1:])
        return [self._polish(one) for one in refined]

    def to_system(self, descent: Descent) -> System:
        return self.table.to_system(descent.form.A, descent.form.B, descent.fit.certified)

    def _get_driver(self, limit: GainLimit | None) -> tuple[ModelFamily, Multistart[Descent]]:
        if limit not in self._drivers:
            family = self.family
            if limit is not None:
                constraints = self.table.make_constraints(*limit)
                family = family.with_bounds(replace(self.bounds, constraints=constraints))
            driver = Multistart(family, self._run)
            driver.minima[0] = [family.start_without_states()]
            self._drivers[limit] = family, driver
        return self._drivers[limit]

    def _find_minima(
        self, order: int, systems: list[System], limit: GainLimit | None
    ) -> list[Descent]:
        family, driver = self._get_driver(limit)

        def start_after_the_climb() -> Iterator[Descent]:
            yield from family.start_from_systems(systems, driver.find_incumbent(order))

        if order:
            driver.search(order, family.choose_budget(order), start_after_the_climb())
        return driver.minima[order]

    def _compare_with_baselines(
        self, best: Descent, minima: list[Descent], baselines: list[Baseline]
    ) -> Found:
        refitted = {}
        for one in baselines:
            with suppress(Breakdown, np.linalg.LinAlgError):
                refitted[one] = self._start_on_fine_grid(one.form, one.bounds, best.error, one.like)
        for start in refitted.values():
            best = self._polish_if_better(start, best)
        return Found(best, minima, refitted)

    def _polish_if_better(self, start: Descent, best: Descent) -> Descent:
        if start.error >= best.error * _BETTER:
            return best
        logger.info("order %d: a baseline beats the search, with %.6g", start.order, start.error)
        return self._polish(start)

    def _polish_best(self, minima: list[Descent], is_held: bool = False) -> Descent:
        """Steps on the rough grid are cheaper, so it serves for as long as it can."""
        best = minima[0].advance(_STEPS_PER_ROUND, SETTINGS.light.tol, self._run)
        return self._polish(self._move_to_fine_grid(best, best.error), is_held)

    def _start_on_fine_grid(
        self, form: InputNormal, bounds: Bounds, level: float, like: Model | None = None
    ) -> Descent:
        quadrature = self.family.quadrature
        return self.family.kind(quadrature, bounds, form, level, quadrature.fine, like=like)

    def _move_to_fine_grid(self, rough: Descent, level: float) -> Descent:
        descent = self._start_on_fine_grid(rough.form, rough.bounds, level, rough.fit.model)
        if rough.error:  # the rough grid's bias is taken out
            descent.history = [error * descent.error / rough.error for error in rough.history]
        return descent

    def _polish(self, descent: Descent, is_held: bool = False) -> Descent:
        """Go on to a stationary point, or until steps crawl along a flat valley.

        `is_held` says that a margin holds its poles back. It then converges as slowly as under a
        bound on the gain.
        """
        order = descent.order
        tol = self.family.choose_budget(order).polish_tol
        constraints = descent.bounds.constraints
        is_large = descent.form.B.size > SETTINGS.few_entries
        is_held = is_held or bool(constraints and constraints.limit < np.inf)
        if (is_held and is_large) or (constraints and constraints.others):
            tol = max(tol, SETTINGS.limited_tol)
        for turn in range(_MOST_ROUNDS):
            before = descent.error
            descent.advance(_STEPS_PER_ROUND, tol, self._run)
            if before - descent.error <= self._find_least_gain(descent, turn, is_held):
                descent.remaining = min(descent.remaining, _SETTLED)
                break
        logger.info(
            "order %d: polished to %.6g on a fine grid, after %d steps; active bounds: %s",
            order, descent.error, len(descent.history), ", ".join(descent.active_bounds) or "none",
        )  # fmt: skip
        return descent

    def _find_least_gain(self, descent: Descent, turn: int, is_held: bool) -> float:
        """Return by how much this round of a polish must lower the error, for another to follow."""
        norm = self.family.quadrature.norm
        gains = [descent.settled * descent.error]
        if turn >= SETTINGS.patient_rounds and descent.error < SETTINGS.invisible_error * norm:
            gains.append(SETTINGS.visible_gain * norm)
        if turn >= SETTINGS.held_rounds and is_held:
            gains.append(SETTINGS.held_gain * descent.error)
        return max(gains)
