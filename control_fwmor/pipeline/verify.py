"""Step 4: everything that is doubtful about the problem and its solutions, in words."""

from collections.abc import Iterator

from ..lti.stability import is_stable_at_face_value
from ..lti.weights import are_rational
from ..methods.least_peak import PeakSolution
from ..methods.solution import Solution
from ..problem.channels import check_bode_match, check_lost_channels
from ..problem.cross_check import CrossCheck
from ..problem.loop import Loop
from ..problem.problem import Problem
from ..problem.steady import loses_steady_state
from .check import Call

LOST = 0.5  # share of the margin below which a reduced controller gets a warning
_PEAKED = 10  # and the growth of the peak sensitivity that gets one, whatever the margin says
_STEP_CHANGE = 0.2  # share of a step by which the loop's response may change without a warning


def verify(call: Call, problem: Problem, solutions: list[Solution]) -> list[str]:
    title = "conred" if call.loops else call.method.title
    about_the_model = *problem.warnings, *call.method.check_model(problem)
    warnings = [f"{title}: {message}" for message in about_the_model]
    for r, solution in zip(call.orders or [solutions[0].order], solutions, strict=True):
        asked = f"r={r}"
        if solution.gains:
            asked = f"structure={'pid' if solution.gains['tf'].any() else 'pi'!r}"
        warnings += [f"{title}, {asked}: {one}" for one in check_solution(call, solution, r)]
    return warnings


def check_solution(call: Call, solution: Solution, r: int) -> Iterator[str]:
    problem = solution.problem
    is_least_peak = isinstance(solution, PeakSolution)
    yield from solution.warnings
    if not (solution.stable or solution.tuned):
        fault = "is unstable"
        if is_stable_at_face_value(solution.factored):
            fault = "may be unstable, as rounding errors could move its poles across the boundary"
        yield f"the reduced model {fault}; {call.method.suggest_cure(call.Wi, call.Wo)}"
    cross_check = CrossCheck(problem, solution.factored)
    if problem.is_too_rough_for(cross_check.least_error):  # if not, no error need be computed
        yield from problem.check_resolution(solution.h2_size)
    if cross_check.sees_a_gap:
        yield from cross_check.check_model(solution.h2_size)
    relied_on = call.options.full_output or not call.orders or solution.order < r
    # Under other weights the error is itself an integral of the response, and a far finer one.
    is_by_gramian = are_rational(problem.Wi, problem.Wo) and not (solution.tuned or is_least_peak)
    if relied_on and is_by_gramian:
        yield from cross_check.check_error(solution.error)
    if problem.loops:
        for before, after in solution.loop_pairs:
            yield from map(after.locate, _check_loop(before, after, solution.cure))
    elif solution.stable and solution.system is not problem.model:
        lost = list(check_lost_channels(problem, solution.factored, call.model.source))
        yield from lost
        if not (lost and is_least_peak):  # a lost channel explains a useless peak error already
            yield from check_bode_match(problem, solution.factored, is_least_peak)


def _check_loop(before: Loop, after: Loop, cure: str) -> Iterator[str]:
    yield from after.warnings
    if not after.stable:
        yield f"the reduced controller does not stabilize P: the closed loop is unstable; {cure}"
        return
    if (change := before.measure_step_change(after)) > _STEP_CHANGE:
        yield (
            f"the reduced controller changes the loop's step response by up to {change:.0%} of "
            f"the step; {cure}"
        )
    if after.margin < LOST * before.margin:
        yield (
            f"the reduced controller cuts the loop's stability margin from {before.margin:.3g} to "
            f"{after.margin:.3g}; {cure}"
        )
    elif after.margin < 1 / _PEAKED and after.peak_sensitivity > _PEAKED * max(
        before.peak_sensitivity, 1
    ):
        yield (
            "the reduced controller raises the loop's peak sensitivity from "
            f"{before.peak_sensitivity:.3g} to {after.peak_sensitivity:.3g}; {cure}"
        )
    if loses_steady_state(before.change_units(before.units), after.change_units(before.units)):
        yield (
            "the reduced controller loses the loop's integral action, so a step leaves a "
            f"steady-state error; {cure}"
        )
