"""From the multistart driver's minima to one polished controller."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace

from ...lti.system import System
from ...runtime import Run
from ..budget import Effort
from ..multistart import Multistart
from .descent import LoopDescent
from .family import FreeFamily, LoopFamily
from .objective import Objective
from .parametrization import Controller
from .random_starts import RandomControllers
from .settings import SETTINGS, choose_budget, find_step_share

logger = logging.getLogger(__name__)


class LoopSearch:
    """The search among all controllers of an order. It keeps its results for other orders."""

    def __init__(self, family: FreeFamily, run: Run) -> None:
        self.family = family
        self._run = run
        self._driver = Multistart(family, run)

    def minimize(self, order: int, enough: float = 0.0) -> LoopDescent | None:
        """Return the best controller found. The search ends early once its error is `enough`."""
        self._driver.search(order, choose_budget(order), enough=enough)
        return self._driver.get_best(order)

    def explore(self, order: int, enough: float = 0.0) -> LoopDescent | None:
        """Go on after `minimize` with rounds of random starts, until they bring nothing new."""
        driver, family = self._driver, self.family
        random = RandomControllers(family.objective.reference, seed=order)
        idle_rounds = 0
        for _ in range(SETTINGS.random_rounds if order <= SETTINGS.highest_random_order else 0):
            best = driver.get_best(order)
            stable = best is not None and best.stable
            if self._run.expired or (best and stable and best.error <= enough):
                break
            systems = [random.draw(order) for _ in range(SETTINGS.random_starts)]
            if best and stable:
                systems += [random.shake(best.K) for _ in range(SETTINGS.shaken_starts)]
            starts = list(family.start_from_systems(systems))
            found = driver.compete(order, starts, _admit_all(SETTINGS.random, len(starts)))
            if best and found[0].score < best.score - SETTINGS.noticeable:
                idle_rounds = 0
            elif stable:
                idle_rounds += 1
            if idle_rounds >= SETTINGS.patience:
                break
        return driver.get_best(order)

    def minimize_from(self, systems: list[System], effort: Effort) -> LoopDescent | None:
        """Descend from these controllers of one order. Returns the best that is known of it."""
        starts = list(self.family.start_from_systems(systems))
        if not starts:
            return None
        order = starts[0].order
        return self._driver.compete(order, starts, effort.shorten(find_step_share(order)))[0]

    def list_best_below(self, order: int) -> list[LoopDescent]:
        """Return the best controller that the search has met at each lower order."""
        return [found[0] for k, found in self._driver.minima.items() if found and k < order]


def minimize_from_controllers(
    objective: Objective, controllers: Iterable[Controller], run: Run
) -> LoopDescent | None:
    """Search from controllers of one order, each within its own parametrization.

    Returns the polished winner, which is not `stable` if no start could stabilize the loop. Returns
    None if the loop of none can even be evaluated.
    """
    family = LoopFamily(objective, run)
    starts = list(family.start_from_controllers(controllers))
    if not starts:
        return None
    order = starts[0].order
    effort = _admit_all(choose_budget(order).own, len(starts))
    driver = Multistart(family, run)
    best = driver.compete(order, starts, effort)[0]
    driver.log_minima(order)
    return polish(best, run)


def _admit_all(effort: Effort, starts: int) -> Effort:
    """Let every start take the first stage, as a guess says little until it moves."""
    return replace(effort, stages=(effort.stages[0]._replace(survivors=starts), *effort.stages[1:]))


def polish(descent: LoopDescent, run: Run) -> LoopDescent:
    """Go on with a finer grid and a sharper soft maximum."""
    if not descent.stable:
        return descent
    is_peak = descent.objective.error_term.kind == "peak"
    for stage in SETTINGS.polish if is_peak else SETTINGS.polish[:1]:
        descent = descent.restart(stage.p_norm, stage.nodes)
        steps = math.ceil(stage.max_steps * find_step_share(descent.order))
        for _ in range(SETTINGS.polish_rounds):
            before = descent.score
            descent.advance(steps, choose_budget(descent.order).polish_tol, run)
            if descent.score > before - SETTINGS.crawling:
                break
    logger.info(
        "order %d: polished to %.6g on a fine grid, after %d steps",
        descent.order, descent.error, len(descent.history),
    )  # fmt: skip
    return descent
