"""`conred` on the true loop: from the weighted optimum to a controller that keeps what matters.

The change of the loop is minimized behind walls: a floor under the margin, and a limit on that of
the steady state. A second descent then spends up to 1% of the change on the margin.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.measures import stable_error
from ..linalg import norms
from ..linalg.base import Array
from ..linalg.boundary import decay
from ..linalg.schur import Schur, factor
from ..linalg.stability import split, split_unstable
from ..linalg.system import System, plain
from ..methods.solution import Solution
from ..optimize.softmax import Term
from ..pipeline.verify import LOST
from ..problem.loop import Loop
from ..problem.problem import Problem
from ..problem.steady import integral_actions
from ..runtime import Run
from .closed.descent import LoopDescent, Objective
from .closed.reference import Channel, Reference
from .closed.search import USELESS, LoopSearch
from .closed.starts import four_block_plant

_SPEED = 0.01  # a pole 10 times too fast must gain 2.6% of the change, and one 100 times 10%
_IMITATES = 10  # times the bandwidth from which a pole only stands in for a feedthrough
_KEPT, _AIMED = 0.7, 0.72  # share of the margin; the wall is a little higher, for a grid's sake
_MARGIN, _STEADY = 50, 5  # weights of the walls: the margin comes first
_PAST_WALL = 1.5  # times its tolerance by which a steady state may change and count as kept
_LINEAR = 1.1  # times the weighted error up to which the true change shows it a sound guide
_DIRECT = ((1, 64, 8), (1, 256, 20))  # a race with one start
_ALL_BUT = 0.99  # share of the margin that counts as all of it
_SPARE = Term(0, "h2", weight=30, wall=1.009, power=400)  # the change that may be spent on the rest
_SPENT = 1.011  # and that by which it may end up, as the wall is soft
_REGAIN = 256, 20, 3e-4  # power, steps and tolerance of that descent


@dataclass(frozen=True, eq=False)
class Tuned(Solution):
    """`system` is the whole controller, as the poles that were set aside may have moved."""

    tuned = True

    @property
    def order(self) -> int:
        return self.system.n

    @cached_property
    def complete(self) -> System:
        return self.system

    @cached_property
    def factored(self) -> Schur:
        return split_unstable(self.system).stable

    @property
    def kept(self) -> int:
        return min(self.system.n - self.factored.n, self.problem.kept.n)

    @property
    def stable(self) -> bool:
        return self.system.n - self.factored.n <= self.problem.kept.n

    @cached_property
    def error(self) -> float:
        """Where an unstable pole has moved, the true change stands in for its first-order term."""
        weighted = stable_error(self.problem, factor(self.system))
        if weighted is None and self.problem.loop and self.loop:
            return self.problem.loop.change_to(self.loop)
        return np.inf if weighted is None else norms.h2_norm(weighted)


class _Rules(NamedTuple):
    """What one search is held to. They are given up one by one, where they cost too much."""

    free_D: bool
    exact: bool  # poles of K on the boundary stay exactly where they are
    stay_stable: bool = True  # a stable controller does
    steady: bool = True  # the steady state is kept


class Tuning:
    """`feedthrough` is the user's option, or None to free D only where that is needed."""

    def __init__(
        self, problem: Problem, loop: Loop, criterion: str, feedthrough: str | None, run: Run
    ) -> None:
        self._problem, self._loop, self._criterion = problem, loop, criterion
        self._feedthrough, self._run = feedthrough, run
        self._actions = integral_actions(loop)
        self._plant = loop.P if loop.sign == 1 else -loop.P
        self._reference = Reference(self._plant, loop.K, loop.four_blocks, self._channels)
        self._searches: dict[_Rules, LoopSearch] = {}
        kept = problem.kept  # of these, only the poles that grow may move
        self._parts = split(kept, kept.verdict.certain | (decay(kept.poles, kept.discrete) >= 0))

    def __call__(self, order: int, weighted: Solution | None) -> Solution:
        """`weighted` is None where the order is below the number of K's unstable poles."""
        parts = self._parts
        start = plain(weighted.system) + parts.stable + parts.rest if weighted else None
        fast = start is not None and self._imitates_feedthrough(start)
        rules = _Rules(self._frees_feedthrough(fast), exact=parts.rest.n <= order)
        search = self._search(rules)
        if start is not None:
            first = next(search.descents([start]), None)
            best = search.race([start], _DIRECT)
            if best and first and not fast and all(self._keeps(best)) and self._is_linear(first):
                return self._solution(self._with_more_margin(best))
        best = search(order)
        if not (best and all(self._keeps(best))):
            rules = rules._replace(free_D=self._feedthrough != "keep", stay_stable=False)
            best = self._better(best, rules, order)
        if self._actions and not (best and all(self._merit(best)[:3])):
            best = self._better(best, rules._replace(steady=False), order)
        if rules.exact and parts.rest.n and not (best and best.stable):
            best = self._better(best, rules._replace(steady=False, exact=False), order)
        if best is None:
            K = self._loop.K
            return weighted or Tuned(self._problem, System.static(K.D, K.discrete))
        return self._solution(self._with_more_margin(best))

    def _better(self, best: LoopDescent | None, rules: _Rules, order: int) -> LoopDescent | None:
        """`best`, or what a search under looser rules finds."""
        search = self._search(rules)
        search.race([best.K] if best and best.stable else [])
        return max(filter(None, [best, search(order)]), key=self._merit, default=None)

    def _frees_feedthrough(self, imitated: bool) -> bool:
        """A controller that rolls off goes on doing so, unless it does so uselessly late."""
        if self._feedthrough is not None:
            return self._feedthrough == "optimal"
        K = self._reference.K
        if not self._reference.free_feedthrough(0).all():
            return False
        return self._imitates_feedthrough(K, USELESS) or (imitated and bool(K.D.any()))

    def _channels(self, F: Array) -> tuple[Array, list[Channel]]:
        """The change, the four blocks of the margin, and each steady state."""
        p, m, sign = self._loop.P.p, self._loop.P.m, self._loop.sign
        S, SP, y = F[:, :p, :p], F[:, :p, p:], F[:, :p]
        L = np.broadcast_to(np.eye(m), (len(F), m, m)) if self._criterion == "input" else SP
        R = {"performance": S, "input": SP}.get(
            self._criterion, np.broadcast_to(np.eye(p), S.shape)
        )
        change = Channel(np.zeros((len(F), L.shape[1], R.shape[2])), L, R)
        margin = Channel(F, sign * F[:, :, p:] + np.eye(p + m, m, -p), y)
        steady = [
            Channel(0 * (one.left @ y @ one.right), one.left @ SP / one.tolerance, y @ one.right)
            for one in self._actions
        ]
        return sign * SP, [change, margin, *steady]

    def _search(self, rules: _Rules) -> LoopSearch:
        if rules not in self._searches:
            reference, problem = self._reference, self._problem
            terms = [Term(0, "h2"), Term(1, "peak", _MARGIN, 1 / (_AIMED * self._loop.margin))]
            steady = range(2, 2 + len(self._actions) * rules.steady)
            terms += [Term(k, "steady", _STEADY, 1.0) for k in steady]
            fixed, moving = self._parts.rest, self._parts.stable
            if not rules.exact:
                fixed, moving = Schur.static(0 * fixed.D, fixed.discrete), problem.kept
            finite = reference.free_feedthrough(0).all()
            objective = Objective(
                reference,
                tuple(terms),
                np.full(fixed.D.shape, rules.free_D),
                _SPEED,
                fixed.n,
                stay_stable=rules.stay_stable and not moving.n,
                cutoff=np.inf if finite else USELESS * reference.bandwidth,
            )
            plants, rest = [four_block_plant(self._plant)], plain(problem.model) + moving
            self._searches[rules] = LoopSearch(objective, plants, rest, fixed, self._run)
        return self._searches[rules]

    def _imitates_feedthrough(self, K: System, times: float = _IMITATES) -> bool:
        limit = times * self._reference.bandwidth
        return not K.discrete and bool(np.any(abs(np.linalg.eigvals(K.A)) > limit))

    def _share(self, descent: LoopDescent) -> float:
        """Of the full loop's margin, as the grid shows it."""
        return descent.stable / descent.trial.norm(1) / self._loop.margin

    def _keeps(self, descent: LoopDescent) -> tuple[bool, bool, bool]:
        """Whether it keeps the stability, the margin and the steady state."""
        steady = descent.trial.gains(range(2, 2 + len(self._actions)))
        return (
            descent.stable,
            self._share(descent) >= (_KEPT + _AIMED) / 2,
            all(x <= _PAST_WALL for x in steady),
        )

    def _merit(self, descent: LoopDescent) -> tuple[float, ...]:
        """What would get a warning comes first."""
        (stable, margin, steady), share = self._keeps(descent), self._share(descent)
        return stable, share >= LOST, steady, margin or share, -descent.error

    def _is_linear(self, start: LoopDescent) -> bool:
        return start.stable and 1 / _LINEAR < start.error / start.trial.first_order() < _LINEAR

    def _with_more_margin(self, descent: LoopDescent) -> LoopDescent:
        if not 0 < self._share(descent) < _ALL_BUT:
            return descent
        steady = descent.objective.terms[2:]
        spare = replace(_SPARE, wall=_SPARE.wall * descent.error)
        terms = (spare, Term(1, "peak", 1.0, 1 / self._loop.margin), *steady)
        power, steps, tol = _REGAIN
        other = LoopDescent(replace(descent.objective, terms=terms), descent.K, power)
        other.advance(steps, tol, self._run)
        better = self._share(other) > self._share(descent) and other.error <= _SPENT * descent.error
        return other if better and self._keeps(other) >= self._keeps(descent) else descent

    def _solution(self, descent: LoopDescent) -> Solution:
        expired = self._run.expired
        doubt = "it reached maxtime, so the result is the best controller so far; allow more time"
        return Tuned(
            self._problem,
            plain(descent.K),
            converged=not expired,
            history=descent.errors,
            measure="change of the loop",
            doubts=(doubt,) * expired,
        )
