"""What the user demands of a reduced model, and the final choice of `fwh2red` and `fwhinfred`."""

from typing import NamedTuple

import numpy as np

from ..linalg.base import Array, largest
from ..lti.boundary import find_slowest_decay
from ..lti.norms import dc_gain
from ..lti.passivity import Passivity
from ..lti.schur import factor
from ..lti.system import System, as_system
from ..problem.problem import Problem
from .choice import Demand, choose, filter_by
from .gain import GainBound
from .solution import Solution

_BETTER = 1 - 1e-6  # share of an error that another must beat, as a grid gives it no closer
_SAME_DC = 1e-8  # share of the DC gain that may be missed
_FAINT = 1e-2  # share of the peak gain that stands in for a DC gain of zero
_RUINED = 0.9  # relative error of a model that is hardly better than none
_ROUNDING = 1e-9  # share by which a pole may miss the margin


class Candidate(NamedTuple):
    """A baseline is the result of another method, or of a lower order."""

    solution: Solution
    error: float
    is_baseline: bool = False


class Demands:
    """`margin` is a decay rate, per sample in discrete time, and `steady` a DC gain."""

    def __init__(
        self,
        problem: Problem,
        gain: GainBound,
        margin: float | None,
        steady: Array | None,
        passivity: Passivity | None,
    ) -> None:
        self._passivity = passivity
        self._passive: dict[System, bool] = {}
        self._problem = problem
        self.gain = gain
        self._margin = margin
        self._steady = steady
        self._excesses: dict[System, float] = {}

    def keeps_dc(self, system: System) -> bool:
        """Whether it has the DC gain that is asked for, if any is."""
        if self._steady is None:
            return True
        gap = largest(dc_gain(factor(system)) - self._steady)
        return gap <= _SAME_DC * (largest(self._steady) + _FAINT * self.gain.model_peak)

    def is_passive(self, solution: Solution) -> bool:
        """Whether it is passive, if that is asked for."""
        system = solution.system
        if self._passivity and system not in self._passive:
            self._passive[system] = solution.stable and self._passivity.holds(system)
        return self._passive.get(system, True)

    def keeps_margin(self, system: System) -> bool:
        return not self._margin or slowest_decay(system) >= self._margin * (1 - _ROUNDING)

    def choose(self, candidates: list[Candidate]) -> Candidate:
        """Return the candidate with the least error among those that meet the demands.

        The default bound on the gain counts for less than the promise not to lose to a baseline.
        """
        demands: list[Demand[Candidate]] = [
            lambda one: one.solution.stable,
            lambda one: self.is_passive(one.solution),
            lambda one: self.keeps_margin(one.solution.system),
            lambda one: self.keeps_dc(one.solution.system),
            lambda one: one.solution.stabilizes,
        ]
        ranked = sorted(candidates, key=lambda one: one.error / _BETTER**one.is_baseline)
        within_bound: list[Demand[Candidate]] = [lambda one: not self._measure_excess(one.solution)]
        best = choose(ranked, demands + within_bound)
        if best is not ranked[0] and not self.gain.is_firm:
            allowed = filter_by(ranked, demands)
            to_beat = min((one.error for one in allowed if one.is_baseline), default=np.inf)
            best = choose([one for one in allowed if one.error * _BETTER <= to_beat], within_bound)
        return best

    def pad_to_order(self, lower: System, order: int) -> System:
        """Return the same response with more states, which nothing observes and which keep the
        margin.
        """
        count = order - lower.n
        model = self._problem.model
        rate = max(largest(factor(lower).poles if lower.n else model.poles), self._margin or 0)
        poles = np.zeros(count) if model.discrete else -rate * (2 + np.arange(count) / count)
        B = np.ones((count, model.m))
        C = np.zeros((model.p, count))
        return as_system(lower) + System(np.diag(poles), B, C, 0 * model.D, model.discrete)

    def find_warnings(self, solution: Solution) -> list[str]:
        """Say which demands the chosen model misses."""
        warnings = []
        if not self.keeps_dc(solution.system):
            kind = "passive model" if self._passivity else "model"
            warnings.append(
                f"no {kind} of this order was found that has the DC gain; ask for a higher order"
            )
        elif self._passivity and self._steady is not None and solution.relative_error > _RUINED:
            warnings.append(
                f"the error is {solution.relative_error:.0%}, as passivity and the DC gain "
                "together leave little freedom at this order; ask for a higher one"
            )
        if self._margin and "margin" in solution.bounds and solution.relative_error > _RUINED:
            warnings.append(
                f"margin holds the poles so far inside that the error is "
                f"{solution.relative_error:.0%}; it is the least decay rate of a pole, in 1/s, and "
                "no gain or phase margin, so give a smaller one or none"
            )
        if excess := self._measure_excess(solution):
            needs = [] if self.gain.is_firm else ["does as well as the other methods"]
            if self._problem.loops:
                needs.append("keeps the loop stable")
            need = f" that {' and '.join(needs)}" if needs else ""
            warnings.append(
                f"the result's peak gain is {excess:.6g} times the model's, above max_gain="
                f"{self.gain.max_gain:g}, as no model within that bound was found{need}; try "
                "another order or wider weights, or raise max_gain"
            )
        return warnings

    def _measure_excess(self, solution: Solution) -> float:
        if solution.system not in self._excesses:
            self._excesses[solution.system] = self.gain.measure_excess(solution.system)
        return self._excesses[solution.system]


def slowest_decay(system: System) -> float:
    """Return the least decay rate of a pole, per sample in discrete time."""
    return find_slowest_decay(factor(system).poles, system.discrete)
