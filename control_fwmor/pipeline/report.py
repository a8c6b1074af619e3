"""Step 5: the warnings, and the systems and reports that the user gets."""

from dataclasses import replace
from typing import Any

from ..info import ReductionInfo
from ..inputs.names import state_space
from ..methods.solution import Solution
from ..runtime import warn
from .check import Call


def report(call: Call, solutions: list[Solution], doubts: list[str]) -> Any:
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    systems = [state_space(one.complete, call.model.dt, **call.names) for one in solutions]
    if not call.options.full_output:
        return systems if call.several else systems[0]
    infos = [_info(call.method.title, one) for one in solutions]
    return (systems, infos) if call.several else (systems[0], infos[0])


def _info(title: str, solution: Solution) -> ReductionInfo:
    problem, V, W = solution.problem, solution.V, solution.W
    if V is not None and W is not None:
        V, W = problem.original.lift(V, W)
    info = ReductionInfo(
        method=title,
        order=solution.order,
        error=solution.error,
        relative_error=solution.relative_error,
        stable=solution.stable,
        kept=problem.kept.n,
        dropped=problem.dropped,
        converged=solution.converged,
        iterations=len(solution.history),
        history=solution.history,
        active_bounds=solution.bounds,
        estimated=problem.uncertainty is not None,
        hsv=(problem.enns.hsv if solution.hsv is None else solution.hsv).copy(),
        V=V,
        W=W,
        _measure=solution.measure,
    )
    before, after = problem.loop, solution.loop
    if before is None or after is None:
        return info
    return replace(
        info,
        closed_loop_stable=after.stable,
        margin_before=before.margin,
        margin_after=after.margin,
        closed_loop_error=before.change_to(after),
    )
