"""The margin and the closed-loop weights of the user's plant and controller."""

from dataclasses import replace
from typing import Any, NamedTuple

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
from ..problem.sampled_loop import SampledLoop
from ..runtime import Run, public, warn
from .derivative import add_filtered_derivative, estimate_bandwidth, find_bandwidth
from .measured_plant import check_samples, convert_plant, fit_plant, is_measured, sample_loop

CRITERIA = ("performance", "input", "output")


class _Parts(NamedTuple):
    """The checked arguments of a loop."""

    plants: list[NamedSystem]  # models are wired to the controller already
    controller: NamedSystem  # in the time base of all
    sign: int
    substitutes: Substitutes

    def close_on_samples(self, plant: NamedSystem) -> SampledLoop:
        dt = self.controller.dt
        wiring = _find_wiring(plant, self.controller)
        return sample_loop(plant, wiring, self.controller.dense(dt), self.sign, dt)

    def close(self, plant: NamedSystem, run: Run) -> Loop:
        K = self.controller.dense(self.controller.dt)
        if is_measured(plant):
            loop: Loop = fit_plant(self.close_on_samples(plant), K, plant.name, run)
        else:
            loop = self.substitutes.loop(plant, K, self.sign)
        loop.label = plant.name if len(self.plants) > 1 else ""
        for message in loop.warnings:
            warn(loop.locate(message))
        return loop


def check_loops(
    P: Any, K: Any, sign: Any, options: Options, run: Run
) -> tuple[tuple[Loop, ...], NamedSystem]:
    """Return the stable loop with each plant, and their controller, which may be an ideal PID."""
    parts = _check_parts(P, K, sign, options, filter_derivative=True)
    loops = tuple(parts.close(plant, run) for plant in parts.plants)
    for loop in loops:
        loop.require_stable()
    return loops, parts.controller


def _check_parts(
    P: Any, K: Any, sign: Any, options: Options, filter_derivative: bool = False
) -> _Parts:
    sign = checks.check_feedback_sign(sign)
    plants = convert_plants(P, "P", convert_plant)
    controller = None
    powers = np.zeros(0)
    if filter_derivative and not getattr(K, "dt", None):
        controller, powers = split_off_powers(K, "K")
    controller = controller or convert_system(K, "K")
    if controller.shape != plants[0].shape[::-1]:
        p, m = plants[0].shape
        is_generalized = controller.shape[1] < p and controller.shape[0] < m
        hint = "; for a generalized plant, use lftred" if is_generalized else ""
        raise ValueError(
            f"K must have {p} inputs and {m} outputs to close the loop around P; it has "
            f"{controller.shape[1]} and {controller.shape[0]}{hint}"
        )
    dt = find_loop_time_base(*plants, controller)
    plants = [wire_by_name(plant, controller) for plant in plants]
    substitutes = Substitutes(dt, options.progress, options.executor)
    if len(powers):
        proper = controller.dense(dt)
        if is_measured(plants[0]):
            samples = check_samples(plants[0], _find_wiring(plants[0], controller), dt)
            bandwidth = find_bandwidth(samples.omega, samples.values, proper, powers)
        else:
            bandwidth = estimate_bandwidth(substitutes.plant(plants[0]), proper, powers)
        whole = add_filtered_derivative(proper, powers, bandwidth)
        controller = replace(controller, system=whole, source=K, response=None, improper=False)
    return _Parts(plants, replace(controller, dt=dt), sign, substitutes)


def wire_by_name(plant: NamedSystem, controller: NamedSystem) -> NamedSystem:
    """Put the last outputs and inputs of the plant in the order of the controller's names.

    A side on which the two do not have the same names stays wired by position.
    """
    system = plant.system
    if not isinstance(system, System):
        return plant
    wired = select_ports(system, *_find_wiring(plant, controller))
    return replace(plant, system=wired, response=None)


def _find_wiring(plant: NamedSystem, controller: NamedSystem) -> tuple[Array, Array]:
    """Return the indices of the plant's outputs and of its inputs, in their new order."""

    def order(count: int, of_plant: str, of_controller: str) -> Array:
        own = getattr(plant.source, of_plant, None) or []
        wanted = getattr(controller.source, of_controller, None) or []
        indices = np.arange(count)
        first = count - len(wanted)
        if wanted and sorted(own[first:]) == sorted(wanted):
            indices[first:] = [own.index(name, first) for name in wanted]
        return indices

    p, m = plant.shape
    return order(p, "output_labels", "input_labels"), order(m, "input_labels", "output_labels")


@public
def ncfmargin(P: Any, K: Any, sign: int = -1) -> float:
    """The normalized coprime stability margin, ``1 / ||[I; K] S [I, P]||_inf``.

    Parameters
    ----------
    P : system or control.frd, or list of them
        The plant. A list gives the least margin, and a large sparse plant an estimate. With an
        `frd`, the loop counts as stable unless its encirclements rule that out for every plant.
    K : system
        The controller.
    sign : -1 or 1
        As in `control.feedback`: S is ``(I - sign P K)^-1``.

    Returns
    -------
    float
        From 0, for an unstable loop, to 1. Above 0.25 is commonly taken as robust, if `P` and `K`
        both have a gain near 1 at the crossover. In other units a sound loop has far less.

    Examples
    --------
    >>> round(fw.ncfmargin(ct.tf(1, [1, 0]), 1), 4)
    0.7071
    >>> fw.ncfmargin(ct.tf(1, [1, 0]), 1, sign=1)
    0.0
    """
    parts = _check_parts(P, K, sign, Options())
    margins = []
    for plant in parts.plants:
        if not is_measured(plant):
            margins.append(parts.close(plant, Run("ncfmargin", False)).margin)
            continue
        loop = parts.close_on_samples(plant)
        is_unstable = (loop.count_unstable_plant_poles() or 0) < 0
        margins.append(0.0 if is_unstable else loop.margin)
    return min(margins)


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
    parts = _check_parts(P, K, sign, Options())
    if len(parts.plants) > 1:
        raise TypeError("P is a list of plants, and each has its own weights; give one at a time")
    loop = parts.close(parts.plants[0], Run("closed_loop_weights", False))
    dt = parts.controller.dt
    loop.require_stable()
    Wi, Wo = loop.weights(criterion)
    return make_state_space(Wi, dt), make_state_space(Wo, dt)
