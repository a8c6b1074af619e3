"""Step 3: the method gives a `Solution` for each order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..methods.catalog import Method
from ..methods.edges import Limits
from ..methods.solution import Reducer, Solution
from ..optimize.least_order import find_least_order
from ..problem.problem import Problem
from ..runtime import Run
from .check import Call
from .sweep import Beginning, solve_in_blocks


def solve(call: Call, begin: Beginning, problem: Problem, run: Run) -> list[Solution]:
    """Solve at the orders of the call, or at the least order that meets `max_error`."""
    if call.options.max_error is not None:
        least = problem.kept.n + call.method.least_order(problem)
        every = range(least, problem.kept.n + problem.model.n + 1)  # the last is the model itself
        return [_meet_max_error(begin(problem, run), every, call.options.max_error, run)]
    orders = sorted(set(call.orders))
    if call.method.searches:
        solutions = solve_in_blocks(begin, problem, orders, call.options.executor, run)
    else:
        solutions = list(map(begin(problem, run), orders))
    return [solutions[orders.index(r)] for r in call.orders]


def solve_at_orders(
    method: Method, problem: Problem, run: Run, rising: Iterable[int]
) -> Iterator[Solution]:
    """Each solution is computed when it is asked for."""
    yield from map(Solver(method, problem, run), rising)


class Solver:
    """Gives the method's solution at any order. The orders count the kept poles."""

    def __init__(self, method: Method, problem: Problem, run: Run) -> None:
        self._method = method
        self._problem = problem
        self._reduce = method.begin(problem, run)
        self._limits = Limits(problem)
        self._least = method.least_order(problem)

    def __call__(self, r: int) -> Solution:
        method, problem, least = self._method, self._problem, self._least
        order = usable = r - problem.kept.n
        if order < 0:
            raise ValueError(
                f"r={r} is too small: {problem.name} has {problem.kept.n} poles on or beyond the "
                "stability boundary (which alpha sets), and they are kept; give an order of at "
                f"least {problem.kept.n}"
            )
        solution = self._limits.find_exact(order)
        if solution is None or not method.accepts(problem, solution.system):
            usable = max(self._limits.limit_order(order), least)
            if solution:  # the nearest passive model of the same order
                usable = order = min(order, solution.system.n)
            if order < least:
                raise ValueError(
                    f"r={r} is too small for match_dc: with D kept, the DC gain needs an order of "
                    f"{problem.kept.n + least}; ask for that, or pass feedthrough='optimal'"
                )
            solution = self._reduce(usable)
            warnings = []
        else:
            warnings = method.check_exact_model(solution.system, problem.period)
            solution = method.kind(problem, solution.system, V=solution.V, W=solution.W)
        if usable < order:
            warnings.append(
                f"the weighted error is down to rounding at order {solution.order}, so the result "
                "has that order; ask for no more, or widen the weights"
            )
        elif solution.order < r and not solution.warnings:
            warnings.append(
                f"order {solution.order} already represents the model exactly, so the result has "
                "that order; ask for no more"
            )
        return replace(solution, warnings=(*solution.warnings, *warnings)) if warnings else solution


def _meet_max_error(solve_at: Reducer, orders: range, max_error: float, run: Run) -> Solution:
    """Return the solution of the least order that meets it, or else that of the last order."""

    def is_used_up(r: int, solution: Solution) -> bool:
        return solution.order < r

    found = find_least_order(solve_at, orders, lambda one: one.meets(max_error), run, is_used_up)
    if not found.is_met and found.order < orders[-1]:
        return solve_at(orders[-1])
    if found.is_least:
        return found.result
    message = (
        "it reached maxtime, so the result meets max_error, but a lower order may do so too; "
        "allow more time"
    )
    others = [one for one in found.result.warnings if "maxtime" not in one]
    return replace(found.result, converged=False, warnings=(message, *others))
