"""The refinement: from many starts to one stable, stationary model, with its guarantees."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...linalg.base import Breakdown
from ...linalg.norms import hinf_norm
from ...linalg.schur import Schur, factor
from ...linalg.stability import is_stable
from ...linalg.system import System
from ..balanced import Truncation
from ..fixed_point import fwhmor_step
from ..iteration import Controls, Iteration
from ..outcome import Outcome, Task
from . import moves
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
_INSIDE = 3e-7  # share of the limit on the gain that is left for errors in finding its peaks
_SLACK = 1e-6  # share by which a gain may pass the limit, as it must where D lies on the limit
_SMALL_COST = 0.005  # share of the error that the limit may cost without a second search

_Rival = tuple[Schur, Cascade, Bounds]  # as it came, as a start, and the bounds that admit it


class Search:
    """Orders must be asked for in rising order, for the error never to rise along them."""

    def __init__(
        self,
        task: Task,
        controls: Controls,
        margin: float | None,
        free_feedthrough: bool,
        max_gain: float,
    ) -> None:
        self._max_gain = max_gain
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

    @cached_property
    def _capped_ladder(self) -> Ladder:
        bounds = self._capped(self._bounds, 0.0)
        return Ladder(self._task.problem, self._quadrature, bounds, self._task.run)

    @property
    def _model_peak(self) -> float:
        return max(self._task.problem.peak, self._quadrature.table.gain)

    def __call__(self, order: int) -> Outcome:
        model, accept = self._task.problem.model, self._task.accept
        if order == 0 and not (self._free and self._task.problem.norm):
            return Outcome(Schur.static(model.D, model.discrete))
        rivals = self._rivals(order) if order else []
        starts = rivals[:1] + [start for start in [self._task.start] if start and start.n == order]
        minima = self._ladder.search(order, starts)
        best = self._best_of(minima)
        admitted = list(self._admitted(rivals + starts[1:]))
        challengers = list(self._challengers(order, admitted, best.error))
        best = self._after_challenges(best, challengers)
        others = minima[1:]
        if held := self._excess(self._system(best)) > 0:
            capped = self._capped_minima(order, best, minima + challengers, starts)
            others = [*capped[1:], best, *others]
            best = self._with_promises(order, self._best_of(capped), admitted)
        self._last = best
        outcome = self._outcome(best, held)
        if held:  # in directions that a weight does not see, a rival has more freedom than we do
            ranked = [(self._task.problem.error(rival), rival) for rival, _, _ in admitted]
            error, rival = min(ranked, key=lambda pair: pair[0], default=(np.inf, model))
            outcome = (
                Outcome(rival, bounds=("gain",)) if error < best.error * (1 - 1e-6) else outcome
            )
        outcome = self._checked(outcome)
        if accept is None or accept(outcome.system):
            return outcome
        runners_up = map(self._checked, self._runners_up(others, challengers, admitted, best.error))
        accepted = [other for other in runners_up if accept(other.system)]
        return min(accepted, key=lambda other: self._excess(other.system) > 0, default=outcome)

    def _best_of(self, minima: list[Descent]) -> Descent:
        finalists = [self._fine(one.cascade, one.error, one) for one in _close_calls(minima)]
        best = min((one.advance(10, 1e-8, self._task.run) for one in finalists), key=_error)
        return self._polish(best)

    def _after_challenges(self, best: Descent, challengers: Iterable[Descent]) -> Descent:
        for challenger in challengers:
            if challenger.error < best.error * (1 - 1e-9):
                best = self._polish(challenger)
        return best

    def _excess(self, system: System) -> float:
        """The ratio of a peak gain to the model's if it passes `max_gain`, and 0 otherwise."""
        if self._max_gain == np.inf:
            return 0.0
        peak, allowed = hinf_norm(factor(system)), self._max_gain * (1 + _SLACK)
        if peak <= allowed * self._quadrature.table.gain or peak <= allowed * self._model_peak:
            return 0.0
        return peak / self._model_peak

    def _capped(self, bounds: Bounds, least: float) -> Bounds:
        """With the ceiling that `max_gain` sets, or a higher one that admits a gain of `least`."""
        feedthrough = 0.0 if self._free else float(np.linalg.norm(self._task.problem.model.D, 2))
        limit = max(self._max_gain * self._model_peak * (1 - _INSIDE), feedthrough, least)
        return replace(bounds, ceiling=self._quadrature.table.ceiling(limit))

    def _capped_minima(
        self, order: int, best: Descent, others: list[Descent], starts: list[System]
    ) -> list[Descent]:
        """Look near the free minima first, and climb the whole ladder only if they cost much."""
        nearby = [one.cascade for one in (best, *others) if self._bounds.admit(one.cascade.poles)]
        nearby += moves.with_more_damping(best.cascade, self._bounds) if order else []
        minima = self._capped_ladder.race(order, nearby)
        if minima and minima[0].error <= best.error * (1 + _SMALL_COST):
            return minima
        return self._capped_ladder.search(order, starts)

    def _with_promises(self, order: int, best: Descent, rivals: list[_Rival]) -> Descent:
        """No worse than a rival or the last order, with the ceiling raised as far as one needs."""
        promised = list(rivals)
        if self._last is not None and self._last.cascade.order < order:
            padded = self._ladder.padded(order, self._last)
            promised.append((factor(self._system(self._last)), padded, self._last.bounds))
        for peak, k in sorted((hinf_norm(one[0]), k) for k, one in enumerate(promised)):
            rival, cascade, bounds = promised[k]
            if not self._excess(rival) or self._task.problem.error(rival) < best.error * (1 - 1e-6):
                with suppress(Breakdown, np.linalg.LinAlgError):
                    bounds = self._capped(bounds, peak)
                    challenger = Descent(self._quadrature, bounds, cascade, best.error, FINE)
                    best = self._after_challenges(best, [challenger])
        return best

    def _checked(self, outcome: Outcome) -> Outcome:
        if not (ratio := self._excess(outcome.system)):
            return outcome
        need = "does as well as fwbt and refine=False"
        need += " and keeps the loop stable" * (self._task.accept is not None)
        doubt = (
            f"the result's peak gain is {ratio:.6g} times the model's, above max_gain="
            f"{self._max_gain:g}, as no model within that bound was found that {need}; try "
            "another order or wider weights, or raise max_gain"
        )
        return replace(outcome, doubts=(*outcome.doubts, doubt))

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
        others = [self._polish(self._fine(one.cascade, level, one)) for one in minima]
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

    def _outcome(self, best: Descent, held: bool = False) -> Outcome:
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
            bounds=best.bounds.active(best.cascade.poles) + ("gain",) * (held or best.fit.held),
            doubts=() if converged else (doubt,),
        )


def _close_calls(minima: list[Descent]) -> list[Descent]:
    """The best minimum, and those that a rough grid may have ranked wrongly, a plateau once."""
    close = [one for one in minima[:3] if one.error <= 1.01 * minima[0].error]
    return close[:1] + [two for one, two in pairwise(close) if two.error > one.error * (1 + 5e-5)]


def _error(descent: Descent) -> float:
    return descent.error
