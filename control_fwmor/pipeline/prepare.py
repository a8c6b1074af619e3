"""Step 2: a `Call` becomes a `Problem`, on a stable dense model or on a sparse one's surrogate."""

from dataclasses import replace

from ..large.growth import Goal
from ..large.surrogate import prepare_sparse
from ..lti.schur import factor
from ..lti.stability import split_unstable
from ..lti.system import System, as_system
from ..problem.dense import prepare_dense
from ..problem.problem import Problem
from ..runtime import Run
from .check import Call


def prepare(call: Call, run: Run, goal: Goal | None = None) -> Problem:
    """A measurement states its own `goal` for the accuracy of a surrogate."""
    options = call.options
    goal = goal or Goal(max(call.orders, default=0), options.max_error, dc=call.method.keeps_dc)
    goal = replace(goal, dc=goal.dc or call.step)
    shared = call.model, call.Wi, call.Wo, options.solver, options.alpha
    problem = prepare_sparse(*shared, goal, options.executor, run) or prepare_dense(*shared)
    start = _prepare_start(call, problem.kept.n)
    period = call.model.dt or 1.0
    return replace(problem, start=start, loops=call.loops, period=period, step=call.step)


def _prepare_start(call: Call, kept: int) -> System | None:
    """Return the user's first model, without the part that mirrors the model's unstable poles."""
    if call.init is None:
        return None
    start = factor(call.init.dense(call.model.dt))
    wanted = call.orders[0] - kept
    if start.n > wanted:
        start = split_unstable(start, call.options.alpha).stable
    if start.n != wanted:
        raise ValueError(
            f"init must have {wanted} states for r={call.orders[0]}, apart from the "
            f"{kept} unstable poles that are kept; it has {start.n}"
        )
    return as_system(start)
