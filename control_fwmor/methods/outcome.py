"""What every method is given and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass

from ..linalg.base import Array
from ..linalg.system import System
from ..problem.problem import Problem
from ..runtime import Run


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    run: Run
    period: float = 1.0  # the sampling time, for options given per second
    start: System | None = None  # the user's own first model
    accept: Callable[[System], bool] | None = None  # marks the models that are preferred


@dataclass(frozen=True, eq=False)
class Outcome:
    system: System
    converged: bool = True
    history: tuple[float, ...] = ()  # one figure for each step
    measure: str = ""  # what that figure is
    V: Array | None = None
    W: Array | None = None
    hsv: Array | None = None
    bounds: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # each becomes a ReductionWarning


Reducer = Callable[[int], Outcome]
