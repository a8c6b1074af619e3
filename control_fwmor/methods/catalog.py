"""The methods by name: their own options, checked, and how each begins."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..inputs import checks
from ..linalg.base import TINY
from ..lti.system import System
from ..lti.weights import Weight, admits_feedthrough, are_rational
from ..problem.problem import Problem
from ..runtime import Run
from .balanced import GRAMIANS, Truncation
from .demands import slowest_decay
from .fixed_point import fwhmor_step
from .gain import DEFAULT_MAX_GAIN
from .interpolation import fwitia_step
from .iteration import STOPS, Controls, Iteration
from .least_peak import LeastPeak, PeakSolution
from .optimal import Refinement
from .passive import check_model, make_passivity
from .solution import Reducer, Solution


@dataclass
class Method:
    title: ClassVar[str]
    kind: ClassVar[type[Solution]] = Solution

    @property
    def searches(self) -> bool:
        """Whether each order takes a search, which is worth another process."""
        return False

    @property
    def keeps_dc(self) -> bool:
        return bool(getattr(self, "match_dc", False))

    @property
    def passivity(self) -> bool | str:
        return getattr(self, "passive", False)

    @property
    def time_limit(self) -> float | None:
        return getattr(self, "maxtime", None)

    def with_time_limit(self, seconds: float | None) -> Self:
        """Return the method with what is left of its `maxtime`, if it has one."""
        changes: dict[str, Any] = {} if seconds is None else {"maxtime": max(seconds, TINY)}
        return replace(self, **changes)

    def check(self, Wi: Weight, Wo: Weight, max_error: float | None) -> None:
        """Refuse options that do not suit the weights."""

    def for_step(self) -> Self:
        """Return the method as the weight "step" needs it, which is with the DC gain matched."""
        if not hasattr(self, "title"):  # a mere measurement
            return self
        if not (hasattr(self, "match_dc") and getattr(self, "refine", True)):
            raise ValueError(
                "the weight 'step' needs the DC gain matched, which fwitia and refine=False cannot "
                "do; use fwh2red with its defaults, or fwbt"
            )
        changes: dict[str, Any] = {"match_dc": True}
        return replace(self, **changes)

    def check_model(self, problem: Problem) -> list[str]:
        """Return warnings about a model that does not meet what is asked of the result."""
        if not self.passivity:
            return []
        return list(check_model(problem, make_passivity(problem, self.passivity)))

    def accepts(self, problem: Problem, exact: System) -> bool:
        """Whether an exact model may be returned as it is."""
        return not self.passivity or make_passivity(problem, self.passivity).holds(exact)

    def suggest_cure(self, Wi: Weight, Wo: Weight) -> str:
        """Say what to do about an unstable result."""
        return "fwh2red with refine=True always gives a stable model"

    def check_exact_model(self, exact: System, period: float) -> list[str]:
        """Return warnings about an exact model, which is returned without running the method."""
        return []

    def least_order(self, problem: Problem) -> int:
        """Return the least order that the method can give, apart from the kept poles."""
        return 0

    def begin(self, problem: Problem, run: Run) -> Reducer:
        raise NotImplementedError


@dataclass
class Balanced(Method):
    title = "fwbt"

    method: str = "truncate"
    gramians: str = "enns"
    match_dc: bool = False

    def __post_init__(self) -> None:
        checks.check_choice(self.method, "method", ("truncate", "matchdc"))
        checks.check_choice(self.gramians, "gramians", GRAMIANS)
        self.match_dc = checks.check_flag(self.match_dc, "match_dc") or self.method == "matchdc"

    def check(self, Wi: Weight, Wo: Weight, max_error: float | None) -> None:
        if self.gramians != "enns":
            _require_matrices(f"gramians={self.gramians!r}", Wi, Wo, "gramians='enns'")
        if max_error and self.match_dc and not admits_feedthrough(Wi, Wo):
            raise ValueError(
                "max_error cannot be met with method='matchdc', which changes D and so makes the "
                "H2 error infinite; give the order r, or a strictly proper weight"
            )

    def suggest_cure(self, Wi: Weight, Wo: Weight) -> str:
        if are_rational(Wi, Wo) and self.gramians != "stable":
            return "use gramians='stable', or fwh2red, which always gives a stable model"
        return "use fwh2red, which always gives a stable model"

    def begin(self, problem: Problem, run: Run) -> Reducer:
        return Truncation(problem, run, self.gramians, self.match_dc)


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
        self.maxtime = checks.check_time_limit(self.maxtime)
        self.controls = Controls(
            self.init if named else "balanced",
            checks.check_choice(self.stop, "stop", tuple(STOPS)),
            checks.check_number(self.tol, "tol", least=0),
            checks.check_integer(self.maxiter, "maxiter", 1),
        )

    def check(self, Wi: Weight, Wo: Weight, max_error: float | None) -> None:
        _require_matrices("fwitia", Wi, Wo, "fwh2red")

    def begin(self, problem: Problem, run: Run) -> Reducer:
        return Iteration(problem, run, fwitia_step, self.controls)


@dataclass
class Optimal(Interpolation):
    title = "fwh2red"

    refine: bool = True
    margin: float | None = None
    feedthrough: str = "keep"
    max_gain: float = DEFAULT_MAX_GAIN
    match_dc: bool = False
    passive: bool | str = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_choice(self.feedthrough, "feedthrough", ("keep", "optimal"))
        if not (isinstance(self.max_gain, float | np.floating) and self.max_gain == np.inf):
            self.max_gain = checks.check_number(self.max_gain, "max_gain", least=1)
        if self.margin is not None:
            self.margin = checks.check_number(self.margin, "margin", least=0)
        needs_refining = self.margin is not None or self.feedthrough != "keep"
        needs_refining |= checks.check_flag(self.match_dc, "match_dc")
        self.passive = checks.check_passive(self.passive)
        if not checks.check_flag(self.refine, "refine") and (needs_refining or self.passive):
            raise ValueError(
                "passive, match_dc, margin and feedthrough='optimal' need refine=True; set it, or "
                "drop them"
            )

    def check(self, Wi: Weight, Wo: Weight, max_error: float | None) -> None:
        if not self.refine:
            _require_matrices("refine=False", Wi, Wo, "refine=True")
        if self.feedthrough == "optimal" and not admits_feedthrough(Wi, Wo):
            raise ValueError(
                "feedthrough='optimal' needs Wi or Wo to be strictly proper: where neither rolls "
                "off, a change of D makes the weighted H2 error infinite; use such a weight, or "
                "feedthrough='keep'"
            )

    def check_exact_model(self, exact: System, period: float) -> list[str]:
        if self.margin is None:
            return []
        rate = slowest_decay(exact) / (period if exact.discrete else 1)
        if rate >= self.margin * (1 - 1e-9):
            return []
        return [
            f"the result is the exact model, with a pole that decays at {rate:.3g}, below "
            f"margin={self.margin:g}; ask for a lower order, or allow a larger max_error"
        ]

    @property
    def searches(self) -> bool:
        return self.refine

    def begin(self, problem: Problem, run: Run) -> Reducer:
        if self.refine:
            return self.refinement(problem, run)
        return Iteration(problem, run, fwhmor_step, self.controls)

    def least_order(self, problem: Problem) -> int:
        return self.refinement(problem, Run("", False)).least_order

    def refinement(self, problem: Problem, run: Run) -> Refinement:
        bounds = self.margin, self.feedthrough == "optimal", self.max_gain, self.match_dc
        return Refinement(problem, run, self.controls, *bounds, self.passive)


@dataclass
class Peak(Method):
    title = "fwhinfred"
    kind = PeakSolution

    maxtime: float | None = None
    margin: float | None = None
    max_gain: float = DEFAULT_MAX_GAIN
    match_dc: bool = False
    passive: bool | str = False
    h2: Optimal = field(init=False)  # which gives the starts

    def __post_init__(self) -> None:
        self.maxtime = checks.check_time_limit(self.maxtime)
        self.h2 = Optimal(
            margin=self.margin, max_gain=self.max_gain, match_dc=self.match_dc, passive=self.passive
        )
        self.passive = self.h2.passive

    def check_exact_model(self, exact: System, period: float) -> list[str]:
        return self.h2.check_exact_model(exact, period)

    @property
    def searches(self) -> bool:
        return True

    def begin(self, problem: Problem, run: Run) -> Reducer:
        return LeastPeak(problem, run, self.h2.refinement(problem, run))


def _require_matrices(what: str, Wi: Weight, Wo: Weight, instead: str) -> None:
    if not are_rational(Wi, Wo):
        raise ValueError(
            f"{what} needs rational weights, and {'Wo' if are_rational(Wi) else 'Wi'} has no state "
            f"space; use {instead}, or a filter such as control_fwmor.bandpass(low, high)"
        )


METHODS: dict[str, type[Method]] = {
    kind.title: kind for kind in (Optimal, Interpolation, Balanced, Peak)
}
