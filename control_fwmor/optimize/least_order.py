"""The search upward for the least order whose result meets a tolerance."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..runtime import Run

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class LeastOrder(Generic[_Result]):
    order: int
    result: _Result  # the first that meets the tolerance, or else the last that was tried
    is_met: bool
    is_least: bool = True  # False if lower orders were passed over for lack of time


def find_least_order(
    solve_at: Callable[[int], _Result],
    orders: Sequence[int],
    meets: Callable[[_Result], bool],
    run: Run | None = None,
    gives_up: Callable[[int, _Result], bool] = lambda order, result: False,
) -> LeastOrder[_Result]:
    """Try each of the `orders` in turn, because not every method's error falls with the order.

    `gives_up` is asked after each order that misses. Where `orders` has gaps, a bisection looks
    into the last one. Once the time of `run` is up, a bisection takes over all that is left; the
    last of `orders` must then meet the tolerance.
    """
    missed = orders[0] - 1
    met = orders[-1]
    best: list[_Result] = []  # the result at the order `met`, once that is known
    is_least = True
    for order in orders:
        result = solve_at(order)
        if meets(result):
            met, best = order, [result]
            break
        missed = order
        logger.info("order %d misses the tolerance", order)
        if gives_up(order, result) or order == orders[-1]:
            return LeastOrder(order, result, is_met=False)
        if run and run.expired:
            is_least = False
            break

    while met - missed > 1:
        order = min(2 * missed + 1, (missed + met) // 2)
        result = solve_at(order)
        if meets(result):
            met, best = order, [result]
        else:
            missed = order
    return LeastOrder(met, best[0] if best else solve_at(met), is_met=True, is_least=is_least)
