"""Controller reduction with the closed loop in view."""

from typing import Any

from ..inputs import checks
from ..pipeline.check import checked_orders, sort_keywords
from ..pipeline.steps import reduce
from ..runtime import public
from .feedback import CRITERIA, checked_loop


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
    chosen, common = sort_keywords(method, options)
    orders = checked_orders(r, common)  # before the loop, which is long work
    loop, controller = checked_loop(P, K, sign)
    loop.require_stable()
    r = orders if checks.is_sequence(r) else r  # an iterator can be read only once
    return reduce(chosen, common, controller, r, *loop.weights(criterion), loop)
