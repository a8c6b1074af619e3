"""The refinement: from many starts to one stable, stationary model, with its guarantees."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...linalg.base import Breakdown
from ...linalg.schur import Schur, factor
from ...linalg.stability import is_stable
from ...linalg.system import System
from ..balanced import Truncation
from ..fixed_point import fwhmor_step
from ..iteration import Controls, Iteration
from ..outcome import Outcome, Task
from .bounds import Bounds
from .cascade import Cascade
from .descent import Descent
from .ladder import Ladder
from .quadrature import FINE, Quadrature
from .table import Table

_TOL = 1e-12  # share of the squared error that a last step may still promise
_SETTLED = 1e-7  # with less than this, the model counts as stationary
_PATIENCE = 1e5  # 24 slow rounds at order 16, and none from order 47
_CHEAP = 200  # up to this many states, the other balanced variants are rivals too

_Rival = tuple[Schur, Cascade, Bounds]  # as it came, as a start, and the bounds that admit it


class Search:
    """Orders must be asked for in rising order, for the error never to rise along them."""

    def __init__(
        self, task: Task, controls: Controls, margin: float | None, free_feedthrough: bool
    ) -> None:
        self._task, self._margin, self._free = task, margin, free_feedthrough
        self._fwhmor = Iteration(task, fwhmor_step, controls)
        kinds = ("enns", "lin-chiu", "stable")[: 3 if task.problem.model.n <= _CHEAP else 1]
        self._truncations = [Truncation(task, kind, match_dc=False) for kind in kinds]
        self._last: Descent | None = None

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(Table(self._task.problem, self._free))

    @cached_property
    def _bounds(self) -> Bounds:
        task = self._task
        return Bounds.of(task.problem.model, self._quadrature.table, self._margin, task.period)

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(self._task.problem, self._quadrature, self._bounds, self._task.run)

    def __call__(self, order: int) -> Outcome:
        model, accept = self._task.problem.model, self._task.accept
        if order == 0 and not (self._free and self._task.problem.norm):
            return Outcome(Schur.static(model.D, model.discrete))
        rivals = self._rivals(order) if order else []
        starts = rivals[:1] + [start for start in [self._task.start] if start and start.n == order]
        minima = self._ladder.search(order, starts)
        finalists = [self._fine(one.cascade, one.error, one) for one in _close_calls(minima)]
        best = min((one.advance(10, 1e-8, self._task.run) for one in finalists), key=_error)
        best = self._polish(best)
        admitted = list(self._admitted(rivals + starts[1:]))
        challengers = list(self._challengers(order, admitted, best.error))
        for challenger in challengers:
            if challenger.error < best.error * (1 - 1e-9):
                best = self._polish(challenger)
        self._last = best
        outcome = self._outcome(best)
        if accept is None or accept(outcome.system):
            return outcome
        others = self._runners_up(minima, challengers, admitted, best.error)
        return next((other for other in others if accept(other.system)), outcome)

    def _rivals(self, order: int) -> list[System]:
        """FWHMOR's result, then those of balanced truncation."""
        found = [self._fwhmor.on_dense_model(order).system]
        for truncation in self._truncations:
            with suppress(Breakdown, np.linalg.LinAlgError):
                found.append(truncation(order).system)
        return [system for system in found if system.n == order]

    def _admitted(self, rivals: list[System]) -> Iterator[_Rival]:
        """The stable rivals. Default bounds give way to them; the user's margin does not."""
        for rival in map(factor, rivals):
            if is_stable(rival):
                with suppress(Breakdown, np.linalg.LinAlgError):
                    cascade = self._ladder.start(rival, None)
                    bounds = self._bounds.widened(cascade.poles)
                    if self._margin is None or bounds.slow == self._bounds.slow:
                        yield rival, cascade, bounds

    def _challengers(self, order: int, rivals: list[_Rival], level: float) -> Iterator[Descent]:
        """Starts at least as good as the stable rivals and as the last order's result."""
        for _, cascade, bounds in rivals:
            with suppress(Breakdown, np.linalg.LinAlgError):
                yield Descent(self._quadrature, bounds, cascade, level, FINE)
        if self._last is not None and self._last.cascade.order < order:
            yield self._fine(self._ladder.padded(order, self._last), level, self._last)

    def _runners_up(
        self, minima: list[Descent], challengers: list[Descent], rivals: list[_Rival], level: float
    ) -> list[Outcome]:
        """The other minima, the starts and the rivals as they came, best first."""
        others = [self._polish(self._fine(one.cascade, level, one)) for one in minima[1:]]
        ranked = [(one.error, self._outcome(one)) for one in others]
        starts = [factor(self._system(one)) for one in challengers]
        for system in starts + [rival for rival, _, _ in rivals]:
            ranked.append((self._task.problem.error(system), Outcome(system)))
        return [outcome for _, outcome in sorted(ranked, key=lambda pair: pair[0])]

    def _fine(self, cascade: Cascade, level: float, source: Descent) -> Descent:
        descent = Descent(self._quadrature, source.bounds, cascade, level, FINE)
        if cascade is source.cascade and source.error:  # the rough grid's bias is taken out
            descent.history = [error * descent.error / source.error for error in source.history]
        return descent

    def _polish(self, descent: Descent) -> Descent:
        """Go on to a stationary point, or until steps crawl along a flat valley."""
        # Steps cost the cube of the order, so a large model gets fewer rounds of little gain.
        patience = _PATIENCE / max(descent.cascade.order, 1) ** 3
        for _ in range(40):
            before = descent.error
            descent.advance(25, _TOL, self._task.run)
            patience -= descent.error > before * (1 - 1e-3)
            if descent.error >= before * (1 - 1e-7) or patience < 0:
                descent.remaining = min(descent.remaining, _SETTLED)
                break
        return descent

    def _system(self, descent: Descent) -> System:
        cascade = descent.cascade
        return self._quadrature.table.outward(cascade.A, cascade.B, descent.fit.coefficients)

    def _outcome(self, best: Descent) -> Outcome:
        expired = self._task.run.expired
        converged = best.remaining <= 1e-4 and not expired
        doubt = (
            "it reached maxtime, so the result is the best stable model so far; allow more time"
            if expired
            else "the refinement did not converge: the result is stable, but its error was still "
            "falling; pass it as init to go on"
        )
        return Outcome(
            self._system(best),
            converged=converged,
            history=(*best.history[:-1], best.error),
            measure="weighted H2 error",
            bounds=best.bounds.active(best.cascade.poles),
            doubts=() if converged else (doubt,),
        )


def _close_calls(minima: list[Descent]) -> list[Descent]:
    """The best minimum, and those that a rough grid may have ranked wrongly, a plateau once."""
    close = [one for one in minima[:3] if one.error <= 1.01 * minima[0].error]
    return close[:1] + [two for one, two in pairwise(close) if two.error > one.error * (1 + 5e-5)]


def _error(descent: Descent) -> float:
    return descent.error
