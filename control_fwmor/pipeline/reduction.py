"""The job of the four reducers. Each of its steps is a module of this folder."""

from functools import partial
from typing import Any

from ..info import ReductionInfo
from ..lti.system import System
from ..methods.catalog import Method
from ..methods.solution import Solution
from ..problem.loop import Loop
from ..problem.problem import Problem
from ..runtime import Run
from .check import Call, Options, check
from .prepare import prepare
from .report import make_info
from .solve import Solver, solve
from .steps import Job, Request, run_job
from .verify import verify


class Reduction(Job[Problem, Solution]):
    def __init__(self, call: Call) -> None:
        self.call = call
        method = call.method
        self.request = Request(
            method.title, call.options, method.time_limit, call.several, call.model.dt, call.names
        )

    def prepare(self, run: Run) -> Problem:
        return prepare(self.call, run)

    def solve(self, problem: Problem, run: Run) -> list[Solution]:
        return solve(self.call, partial(Solver, self.call.method), problem, run)

    def verify(self, problem: Problem, solutions: list[Solution], run: Run) -> list[str]:
        return verify(self.call, problem, solutions)

    def get_system(self, solution: Solution) -> System:
        return solution.complete

    def make_info(self, problem: Problem, solution: Solution, run: Run) -> ReductionInfo:
        return make_info(self.call, solution)


def reduce(
    method: Method,
    options: Options,
    sys: Any,
    r: Any,
    Wi: Any,
    Wo: Any,
    loops: tuple[Loop, ...] = (),
) -> Any:
    """Reduce `sys`, which is the controller of `loops` if there are any."""
    return run_job(Reduction(check(method, options, sys, r, Wi, Wo, loops)))
