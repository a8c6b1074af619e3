"""Step 5: the `ReductionInfo` that describes a solution."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..info import ReductionInfo, ShownLoop, ShownSteps, find_worst
from ..inputs.convert import TimeBase
from ..methods.solution import Solution
from ..problem.loop import Loop
from ..problem.margins import find_classical_margins
from .check import Call


def make_info(call: Call, solution: Solution) -> ReductionInfo:
    problem, V, W = solution.problem, solution.V, solution.W
    if V is not None and W is not None:
        V, W = problem.original.lift(V, W)
    info = ReductionInfo(
        method=call.method.title,
        order=solution.order,
        error=solution.error,
        relative_error=solution.relative_error,
        stable=solution.stable,
        kept=solution.kept,
        dropped=problem.dropped,
        converged=solution.converged and solution.stabilizes,
        iterations=len(solution.history),
        history=solution.history,
        active_bounds=solution.bounds,
        estimated=call.estimated or problem.uncertainty is not None,
        hsv=(problem.enns.hsv if solution.hsv is None else solution.hsv).copy(),
        V=V,
        W=W,
        _error=solution.quantity,
        _measure=solution.measure,
        gains=solution.gains,
        _steps=_keep_for_steps(solution, call.model.dt) if problem.step else None,
    )
    if not problem.loops:
        return info
    each = [describe_loop(*pair, call.model.dt) for pair in solution.loop_pairs]
    return add_loops(info, each, "step_change")


def _keep_for_steps(solution: Solution, dt: TimeBase) -> ShownSteps | None:
    if not solution.stable:
        return None
    parts = solution.problem.model, solution.factored, solution.problem.kept
    full, reduced, kept = (replace(part, origin=None) for part in parts)
    return ShownSteps(full, reduced, kept, float(dt or 0))


def add_loops(info: ReductionInfo, each: list[dict[str, Any]], minimized: str) -> ReductionInfo:
    """Add the worst figures of all plants, and one report for each.

    `each` has the fields of each plant, and `minimized` is the one that says which is the worst.
    """
    plants = tuple(replace(info, **fields) for fields in each)
    worst = {}
    for key in {key for fields in each for key in fields}:
        if (k := find_worst(plants, key)) is not None:
            worst[key] = each[k][key]
    worst["_loops"] = tuple(shown for one in plants for shown in one._loops)
    return replace(info, **worst, plants=plants, worst_plant=find_worst(plants, minimized))


def describe_loop(before: Loop | None, after: Loop, dt: TimeBase) -> dict[str, Any]:
    """Return the fields of a report on one plant's loop. A design from nothing has no `before`."""
    fields: dict[str, Any] = {"closed_loop_stable": after.stable}
    if before and before.stable:
        fields["closed_loop_error"] = before.measure_change(after)
        fields["step_change"] = before.measure_step_change(after)
        fields["output_scales"] = before.units.outputs.copy()

    shown = []
    for when, loop in (("before", before), ("after", after)):
        if loop is None:
            continue
        S = replace(loop.sensitivity, origin=None) if loop.stable else None
        shown.append(S)
        steady = np.linalg.norm(loop.steady_state[:, : loop.P.p], 2) if S else np.inf
        fields[f"margin_{when}"] = loop.margin
        fields[f"sensitivity_{when}"] = loop.peak_sensitivity
        fields[f"steady_state_error_{when}"] = float(steady)
        if S and loop.K.D.size == 1:
            margins = find_classical_margins(S)
            fields[f"gain_margin_{when}"], fields[f"phase_margin_{when}"] = margins
    fields["_loops"] = (ShownLoop(tuple(shown), float(dt or 0)),)
    return fields
