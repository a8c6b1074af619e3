"""Levenberg-Marquardt steps on a controller: to a stable loop, and then down an objective.

While the loop is unstable, steps only push its poles to the left. Once it is stable they minimize

    objective + penalty on the loop's slow poles + penalty on the controller's fast poles.

The first penalty is a barrier, so the loop stays stable. A sampled norm alone would not see to
that. With several plants, the loop counts as stable once it is so with all of them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.base import TINY, Array, Breakdown
from ...lti import frequency
from ...lti.schur import Schur
from ...runtime import Run
from ..marquardt import Marquardt, QuadraticModel
from .objective import Case, Objective
from .parametrization import Controller
from .poles import (
    Penalty,
    Spectrum,
    penalize_fast_poles,
    penalize_instability,
    penalize_slow_poles,
)
from .reference import ROUGH, LoopGrid
from .settings import SETTINGS
from .trial import Sensitivities, Trial

_FAST = 3  # a controller pole is penalized once it is this many times faster than the bandwidth
_SLOW = 0.03  # a loop pole is penalized below this share of the full loop's slowest decay rate
_DAMPED = 0.1  # damping ratio beyond which a stabilization asks for no more
_REACH = 1e6  # ratio to the full loop's poles beyond which no grid follows a pole
_STALLED = 1e-4  # share of the lack of stability that a step must predict to remove


class Spectra(NamedTuple):
    loops: list[Spectrum]  # one for each plant
    controller: Spectrum


class Scaling(NamedTuple):
    """A step x changes the controller's coordinates by `units` * x."""

    units: Array
    lower: Array
    upper: Array


class LoopDescent(Marquardt[Scaling]):
    """One controller on its way down.

    Parameters
    ----------
    p_norm : the p-norm that stands for a peak. A higher one is closer, and less smooth.
    nodes : how many frequencies a grid has in each of its panels.
    spectra : the poles of the loops and of the controller, if they are known already.
    """

    longest_step = 30.0  # entries that move together can go much further than one alone

    def __init__(
        self,
        objective: Objective,
        controller: Controller,
        p_norm: float,
        nodes: int = ROUGH,
        spectra: Spectra | None = None,
    ) -> None:
        super().__init__()
        self.objective = objective
        self.controller = controller
        self.spectra = spectra or self.find_spectra(controller)
        self.stable = all(one.stable for one in self._list_required_stable(self.spectra))
        grids = [
            case.reference.make_grid(nodes, _list_poles_to_resolve(case, loop))
            for case, loop in zip(objective.cases, self.spectra.loops, strict=True)
        ]
        self.trial = Trial(objective, controller.system, grids, p_norm)
        self._growth_rate_at_start = max(
            one.growth_rate for one in self._list_required_stable(self.spectra)
        )
        self._score: float | None = None
        self._penalty = self.evaluate_penalties(self.spectra)

    @property
    def K(self) -> Schur:
        return self.controller.system

    @property
    def order(self) -> int:
        return self.K.n

    @property
    def error(self) -> float:
        return self.trial.measure_error()

    @property
    def score(self) -> float:
        """The objective with hard maxima, and the penalties on poles."""
        if not self.stable:
            return np.inf
        if self._score is None:
            self._score = self.trial.evaluate_hard() + self._penalty
        return self._score

    @property
    def violation(self) -> float:
        return max(loop.growth_rate for loop in self.spectra.loops)

    @property
    def finished(self) -> bool:
        """Whether nothing can move, or the order is so high that a step would take too long."""
        return self.order > SETTINGS.highest_order or not len(self.controller.entries.rows)

    def restart(self, p_norm: float, nodes: int = ROUGH) -> "LoopDescent":
        """Return a new descent from the same controller, which carries on the history."""
        other = LoopDescent(self.objective, self.controller, p_norm, nodes, self.spectra)
        other.history = self.history
        return other

    def stabilize(self, run: Run) -> None:
        """Take steps until the loop is stable, or they stall."""
        for _ in range(SETTINGS.stabilizing_steps):
            if self.stable:
                break
            self.advance(1, _STALLED, run)
        if self.stable:
            self.remaining = np.inf

    def find_spectra(self, controller: Controller) -> Spectra:
        K = controller.system
        own = Spectrum.of_controller(K, controller.moving_states)
        loops = [Spectrum.of_loop(case.reference.plant, K) for case in self.objective.cases]
        return Spectra(loops, own)

    def evaluate_penalties(self, spectra: Spectra) -> float:
        """Sum those of the present phase, which is stabilization while the loop is unstable."""
        return sum(one.evaluate(penalty) for one, penalty in self._list_penalties(spectra))

    def linearize(self) -> tuple[Scaling, QuadraticModel]:
        entries = self.controller.entries
        if self.stable:
            H, g, units = self.trial.differentiate(entries)
            scale = 1.0
        else:  # then the penalties alone are minimized, as a sum of squares
            units = self.trial.measure_units(entries)
            H, g = np.zeros((len(units), len(units))), np.zeros(len(units))
            scale = 1 / (2 * self._penalty + TINY)
        for spectrum, penalty in self._list_penalties(self.spectra) if self._penalty else ():
            hessian, gradient = spectrum.differentiate(penalty, entries)
            H = H + scale * hessian
            g = g + scale * gradient
        H, g, units = self.controller.pull_back(Sensitivities(H, g, units))
        lower, upper = self.controller.find_room()
        model = QuadraticModel(H * units * units[:, None], -g * units)
        if not np.isfinite(model.H.sum() + model.g.sum()):
            model = QuadraticModel(*map(np.nan_to_num, model))
        return Scaling(units, lower / units, upper / units), model

    def _try_step(self, coords: Scaling, step: Array) -> float:
        objective, stable = self.objective, self.stable
        before = self._penalty
        try:
            controller = self.controller.move(coords.units * step)
            trial = Trial(objective, controller.system, self.trial.grids, self.trial.p_norm)
            if stable and not trial.value < self.trial.value + before:
                return 0.0  # which spares the eigenvalues
            spectra = self.find_spectra(controller)
            after = self.evaluate_penalties(spectra)
            if not after < (np.inf if stable else before):
                return 0.0
            if grids := self._refine_grids(spectra):  # a sharp peak can hide between nodes
                trial = Trial(objective, trial.K, grids, trial.p_norm)
                self.trial = Trial(objective, self.K, grids, trial.p_norm)
                self._score = None
        except (Breakdown, np.linalg.LinAlgError):
            return 0.0

        if stable:
            reduction = 2 * (self.trial.value + before - trial.value - after)
        else:
            reduction = 1 - after / before
        if not reduction > 0:
            return 0.0
        self.controller = controller
        self.trial = trial
        self.spectra = spectra
        self.stable = all(one.stable for one in self._list_required_stable(spectra))
        self._penalty = after if stable else self.evaluate_penalties(spectra)
        self._score = None
        return float(reduction)

    def _refine_grids(self, spectra: Spectra) -> list[LoopGrid] | None:
        """Return grids that resolve these poles and the present ones, or None if ours do."""
        grids = list(self.trial.grids)
        is_refined = False
        for k, case in enumerate(self.objective.cases):
            poles = _list_poles_to_resolve(case, spectra.loops[k])
            if not grids[k].panels.resolve(poles):
                present = _list_poles_to_resolve(case, self.spectra.loops[k])
                grids[k] = case.reference.make_grid(grids[k].nodes, poles, present)
                is_refined = True
        return grids if is_refined else None

    def _list_required_stable(self, spectra: Spectra) -> list[Spectrum]:
        """Return the spectra that must be stable."""
        if self.objective.stay_stable:
            return [*spectra.loops, spectra.controller]
        return spectra.loops

    @cached_property
    def _slowest_of_full_controller(self) -> float:
        reference = self.objective.reference
        rates = -frequency.axis_poles(reference.K).real
        return float(rates[rates > 0].min(initial=reference.slowest))

    def _list_penalties(self, spectra: Spectra) -> list[tuple[Spectrum, Penalty]]:
        objective = self.objective
        references = [case.reference for case in objective.cases]
        rates = [reference.slowest for reference in references]
        if objective.stay_stable:
            rates.append(self._slowest_of_full_controller)
        guarded = list(zip(self._list_required_stable(spectra), rates, strict=True))
        if not self.stable:
            aim = SETTINGS.stability_aim
            unit = self._growth_rate_at_start + references[0].slowest
            damping = aim * min(_DAMPED, *(reference.least_damping for reference in references))
            return [(one, penalize_instability(aim * rate, damping, unit)) for one, rate in guarded]
        weight = objective.slowness
        slow = [(one, penalize_slow_poles(_SLOW * rate, weight)) for one, rate in guarded]
        # In discrete time, only a pole near z = -1 is too fast.
        speed = _FAST * max(objective.bandwidth, 1.0 if self.K.discrete else 0.0)
        return [*slow, (spectra.controller, penalize_fast_poles(speed, objective.speed))]


def _list_poles_to_resolve(case: Case, loop: Spectrum) -> Array:
    """Return the loop's poles, kept off the axis so that a finite grid resolves them."""
    reference = case.reference
    poles = loop.poles[abs(loop.poles) < _REACH * abs(reference.poles).max()]
    poles = -np.maximum(abs(poles.real), 1 / _REACH * reference.slowest) + 1j * poles.imag
    return np.concatenate([poles, case.own_poles])
