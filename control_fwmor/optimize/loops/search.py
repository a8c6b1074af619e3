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
from .settings import SETTINGS, choose_budget, find_step_share

logger = logging.getLogger(__name__)


class LoopSearch:
    """The search among all controllers of an order. It keeps its results for other orders."""

    def __init__(self, family: FreeFamily, run: Run) -> None:
        self.family = family
        self._driver = Multistart(family, run)

    def minimize(self, order: int, enough: float = 0.0) -> LoopDescent | None:
        """Return the best controller found. The search ends early once its error is `enough`."""
        self._driver.search(order, choose_budget(order), enough=enough)
        return self._driver.get_best(order)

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
    effort = choose_budget(order).own
    first = effort.stages[0]._replace(survivors=len(starts))  # a guess says little until it moves
    effort = replace(effort, stages=(first, *effort.stages[1:]))
    driver = Multistart(family, run)
    best = driver.compete(order, starts, effort)[0]
    driver.log_minima(order)
    return polish(best, run)


def polish(descent: LoopDescent, run: Run) -> LoopDescent:
    """Go on with a finer grid and a sharper soft maximum."""
    if not descent.stable:
        return descent
    is_peak = descent.objective.error_term.kind == "peak"
    for stage in SETTINGS.polish if is_peak else SETTINGS.polish[:1]:
        descent = descent.restart(stage.p_norm, stage.nodes)
        steps = math.ceil(stage.max_steps * find_step_share(descent.order))
        descent.advance(steps, choose_budget(descent.order).polish_tol, run)
    logger.info(
        "order %d: polished to %.6g on a fine grid, after %d steps",
        descent.order, descent.error, len(descent.history),
    )  # fmt: skip
    return descent
