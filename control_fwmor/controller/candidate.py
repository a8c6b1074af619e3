"""A tuned controller, measured on the true loop, and the final choice among such controllers."""

from dataclasses import dataclass
from functools import cached_property

from ..analysis.measures import form_error_system
from ..linalg.base import Array
from ..lti import norms
from ..lti.schur import Schur, factor
from ..lti.stability import split_unstable
from ..lti.system import System
from ..methods.choice import Demand, choose, filter_by
from ..methods.solution import Solution
from ..optimize.loops.descent import LoopDescent
from ..pipeline.verify import LOST

KEPT_MARGIN = 0.7  # share of the full loop's margin that a tuned controller keeps, where it can
NEGLIGIBLE_STEP = 0.01  # a change of the step response that a plot does not show
_LEVEL = 1.25  # ratio within which two changes of the step response count as equally good
_LEVEL_MARGIN = 0.9  # the same for two margins that both fall short


@dataclass(frozen=True, eq=False)
class Tuned(Solution):
    """`system` is the whole controller, as the poles that were set aside may have moved."""

    pid_gains: dict[str, Array] | None = None
    tuned = True

    @property
    def gains(self) -> dict[str, Array] | None:
        return self.pid_gains

    @property
    def cure(self) -> str:
        if self.gains:
            return "no better one of this structure was found, so give an order r instead"
        return "no better one of this order was found, so ask for a higher order"

    @property
    def order(self) -> int:
        return self.system.n

    @cached_property
    def complete(self) -> System:
        return self.system

    @cached_property
    def factored(self) -> Schur:
        return split_unstable(self.system).stable

    @property
    def kept(self) -> int:
        if self.gains:
            return self.system.m
        return min(self.system.n - self.factored.n, self.problem.kept.n)

    @property
    def stable(self) -> bool:
        return bool(self.gains) or self.system.n - self.factored.n <= self.problem.kept.n

    @cached_property
    def error(self) -> float:
        """Where an unstable pole has moved, the true change stands in for its first-order term."""
        weighted = form_error_system(self.problem, factor(self.system))
        if weighted is None:
            full, loop = self.problem.loops[0], self.loops[0]
            return full.change_units(full.units).measure_change(loop.change_units(full.units))
        return norms.h2_norm(weighted)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`descent` has the controller in the loop's balanced units, and `solution` in the user's."""

    descent: LoopDescent
    solution: Tuned
    keeps_steady_state: bool
    keeps_roll_off: bool  # False if it has a feedthrough that the full controller does without

    @property
    def margin_share(self) -> float:
        """The least share of its margin that a loop keeps."""
        return min(after.margin / before.margin for before, after in self.solution.loop_pairs)

    @cached_property
    def step_change(self) -> float:
        return max(before.measure_step_change(after) for before, after in self.solution.loop_pairs)

    @property
    def meets_demands(self) -> bool:
        return self.keeps_steady_state and self.margin_share >= KEPT_MARGIN

    @property
    def is_good_enough(self) -> bool:
        """Whether no user could tell a better controller from this one."""
        return self.meets_demands and self.step_change <= NEGLIGIBLE_STEP


def choose_controller(candidates: list[Candidate]) -> Candidate:
    """Keep the loop safe, then the step response, then the controller's own nature.

    Of the candidates that are level in all that, the first is returned.
    """
    safety: list[Demand[Candidate]] = [
        lambda one: one.solution.stabilizes,
        lambda one: one.margin_share >= LOST,
        lambda one: one.keeps_steady_state,
        lambda one: one.margin_share >= KEPT_MARGIN,
    ]
    safe = filter_by(candidates, safety)
    margin = min(KEPT_MARGIN, _LEVEL_MARGIN * max(one.margin_share for one in safe))
    safe = [one for one in safe if one.margin_share >= margin]
    step = _LEVEL * min(one.step_change for one in safe) + NEGLIGIBLE_STEP
    wishes: list[Demand[Candidate]] = [
        lambda one: one.step_change <= step,
        lambda one: one.solution.stable,
        lambda one: one.keeps_roll_off,
    ]
    return choose(safe, wishes)
