"""One reduction from end to end: the orders, the unstable part, the warnings and the report."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .info import ReductionInfo
from .linalg.base import Array
from .linalg.schur import factor
from .linalg.stability import is_stable, split_unstable
from .linalg.system import System, plain
from .methods.catalog import METHODS, Balanced, Method
from .methods.edges import Limits
from .methods.outcome import Outcome, Task
from .problem import checks
from .problem.convert import Given, given
from .problem.names import reduced_names, state_space
from .problem.prepare import Arguments, Prepared
from .problem.stand_in import Goal
from .runtime import Run, warn


@dataclass
class Common:
    """The keywords that all methods take."""

    max_error: float | None = None
    full_output: bool = False
    solver: str = "auto"
    alpha: float | None = None
    name: str | None = None
    inputs: Any = None
    outputs: Any = None
    progress: bool | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        checks.flag(self.full_output, "full_output")
        if self.progress is not None:
            checks.flag(self.progress, "progress")
        if self.max_error is not None:
            self.max_error = checks.number(self.max_error, "max_error", above=0)


def sort_keywords(method: str, keywords: dict[str, Any]) -> tuple[Method, Common]:
    kind = METHODS[checks.choice(method, "method", tuple(METHODS))]
    own, common = ([f.name for f in fields(cls) if f.init] for cls in (kind, Common))
    if unknown := [key for key in keywords if key not in own + common]:
        raise TypeError(
            f"{method} has no option {unknown[0]!r}; it takes {', '.join(own + common)}"
        )
    return (
        kind(**{key: keywords[key] for key in own if key in keywords}),
        Common(**{key: keywords[key] for key in common if key in keywords}),
    )


def check_call(method: str, r: Any, keywords: dict[str, Any]) -> tuple[Method, Common, list[int]]:
    chosen, common = sort_keywords(method, keywords)
    if (r is None) == (common.max_error is None):
        fault = "one is needed" if r is None else "not both"
        raise ValueError(f"give either the order r or max_error; {fault}")
    return chosen, common, [] if r is None else checks.orders(r)


class Result:
    """A reduced model with its unstable part restored. Its error is measured on demand."""

    def __init__(
        self, method: Method, prepared: Prepared, outcome: Outcome, whole: bool = False
    ) -> None:
        self._method, self._prepared, self._outcome, self._whole = method, prepared, outcome, whole
        as_given = whole and not prepared.hidden
        self.system = prepared.whole if as_given else plain(outcome.system) + prepared.rest
        self._factored = factor(outcome.system)
        self.stable, self.converged = whole or is_stable(self._factored), outcome.converged
        self.doubts = list(outcome.doubts)
        if not self.stable:
            self.doubts.append(f"the reduced model is unstable; {method.cure}")
        if prepared.uncertainty and (doubt := prepared.doubt(self.error)):
            self.doubts.append(doubt)

    @cached_property
    def error(self) -> float:
        return 0.0 if self._whole else self._prepared.problem.error(self._factored)

    def verify(self, reported: bool) -> None:
        """Check against the user's own object. `reported` says that the error will be shown."""
        comparison = self._prepared.compare(self._factored)
        if doubt := comparison.doubt(lambda: self.error, reported):
            self.doubts.append(doubt)

    @property
    def relative_error(self) -> float:
        norm = self._prepared.problem.norm
        return self.error / norm if norm else np.inf if self.error else 0.0

    def info(self) -> ReductionInfo:
        outcome, prepared = self._outcome, self._prepared
        V, W = self._bases()
        return ReductionInfo(
            method=self._method.title,
            order=self.system.n,
            error=self.error,
            relative_error=self.relative_error,
            stable=self.stable,
            kept=prepared.rest.n,
            dropped=prepared.hidden,
            converged=outcome.converged,
            iterations=len(outcome.history),
            history=outcome.history,
            active_bounds=outcome.bounds,
            estimated=prepared.uncertainty is not None,
            hsv=(prepared.problem.enns.hsv if outcome.hsv is None else outcome.hsv).copy(),
            V=V,
            W=W,
            _measure=outcome.measure,
        )

    def _bases(self) -> tuple[Array | None, Array | None]:
        V, W = self._outcome.V, self._outcome.W
        if V is None or W is None:
            return None, None
        return self._prepared.lift(V, W)


class Reduction:
    """One method on one prepared problem, to any order."""

    def __init__(self, method: Method, prepared: Prepared, task: Task) -> None:
        self._method, self._prepared, self._period = method, prepared, task.period
        self._reduce, self._limits = method.begin(task), Limits(task.problem)

    def to_order(self, r: int) -> Result:
        prepared, model = self._prepared, self._prepared.problem.model
        order = r - prepared.rest.n
        if (outcome := self._exact(order)) is None:
            usable = self._limits.usable(order)
            outcome = self._reduce(usable)
            result = Result(self._method, prepared, outcome)
        else:
            usable, whole = order, outcome.system.n == model.n
            result = Result(self._method, prepared, Outcome(model) if whole else outcome, whole)
            result.doubts += self._method.objections(outcome.system, self._period)
        if usable < order:
            result.doubts.append(
                f"the weighted error is down to rounding at order {result.system.n}, so the result "
                "has that order; ask for no more, or widen the weights"
            )
        elif result.system.n < r and not outcome.doubts:
            result.doubts.append(
                f"order {result.system.n} already represents the model exactly, so the result has "
                "that order; ask for no more"
            )
        return result

    def _exact(self, order: int) -> Outcome | None:
        """The model or a minimal realization of it, if `order` leaves nothing to approximate."""
        model = self._prepared.problem.model
        if order == model.n and self._prepared.uncertainty is None:
            return Outcome(model)
        return self._limits.exact(order) or (Outcome(model) if order >= model.n else None)

    def to_error(self, max_error: float, accept: Callable[[System], bool] | None) -> Result:
        """Try each order in turn: only the refinement's error is sure to fall with the order."""
        kept, n = self._prepared.rest.n, self._prepared.problem.model.n
        for r in range(kept, kept + n + 1):
            result = self.to_order(r)
            if result.relative_error <= max_error and (accept is None or accept(result.system)):
                return result
            if result.system.n < r:
                break
        return self.to_order(kept + n)


class Request:
    """A checked call of one reducer."""

    def __init__(self, method: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        sys, r, Wi, Wo = arguments
        self.method, self.common, self._orders = check_call(method, r, keywords)
        self._several, common = checks.is_sequence(r), self.common
        self._doubts: tuple[str, ...] = ()
        init = getattr(self.method, "init", "")
        self._init = None if isinstance(init, str) else given(init, "init")
        self.arguments = Arguments(sys, Wi, Wo, *filter(None, [self._init]))
        self.method.check(self.arguments.Wi, self.arguments.Wo)
        self._names = reduced_names(
            self.arguments.model, common.name, common.inputs, common.outputs
        )
        if self._init is not None:
            self._check_init(self._init)

    def results(self, accept: Callable[[System], bool] | None = None) -> list[Result]:
        """One result for each order. `accept` marks the reduced models that are preferred."""
        common = self.common
        with Run(self.method.title, common.progress, getattr(self.method, "maxtime", None)) as run:
            goal = Goal(max(self._orders, default=0), common.max_error)
            prepared = self.arguments.prepare(
                goal, common.solver, common.alpha, common.executor, run
            )
            check_room(self._orders, prepared, self.arguments.model.name)
            self._check_max_error(prepared)
            task = Task(
                prepared.problem,
                run,
                period=float(self.arguments.dt or 1),
                start=self._start(prepared),
                accept=accept and (lambda system: accept(plain(system) + prepared.rest)),
            )
            reduction = Reduction(self.method, prepared, task)
            if common.max_error is not None:
                result = reduction.to_error(common.max_error, accept)
                found = {result.system.n: result}
            else:
                found = {r: reduction.to_order(r) for r in sorted(set(self._orders))}
            for r, result in found.items():
                result.verify(common.full_output or not self._orders or result.system.n < r)
            self._doubts = prepared.doubts
            return [found[r] for r in self._orders or found]

    def deliver(
        self,
        results: list[Result],
        report: Callable[[Result], ReductionInfo] = Result.info,
    ) -> Any:
        """Warn of every doubt, and shape the return value."""
        for message in dict.fromkeys(self._messages(results)):
            warn(message)
        systems = [
            state_space(result.system, self.arguments.dt, **self._names) for result in results
        ]
        if not self.common.full_output:
            return systems if self._several else systems[0]
        infos = [report(result) for result in results]
        return (systems, infos) if self._several else (systems[0], infos[0])

    def _messages(self, results: list[Result]) -> Iterator[str]:
        yield from (f"{self.method.title}: {doubt}" for doubt in self._doubts)
        for r, result in zip(self._orders or [results[0].system.n], results, strict=True):
            for doubt in result.doubts:
                yield f"{self.method.title}, r={r}: {doubt}"

    def _check_init(self, init: Given) -> None:
        model = self.arguments.model
        if init.shape != model.shape:
            raise ValueError(
                f"init must have the shape of {model.name}, {model.shape}; got {init.shape}"
            )
        if len(set(self._orders)) != 1 or init.n > self._orders[0]:
            raise ValueError(f"init has {init.n} states, so ask for the single order r={init.n}")

    def _check_max_error(self, prepared: Prepared) -> None:
        matches_dc = isinstance(self.method, Balanced) and self.method.method == "matchdc"
        if self.common.max_error and matches_dc and not prepared.problem.admits_feedthrough:
            raise ValueError(
                "max_error cannot be met with method='matchdc', which changes D and so makes the "
                "H2 error infinite; give the order r, or a strictly proper weight"
            )

    def _start(self, prepared: Prepared) -> System | None:
        """The user's first model, without the part that mirrors the model's unstable poles."""
        if self._init is None:
            return None
        start, wanted = (
            factor(self._init.dense(self.arguments.dt)),
            self._orders[0] - prepared.rest.n,
        )
        if start.n > wanted:
            start = split_unstable(start, self.common.alpha).stable
        if start.n != wanted:
            raise ValueError(
                f"init must have {wanted} states for r={self._orders[0]}, apart from the "
                f"{prepared.rest.n} unstable poles that are kept; it has {start.n}"
            )
        return plain(start)


def check_room(orders: list[int], prepared: Prepared, name: str) -> None:
    kept = prepared.rest.n
    if orders and min(orders) < kept:
        raise ValueError(
            f"r={min(orders)} is too small: {name} has {kept} poles on or beyond the stability "
            f"boundary (which alpha sets), and they are kept; give an order of at least {kept}"
        )


def reduce(method: str, /, sys: Any, r: Any, Wi: Any, Wo: Any, **keywords: Any) -> Any:
    request = Request(method, (sys, r, Wi, Wo), keywords)
    return request.deliver(request.results())
