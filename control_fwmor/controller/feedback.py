"""The margin and the closed-loop weights of the user's plant and controller."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..inputs import checks
from ..inputs.convert import NamedSystem, convert_system
from ..inputs.improper import split_off_powers
from ..inputs.names import make_state_space
from ..inputs.plants import convert_plants, find_loop_time_base
from ..large.substitute import Substitutes
from ..linalg.base import Array
from ..lti.ports import select_ports
from ..lti.system import System
from ..pipeline.check import Options
from ..problem.loop import Loop
from ..runtime import public, warn
from .derivative import add_filtered_derivative

CRITERIA = ("performance", "input", "output")


def check_loops(
    P: Any, K: Any, sign: Any, options: Options, filter_derivative: bool = False
) -> tuple[tuple[Loop, ...], NamedSystem]:
    """Return the loop with each plant, and their controller in the time base of all.

    With `filter_derivative`, K may be improper, as an ideal PID is.
    """
    sign = checks.check_feedback_sign(sign)
    plants = convert_plants(P, "P")
    controller = None
    powers = np.zeros(0)
    if filter_derivative and not getattr(K, "dt", None):
        controller, powers = split_off_powers(K, "K")
    controller = controller or convert_system(K, "K")
    if controller.shape != plants[0].shape[::-1]:
        p, m = plants[0].shape
        raise ValueError(
            f"K must have {p} inputs and {m} outputs to close the loop around P; it has "
            f"{controller.shape[1]} and {controller.shape[0]}"
        )
    dt = find_loop_time_base(*plants, controller)
    plants = [wire_by_name(plant, controller) for plant in plants]
    substitutes = Substitutes(dt, options.progress, options.executor)
    if len(powers):
        proper = controller.dense(dt)
        whole = add_filtered_derivative(substitutes.plant(plants[0]), proper, powers)
        controller = replace(controller, system=whole, source=K, response=None, improper=False)
    loops = []
    for plant in plants:
        loop = substitutes.loop(plant, controller.dense(dt), sign)
        loop.label = plant.name if len(plants) > 1 else ""
        for message in loop.warnings:
            warn(loop.locate(message))
        loops.append(loop)
    return tuple(loops), replace(controller, dt=dt)


def wire_by_name(plant: NamedSystem, controller: NamedSystem) -> NamedSystem:
    """Put the last outputs and inputs of the plant in the order of the controller's names.

    A side on which the two do not have the same names stays wired by position.
    """
    system = plant.system
    if not isinstance(system, System):
        return plant

    def order(count: int, of_plant: str, of_controller: str) -> Array:
        own = getattr(plant.source, of_plant, None) or []
        wanted = getattr(controller.source, of_controller, None) or []
        indices = np.arange(count)
        first = count - len(wanted)
        if wanted and sorted(own[first:]) == sorted(wanted):
            indices[first:] = [own.index(name, first) for name in wanted]
        return indices

    outputs = order(system.p, "output_labels", "input_labels")
    inputs = order(system.m, "input_labels", "output_labels")
    return replace(plant, system=select_ports(system, outputs, inputs), response=None)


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
    return min(loop.margin for loop in check_loops(P, K, sign, Options())[0])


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
    checks.check_choice(criterion, "criterion", CRITERIA)
    (loop, *others), controller = check_loops(P, K, sign, Options())
    if others:
        raise TypeError("P is a list of plants, and each has its own weights; give one at a time")
    loop.require_stable()
    Wi, Wo = loop.weights(criterion)
    return make_state_space(Wi, controller.dt), make_state_space(Wo, controller.dt)
