"""Step 4: everything that is doubtful about the problem and its solutions, in words."""

from collections.abc import Iterator

from ..methods.solution import Solution
from ..problem.problem import Problem
from ..problem.witness import Witness
from .check import Call


def verify(call: Call, problem: Problem, solutions: list[Solution]) -> list[str]:
    title = call.method.title
    doubts = [f"{title}: {doubt}" for doubt in problem.doubts]
    for r, solution in zip(call.orders or [solutions[0].order], solutions, strict=True):
        doubts += [f"{title}, r={r}: {doubt}" for doubt in doubts_of(call, solution, r)]
    return doubts


def doubts_of(call: Call, solution: Solution, r: int) -> Iterator[str]:
    problem = solution.problem
    yield from solution.doubts
    if not solution.stable:
        yield f"the reduced model is unstable; {call.method.cure}"
    if problem.uncertainty:
        yield from problem.too_rough_for(solution.error)
    witness = Witness(problem, solution.factored)
    if witness.sees_a_gap:
        yield from witness.on_the_model(solution.error)
    if call.options.full_output or not call.orders or solution.order < r:  # the error is relied on
        yield from witness.on_the_error(solution.error)
    if solution.loop is not None:
        yield from solution.loop.doubts
    if not solution.stabilizes:
        yield (
            "the reduced controller does not stabilize P: the closed loop is unstable; try a "
            "higher order, or criterion='input' or 'output', which favour stability"
        )
