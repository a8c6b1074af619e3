"""The three methods by name: their own options, checked, and how each begins."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..linalg.schur import Schur, factor
from ..linalg.system import System
from ..problem import checks
from .balanced import GRAMIANS, Truncation
from .fixed_point import fwhmor_step
from .interpolation import fwitia_step
from .iteration import STOPS, Controls, Iteration
from .outcome import Outcome, Reducer, Task
from .refinement.search import Search


@dataclass
class Method:
    title: ClassVar[str]
    cure: ClassVar[str] = "fwh2red with refine=True always gives a stable model"

    def check(self, Wi: Schur, Wo: Schur) -> None:
        """Refuse options that do not suit the weights."""

    def objections(self, exact: System, period: float) -> list[str]:
        """Doubts about an exact model, which is returned without running the method."""
        return []

    def begin(self, task: Task) -> Reducer:
        raise NotImplementedError


@dataclass
class Balanced(Method):
    title = "fwbt"
    cure = "use gramians='stable', or fwh2red, which always gives a stable model"

    method: str = "truncate"
    gramians: str = "enns"

    def __post_init__(self) -> None:
        checks.choice(self.method, "method", ("truncate", "matchdc"))
        checks.choice(self.gramians, "gramians", GRAMIANS)

    def begin(self, task: Task) -> Reducer:
        return Truncation(task, self.gramians, match_dc=self.method == "matchdc")


@dataclass
class Interpolation(Method):
    title = "fwitia"

    init: Any = "balanced"
    stop: str = Controls.stop
    tol: float = Controls.tol
    maxiter: int = Controls.maxiter
    maxtime: float | None = None
    controls: Controls = field(init=False)

    def __post_init__(self) -> None:
        named = isinstance(self.init, str)
        if named and self.init not in ("balanced", "modal"):
            raise ValueError(f"init must be 'balanced', 'modal' or a system; got {self.init!r}")
        if self.maxtime is not None and self.maxtime != float("inf"):
            checks.number(self.maxtime, "maxtime", least=0)
        self.controls = Controls(
            self.init if named else "balanced",
            checks.choice(self.stop, "stop", tuple(STOPS)),
            checks.number(self.tol, "tol", least=0),
            checks.integer(self.maxiter, "maxiter", 1),
        )

    def begin(self, task: Task) -> Reducer:
        return _with_static_gain(task, Iteration(task, fwitia_step, self.controls))


@dataclass
class Optimal(Interpolation):
    title = "fwh2red"

    refine: bool = True
    margin: float | None = None
    feedthrough: str = "keep"
    max_gain: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice(self.feedthrough, "feedthrough", ("keep", "optimal"))
        if not (isinstance(self.max_gain, float | np.floating) and self.max_gain == np.inf):
            self.max_gain = checks.number(self.max_gain, "max_gain", least=1)
        if self.margin is not None:
            self.margin = checks.number(self.margin, "margin", least=0)
        if not checks.flag(self.refine, "refine") and (
            self.margin is not None or self.feedthrough != "keep"
        ):
            raise ValueError(
                "margin and feedthrough='optimal' need refine=True; set it, or drop them"
            )

    def check(self, Wi: Schur, Wo: Schur) -> None:
        if self.feedthrough == "optimal" and not Wi.discrete and Wi.D.any() and Wo.D.any():
            raise ValueError(
                "feedthrough='optimal' needs Wi or Wo to be strictly proper: where neither rolls "
                "off, a change of D makes the weighted H2 error infinite; use such a weight, or "
                "feedthrough='keep'"
            )

    def objections(self, exact: System, period: float) -> list[str]:
        if self.margin is None:
            return []
        poles = factor(exact).poles
        rates = -np.log(abs(poles)) / period if exact.discrete else -poles.real
        if np.all(rates >= self.margin * (1 - 1e-9)):
            return []
        return [
            f"the result is the exact model, with a pole that decays at {rates.min():.3g}, below "
            f"margin={self.margin:g}; ask for a lower order, or allow a larger max_error"
        ]

    def begin(self, task: Task) -> Reducer:
        if self.refine:
            free = self.feedthrough == "optimal"
            return Search(task, self.controls, self.margin, free, self.max_gain)
        return _with_static_gain(task, Iteration(task, fwhmor_step, self.controls))


def _with_static_gain(task: Task, iteration: Iteration) -> Reducer:
    model = task.problem.model
    static = Outcome(Schur.static(model.D, model.discrete))
    return lambda order: iteration(order) if order else static


METHODS: dict[str, type[Method]] = {kind.title: kind for kind in (Optimal, Interpolation, Balanced)}
