"""The three methods by name: their own options, checked, and how each begins."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..inputs import checks
from ..linalg.schur import Schur, factor
from ..linalg.system import System
from ..problem.problem import Problem, admits_feedthrough
from ..runtime import Run
from .balanced import GRAMIANS, Truncation
from .fixed_point import fwhmor_step
from .interpolation import fwitia_step
from .iteration import STOPS, Controls, Iteration
from .optimal import Refinement
from .solution import Reducer


@dataclass
class Method:
    title: ClassVar[str]
    cure: ClassVar[str] = "fwh2red with refine=True always gives a stable model"

    @property
    def time_limit(self) -> float | None:
        return getattr(self, "maxtime", None)

    def check(self, Wi: Schur, Wo: Schur, max_error: float | None) -> None:
        """Refuse options that do not suit the weights."""

    def objections(self, exact: System, period: float) -> list[str]:
        """Doubts about an exact model, which is returned without running the method."""
        return []

    def begin(self, problem: Problem, run: Run) -> Reducer:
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

    def check(self, Wi: Schur, Wo: Schur, max_error: float | None) -> None:
        if max_error and self.method == "matchdc" and not admits_feedthrough(Wi, Wo):
            raise ValueError(
                "max_error cannot be met with method='matchdc', which changes D and so makes the "
                "H2 error infinite; give the order r, or a strictly proper weight"
            )

    def begin(self, problem: Problem, run: Run) -> Reducer:
        return Truncation(problem, run, self.gramians, match_dc=self.method == "matchdc")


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
        self.maxtime = checks.time_limit(self.maxtime)
        self.controls = Controls(
            self.init if named else "balanced",
            checks.choice(self.stop, "stop", tuple(STOPS)),
            checks.number(self.tol, "tol", least=0),
            checks.integer(self.maxiter, "maxiter", 1),
        )

    def begin(self, problem: Problem, run: Run) -> Reducer:
        return Iteration(problem, run, fwitia_step, self.controls)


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
        needs_refining = self.margin is not None or self.feedthrough != "keep"
        if not checks.flag(self.refine, "refine") and needs_refining:
            raise ValueError(
                "margin and feedthrough='optimal' need refine=True; set it, or drop them"
            )

    def check(self, Wi: Schur, Wo: Schur, max_error: float | None) -> None:
        if self.feedthrough == "optimal" and not admits_feedthrough(Wi, Wo):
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

    def begin(self, problem: Problem, run: Run) -> Reducer:
        if self.refine:
            free = self.feedthrough == "optimal"
            return Refinement(problem, run, self.controls, self.margin, free, self.max_gain)
        return Iteration(problem, run, fwhmor_step, self.controls)


METHODS: dict[str, type[Method]] = {kind.title: kind for kind in (Optimal, Interpolation, Balanced)}
