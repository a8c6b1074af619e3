"""Controller reduction with the closed loop in view."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..driver import Request, Result, check_call
from ..info import ReductionInfo
from ..linalg import norms
from ..linalg.base import largest
from ..linalg.system import System
from ..problem import checks
from ..runtime import public
from .loop import CRITERIA, Feedback, Loop


@public
def conred(
    P: Any,
    K: Any,
    r: Any = None,
    method: str = "fwh2red",
    criterion: str = "performance",
    sign: int = -1,
    **options: Any,
) -> Any:
    """Reduce a controller under closed-loop weights, and check the reduced loop.

    Integrators and unstable poles of `K` are kept exactly and count towards `r`. With "fwh2red",
    the best candidate that stabilizes `P` is preferred to a better one that does not.

    Parameters
    ----------
    P, K : system
        The plant, and a controller that stabilizes it.
    r : int or sequence of int
        The order. A sequence gives a list.
    method : {"fwh2red", "fwitia", "fwbt"}
    criterion : {"performance", "input", "output"}
        The weights, as in `closed_loop_weights`.
    sign : -1 or 1
        As in `control.feedback`.
    **options
        Keywords of the method, such as `full_output`. With `max_error`, orders that do not
        stabilize `P` are passed over.

    Returns
    -------
    Kr : StateSpace, or list of them
        With the signal names of `K`.
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. It includes `closed_loop_stable`, `margin_before`,
        `margin_after` and `closed_loop_error`.

    Warns
    -----
    ReductionWarning
        If `Kr` does not stabilize `P`.

    Examples
    --------
    >>> P = fw.examples.illustrative()[0]
    >>> K = fw.ncfsyn(P)[0]
    >>> Kr, info = fw.conred(P, K, 2, full_output=True)
    >>> K.nstates, Kr.nstates, info.closed_loop_stable
    (6, 2, True)
    """
    checks.choice(criterion, "criterion", CRITERIA)
    orders = check_call(method, r, options)[2]
    r = orders if checks.is_sequence(r) else r  # an iterator can be read only once
    feedback = Feedback(P, K, sign)
    loop = feedback.loop
    loop.require_stable()
    controller = replace(feedback.controller, dt=feedback.dt)
    request = Request(method, (controller, r, *loop.weights(criterion)), options)

    @cache
    def closed(reduced: System) -> Loop:
        return Loop(loop.P, reduced, loop.sign)

    def report(result: Result) -> ReductionInfo:
        after = closed(result.system)
        return replace(
            result.info(),
            closed_loop_stable=after.stable,
            margin_before=loop.margin,
            margin_after=after.margin,
            closed_loop_error=_change(loop, after),
        )

    results = request.results(accept=lambda reduced: Loop(loop.P, reduced, loop.sign).stable)
    for result in results:
        result.doubts += closed(result.system).doubts
        if not closed(result.system).stable:
            result.doubts.append(
                "the reduced controller does not stabilize P: the closed loop is unstable; try a "
                "higher order, or criterion='input' or 'output', which favour stability"
            )
    return request.deliver(results, report)


def _change(before: Loop, after: Loop) -> float:
    """The H2 norm of the change in S, which is also that in the complementary sensitivity."""
    if not after.stable:
        return np.inf
    change = before.sensitivity - after.sensitivity
    same_feedthrough = largest(change.D) <= 1e-12 * largest(before.sensitivity.D)
    return norms.h2_norm(change.strictly_proper() if same_feedthrough else change)
