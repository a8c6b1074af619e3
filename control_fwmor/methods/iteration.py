"""The loop that FWHMOR and FWITIA share, with the paper's three stopping criteria."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..linalg.base import TINY, Array, Breakdown, largest
from ..lti.balancing import project
from ..lti.system import System
from ..problem.problem import Problem
from ..runtime import Run
from .equations import Equations
from .solution import Solution
from .starts import make_first_model

Step = Callable[[Equations, System], tuple[Array, Array]]

_NEAR = 1e-3  # change from which a descent reaches the minimum sooner than the iteration settles
_PATIENCE = 8  # steps within which an iteration must halve its change, to count as converging
STOPS = {
    "poles": "relative change of the poles",
    "error": "relative change of the error terms",
    "optimality": "relative change of the optimality condition",
}


@dataclass(frozen=True)
class Controls:
    init: str = "balanced"
    stop: str = "poles"
    tol: float = 1e-6
    maxiter: int = 200


class Iteration:
    """Repeats a step from a first model of any order."""

    def __init__(self, problem: Problem, run: Run, step: Step, controls: Controls) -> None:
        self._problem = problem
        self._run = run
        self._step = step
        self._controls = controls

    @cached_property
    def equations(self) -> Equations:
        problem = self._problem
        return Equations(problem.model, *problem.rational, problem.slicot_only)

    @cached_property
    def _large_equations(self) -> Equations | None:
        problem = self._problem
        if problem.large is None:
            return None
        return Equations(problem.large, *problem.rational, slicot_only=False)

    def __call__(self, order: int) -> Solution:
        """Iterate; a fixed point of a large model's surrogate is finished by sparse solves."""
        if order == 0:
            return Solution.static(self._problem)
        solution = self.iterate_on_dense_model(order)
        room = len(solution.history) < self._controls.maxiter and not self._run.expired
        if solution.converged and room and self._large_equations is not None:
            return self._iterate(self._large_equations, solution)
        return solution

    def iterate_on_dense_model(self, order: int, impatient: bool = False) -> Solution:
        """Iterate. An `impatient` iteration ends once it is near its end, or stops converging."""
        start = make_first_model(self._problem, self._controls.init, order)
        start = start.with_feedthrough(self._problem.model.D)
        first = Solution(self._problem, start, measure=STOPS[self._controls.stop])
        return self._iterate(self.equations, first, impatient)

    def _iterate(
        self, equations: Equations, solution: Solution, impatient: bool = False
    ) -> Solution:
        controls = self._controls
        run = self._run
        reason = f"it reached maxiter={controls.maxiter}"
        try:
            watched = _watch(controls.stop, equations, solution.system)
            while len(solution.history) < controls.maxiter:
                V, W = self._step(equations, solution.system)
                reduced = project(equations.model, V, W)
                before = watched
                watched = _watch(controls.stop, equations, reduced)
                change = _change(controls.stop, before, watched)
                history = (*solution.history, change)
                solution = replace(solution, system=reduced, V=V, W=W, history=history)
                run.step(f"order {reduced.n}, change {change:.1e}")
                if change <= controls.tol:
                    return solution
                if impatient and (change <= _NEAR or _has_stalled(history)):
                    reason = "it was only to give a start"
                    break
                if run.expired:
                    reason = "it reached maxtime"
                    break
        except (Breakdown, np.linalg.LinAlgError):
            reason = f"step {len(solution.history) + 1} met a singular equation"
        message = (
            f"the iteration did not converge, because {reason}, so the result is its last model; "
            "try fwh2red with refine=True, a higher limit, another init or another order"
        )
        return replace(solution, converged=False, warnings=(message,))


def _has_stalled(changes: tuple[float, ...]) -> bool:
    earlier, recent = changes[:-_PATIENCE], changes[-_PATIENCE:]
    return bool(earlier) and min(recent) > min(earlier) / 2


def _watch(stop: str, equations: Equations, reduced: System) -> Array:
    """Return the quantities whose stagnation ends the iteration."""
    if stop == "poles":
        return np.linalg.eigvals(reduced.A) - reduced.discrete
    model = equations.model
    P12 = equations.P12(reduced)
    Q12 = equations.Q12(reduced)
    Ptilde = equations.Ptilde(reduced)
    Qtilde = equations.Qtilde(reduced)
    if stop == "error":  # the terms of the one-sided squared errors that depend on `reduced`
        e1 = np.sum((2 * model.C @ P12 - reduced.C @ Ptilde) * reduced.C)
        e2 = np.sum((-2 * Q12.T @ model.B - Qtilde @ reduced.B) * reduced.B)
        return np.array([e1, e2])
    Xbar = Q12.T @ model.mass(P12) + Qtilde @ Ptilde
    return np.array([largest(np.linalg.eigvals(M)) for M in (Xbar, Qtilde @ Ptilde)])


def _change(stop: str, before: Array, after: Array) -> float:
    if stop == "poles":
        sizes = np.maximum(abs(after)[:, None], abs(before)) + TINY
        distances = abs(after[:, None] - before) / sizes
        return largest(distances[linear_sum_assignment(distances)])
    change = abs(after - before) / (np.maximum(abs(after), abs(before)) + TINY)
    if stop == "error":
        return largest(change)
    return float(min(change[0], after[0] / (after[1] + TINY)))  # stagnant, or as good as zero
