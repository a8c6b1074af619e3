"""Step 3: the method gives a `Solution` for each order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..methods.catalog import Method
from ..methods.edges import Limits
from ..methods.solution import Solution
from ..problem.problem import Problem
from ..runtime import Run
from .check import Call


def solve(call: Call, problem: Problem, run: Run) -> list[Solution]:
    if call.options.max_error is not None:
        return [_least_order(call.method, problem, run, call.options.max_error)]
    rising = sorted(set(call.orders))
    found = dict(zip(rising, at_orders(call.method, problem, run, rising), strict=True))
    return [found[r] for r in call.orders]


def at_orders(
    method: Method, problem: Problem, run: Run, rising: Iterable[int]
) -> Iterator[Solution]:
    """The orders count the kept poles. Each solution is computed when it is asked for."""
    reduce, limits = method.begin(problem, run), Limits(problem)
    least = method.least_order(problem)
    for r in rising:
        order = usable = r - problem.kept.n
        if order < 0:
            raise ValueError(
                f"r={r} is too small: {problem.name} has {problem.kept.n} poles on or beyond the "
                "stability boundary (which alpha sets), and they are kept; give an order of at "
                f"least {problem.kept.n}"
            )
        if (solution := limits.exact(order)) is None:
            usable = max(limits.usable(order), least)
            if order < least:
                raise ValueError(
                    f"r={r} is too small for match_dc: with D kept, the DC gain needs an order of "
                    f"{problem.kept.n + least}; ask for that, or pass feedthrough='optimal'"
                )
            solution, doubts = reduce(usable), []
        else:
            doubts = method.objections(solution.system, problem.period)
            solution = method.kind(problem, solution.system, V=solution.V, W=solution.W)
        if usable < order:
            doubts.append(
                f"the weighted error is down to rounding at order {solution.order}, so the result "
                "has that order; ask for no more, or widen the weights"
            )
        elif solution.order < r and not solution.doubts:
            doubts.append(
                f"order {solution.order} already represents the model exactly, so the result has "
                "that order; ask for no more"
            )
        yield replace(solution, doubts=(*solution.doubts, *doubts)) if doubts else solution


def _least_order(method: Method, problem: Problem, run: Run, max_error: float) -> Solution:
    """Try each order in turn: only the refinement's error is sure to fall with the order."""
    first = problem.kept.n + method.least_order(problem)
    orders = range(first, problem.kept.n + problem.model.n + 1)
    for r, solution in zip(orders, at_orders(method, problem, run, orders), strict=True):
        if solution.relative_error <= max_error and solution.stabilizes:
            return solution
        if solution.order < r:
            break
    return next(at_orders(method, problem, run, orders[-1:]))
