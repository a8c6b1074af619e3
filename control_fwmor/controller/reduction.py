"""Controller reduction with the closed loop in view."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..inputs import checks
from ..methods.catalog import Method, Optimal, Peak
from ..methods.solution import Reducer, Solution
from ..pipeline.check import Call, check, check_orders, sort_keywords
from ..pipeline.reduction import Reduction, reduce
from ..pipeline.solve import Solver, solve
from ..pipeline.steps import run_job
from ..problem.problem import Problem
from ..runtime import Run, public
from .feedback import CRITERIA, check_loops
from .pid import check_structure
from .tuning import Tuning


@public
def conred(
    P: Any,
    K: Any,
    r: Any = None,
    method: str = "fwh2red",
    criterion: str = "performance",
    sign: int = -1,
    *,
    structure: str | None = None,
    tune: bool | None = None,
    **options: Any,
) -> Any:
    """Reduce a controller so that its loop with `P` stays the same.

    The controller is reduced under closed-loop weights, and then tuned on the true loop. Tuning
    makes the change of the step response small while it keeps the loop stable, at least 0.7 of its
    margin, and its integral action. Integrators of `K` stay exact. Channels may be in any units.

    Parameters
    ----------
    P : system or control.frd, or list of them
        The plant, as a model or as its measured response. For a list, one controller serves all,
        and the worst change is made small.
    K : system
        A controller that stabilizes every plant. It may be an ideal PID. Signals whose names match
        are wired by name, and others by position.
    r : int or sequence of int
        The order. A sequence gives a list.
    method : {"fwh2red", "fwhinfred", "fwitia", "fwbt"}
    criterion : {"performance", "input", "output"}
        The weights of the reduction that tuning starts from, as in `closed_loop_weights`.
    sign : -1 or 1
        As in `control.feedback`.
    structure : {"pi", "pid"}, optional
        Instead of `r`: ``kp + ki / s + kd s / (tf s + 1)`` on each channel, by Tustin's rule in
        discrete time. `info.gains` has the gains.
    tune : bool, optional
        By default True for "fwh2red", unless ``refine=False``, `match_dc`, `margin` or a finite
        `max_gain` is given, and False for the other methods. Without tuning, all unstable poles of
        `K` are kept and count towards `r`.
    **options
        Keywords of the method, such as `full_output`. `max_error` bounds the relative weighted
        H2 error of the controller, and not `step_change`. Orders that do not stabilize `P` are
        then passed over.

    Returns
    -------
    Kr : StateSpace, or list of them
        With the signal names of `K`.
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. It has `step_change`; the loop's margins, peak sensitivity
        and steady-state error before and after; and ``plot_loop()``. A list has ``plot()``.

    Warns
    -----
    ReductionWarning
        If `Kr` does not stabilize `P`, changes the step response by more than 20% of the step,
        keeps less than half of the margin, or loses the steady state.

    Examples
    --------
    >>> P = fw.examples.illustrative()[0]
    >>> K = fw.ncfsyn(P)[0]
    >>> Kr, info = fw.conred(P, K, 2, full_output=True)
    >>> K.nstates, Kr.nstates, info.closed_loop_stable
    (6, 2, True)
    """
    checks.check_choice(criterion, "criterion", CRITERIA)
    chosen, common = sort_keywords(method, options)
    tune = _wants_tuning(tune, chosen, options, structure)
    if structure is None:
        orders = check_orders(r, common)  # before the loop, which is long work
    with Run("measured plant", common.progress, chosen.time_limit) as run:
        loops, controller = check_loops(P, K, sign, common, run)
    chosen = chosen.with_time_limit(run.time_left)
    if structure := check_structure(structure, r, controller.shape):
        r = controller.shape[0] * (2 if structure == "pid" else 1)
    elif checks.is_sequence(r):
        r = orders  # an iterator can be read only once
    if not tune:
        return reduce(chosen, common, controller, r, *loops[0].weights(criterion), loops)
    if isinstance(chosen, Optimal | Peak):  # the margin bounds the gain where it matters
        chosen = replace(chosen, max_gain=np.inf)
    call = check(chosen, common, controller, r, *loops[0].balanced_weights(criterion), loops)
    return run_job(_TunedReduction(call, options.get("feedthrough"), structure))


def _wants_tuning(tune: Any, method: Method, options: dict[str, Any], structure: Any) -> bool:
    bounded = options.get("margin") is not None or options.get("max_gain", np.inf) != np.inf
    bounded = bounded or options.get("match_dc", False) or bool(method.passivity)
    if structure is not None:
        if bounded or tune is False or options.get("max_error") or options.get("feedthrough"):
            raise ValueError(
                "a structure is tuned on the loop, so it does not go with tune=False, "
                "max_error, passive, match_dc, margin, max_gain or feedthrough; drop those, or "
                "give an order r instead"
            )
        return True
    if tune is None:
        return isinstance(method, Optimal) and method.refine and not bounded
    if checks.check_flag(tune, "tune") and bounded:
        raise ValueError(
            "passive, match_dc, margin and max_gain bound the weighted reduction, and tuning would "
            "leave those bounds; drop them, or pass tune=False"
        )
    return bool(tune)


class _TunedReduction(Reduction):
    """`feedthrough` is the user's option, or None to free D where that helps."""

    def __init__(self, call: Call, feedthrough: str | None, structure: str | None) -> None:
        super().__init__(call)
        self._feedthrough = feedthrough
        self._structure = structure

    def solve(self, problem: Problem, run: Run) -> list[Solution]:
        if self._structure:
            tuning = Tuning(problem, self._feedthrough, run)
            return [tuning.tune_gains(self._structure, self.request.dt)]
        call = self.call
        begin = partial(_begin_tuning, call.method, self._feedthrough, call.options.max_error)
        return solve(call, begin, problem, run)


def _begin_tuning(
    method: Method, feedthrough: str | None, max_error: float | None, problem: Problem, run: Run
) -> Reducer:
    """Tune each weighted reduction. Those need not stabilize, as the tuning sees to that."""
    tuning = Tuning(problem, feedthrough, run)
    weighted = Solver(method, replace(problem, loops=()), run)

    def solve_at(r: int) -> Solution:
        if r < problem.kept.n:
            return tuning(r, None)
        start = replace(weighted(r), problem=problem)
        is_exact = start.system is problem.model or (start.order < r and start.stabilizes)
        if is_exact or (max_error is not None and start.relative_error > max_error):
            return start
        return tuning(r, start if start.order == r else None)

    return solve_at
