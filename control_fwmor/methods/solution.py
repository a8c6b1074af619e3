"""What every method hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..linalg.base import Array
from ..lti.schur import Schur, factor
from ..lti.stability import is_stable
from ..lti.system import System, as_system
from ..problem.loop import Loop
from ..problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """An approximation of `problem.model`. What follows from it is measured on demand."""

    problem: Problem
    system: System
    converged: bool = True
    history: tuple[float, ...] = ()  # one figure for each step
    measure: str = ""  # what that figure is
    V: Array | None = None
    W: Array | None = None
    hsv: Array | None = None
    bounds: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # each becomes a ReductionWarning
    tuned: ClassVar[bool] = False  # whether it comes from a descent on the true loop
    quantity: ClassVar[str] = "weighted H2 error"  # what `error` is

    @property
    def cure(self) -> str:
        """What to do if the loop with this controller is poor."""
        return (
            "pass tune=True, which repairs the result on the true loop, or ask for a higher order"
        )

    @property
    def gains(self) -> dict[str, Array] | None:
        """Those of a PI or a PID controller."""
        return None

    @classmethod
    def static(cls, problem: Problem) -> "Solution":
        return cls(problem, Schur.static(problem.model.D, problem.model.discrete))

    @property
    def order(self) -> int:
        return self.system.n + self.problem.kept.n

    @property
    def kept(self) -> int:
        return self.problem.kept.n

    @cached_property
    def complete(self) -> System:
        """With the kept poles. An unreduced model comes back in the user's own states."""
        if self.system is self.problem.model and not self.problem.dropped:
            return self.problem.whole
        return as_system(self.system) + self.problem.kept

    @cached_property
    def factored(self) -> Schur:
        return factor(self.system)

    @property
    def stable(self) -> bool:
        return self.system is self.problem.model or is_stable(self.factored)

    @cached_property
    def error(self) -> float:
        return 0.0 if self.system is self.problem.model else self.problem.error(self.factored)

    @property
    def h2_size(self) -> float:
        """The error in the norm in which the flaws of a surrogate are known."""
        return self.error

    @property
    def norm(self) -> float:
        return self.problem.norm

    @property
    def relative_error(self) -> float:
        norm = self.norm
        return self.error / norm if norm else np.inf if self.error else 0.0

    def is_worse_than(self, lower: "Solution") -> bool:
        """Whether the error has risen from that of a lower order, which a list must not show."""
        return not (self.tuned or lower.tuned) and self.compared_error > lower.compared_error

    @property
    def compared_error(self) -> float:
        """The error by which candidates are ranked."""
        return self.error

    def meets(self, max_error: float) -> bool:
        return self.relative_error <= max_error and self.stabilizes

    @cached_property
    def loops(self) -> list[Loop]:
        """The problem's loops, with this as their controller."""
        return [loop.with_controller(self.complete) for loop in self.problem.loops]

    @property
    def loop_pairs(self) -> list[tuple[Loop, Loop]]:
        """For each plant, the loop with the full controller and with this one."""
        return list(zip(self.problem.loops, self.loops, strict=True))

    @property
    def stabilizes(self) -> bool:
        return all(loop.stable for loop in self.loops)


Reducer = Callable[[int], Solution]
