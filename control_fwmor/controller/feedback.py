"""The margin and the closed-loop weights of the user's plant and controller."""

from dataclasses import replace
from typing import Any

import control as ct

from ..inputs import checks
from ..inputs.convert import NamedSystem, common_time_base, converted
from ..inputs.names import state_space
from ..large.substitute import Substitutes
from ..pipeline.check import Options
from ..problem.loop import Loop
from ..runtime import public, warn

CRITERIA = ("performance", "input", "output")


def checked_loop(P: Any, K: Any, sign: Any, options: Options) -> tuple[Loop, NamedSystem]:
    """The loop, and its controller in the time base of both."""
    sign = checks.feedback_sign(sign)
    plant, controller = converted(P, "P"), converted(K, "K")
    if controller.shape != plant.shape[::-1]:
        p, m = plant.shape
        raise ValueError(
            f"K must have {p} inputs and {m} outputs to close the loop around P; it has "
            f"{controller.shape[1]} and {controller.shape[0]}"
        )
    dt = common_time_base(*sorted([plant, controller], key=lambda part: part.n == 0))
    loop = Substitutes(dt, options.progress, options.executor).loop(
        plant, controller.dense(dt), sign
    )
    for doubt in loop.doubts:
        warn(doubt)
    return loop, replace(controller, dt=dt)


@public
def ncfmargin(P: Any, K: Any, sign: int = -1) -> float:
    """The normalized coprime stability margin, ``1 / ||[I; K] S [I, P]||_inf``.

    Parameters
    ----------
    P, K : system
        The plant and the controller. With a large sparse plant, the margin is an estimate.
    sign : -1 or 1
        As in `control.feedback`: S is ``(I - sign P K)^-1``.

    Returns
    -------
    float
        From 0, for an unstable loop, to 1. Above 0.25 is commonly taken as robust.

    Examples
    --------
    >>> round(fw.ncfmargin(ct.tf(1, [1, 0]), 1), 4)
    0.7071
    >>> fw.ncfmargin(ct.tf(1, [1, 0]), 1, sign=1)
    0.0
    """
    return checked_loop(P, K, sign, Options())[0].margin


@public
def closed_loop_weights(
    P: Any, K: Any, criterion: str = "performance", sign: int = -1
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Weights under which a reduction of `K` changes the closed loop least.

    Parameters
    ----------
    P, K : system
        The plant, and a controller that stabilizes it.
    criterion : {"performance", "input", "output"}
        With ``S = (I - sign P K)^-1``, the weights are (S, S P), (S P, I) or (I, S P). The
        first preserves the closed-loop response, the other two its stability.
    sign : -1 or 1
        As in `control.feedback`.

    Returns
    -------
    Wi, Wo : StateSpace
        Each has no more states than `P` and `K` together.

    Examples
    --------
    >>> Wi, Wo = fw.closed_loop_weights(ct.tf(1, [1, 1]), 3)
    >>> print(Wi.dcgain().round(6), Wo.dcgain().round(6))
    0.25 0.25
    """
    checks.choice(criterion, "criterion", CRITERIA)
    loop, controller = checked_loop(P, K, sign, Options())
    loop.require_stable()
    Wi, Wo = loop.weights(criterion)
    return state_space(Wi, controller.dt), state_space(Wo, controller.dt)
