"""The five steps that every reduction, fit and design goes through."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..info import ReductionInfo, ReductionInfos
from ..inputs.convert import TimeBase
from ..inputs.names import make_state_space
from ..lti.system import System
from ..runtime import Run, warn
from .check import Options

_Problem = TypeVar("_Problem")
_Solution = TypeVar("_Solution")


@dataclass(frozen=True)
class Request:
    """What every call says of the work, and of the form of its result."""

    title: str  # the name of the public function
    options: Options
    maxtime: float | None
    several: bool  # whether lists are returned
    dt: TimeBase
    names: dict[str, Any]  # of the result and its signals


class Job(ABC, Generic[_Problem, _Solution]):
    """One call of a public function. Step 1 checks the user's arguments and builds this."""

    request: Request

    @abstractmethod
    def prepare(self, run: Run) -> _Problem:
        """Step 2: do the work that all orders share."""

    @abstractmethod
    def solve(self, problem: _Problem, run: Run) -> list[_Solution]:
        """Step 3: return a solution for each order that was asked for, or one for a tolerance."""

    @abstractmethod
    def verify(self, problem: _Problem, solutions: list[_Solution], run: Run) -> list[str]:
        """Step 4: return the text of every warning that the user should get."""

    @abstractmethod
    def get_system(self, solution: _Solution) -> System:
        """For step 5: return the result."""

    @abstractmethod
    def make_info(self, problem: _Problem, solution: _Solution, run: Run) -> ReductionInfo:
        """For step 5, with ``full_output=True``: describe the result."""


def run_job(job: Job[Any, Any]) -> Any:
    """Take a checked job through steps 2 to 5, and return what the public function returns."""
    request = job.request
    infos = None
    with Run(request.title, request.options.progress, request.maxtime) as run:
        problem = job.prepare(run)
        solutions = job.solve(problem, run)
        warnings = job.verify(problem, solutions, run)
        if request.options.full_output:
            infos = [job.make_info(problem, one, run) for one in solutions]

    for message in dict.fromkeys(warnings):
        warn(message)
    systems = [
        make_state_space(job.get_system(one), request.dt, **request.names) for one in solutions
    ]
    if not request.several:
        return systems[0] if infos is None else (systems[0], infos[0])
    if infos is None:
        return systems
    has_plot = any(info._loops or info._steps for info in infos)
    return systems, ReductionInfos(infos) if has_plot else infos
