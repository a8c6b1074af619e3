"""`fwhinfred`: the search on the peak error, from the minima of the H2 error."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..linalg import norms
from ..optimize.descent import Descent
from ..optimize.peak import PeakDescent
from ..optimize.quadrature import PeakQuadrature
from ..optimize.search import Search
from ..problem.problem import Problem
from ..runtime import Run
from .balanced import Truncation
from .optimal import Refinement
from .solution import Solution


@dataclass(frozen=True, eq=False)
class PeakSolution(Solution):
    quantity = "peak error"

    @cached_property
    def sampled(self) -> float:
        """The error without the Hamiltonian test, which costs far more."""
        return norms.hinf_norm(self.problem.weighted(self.problem.model - self.factored))

    @cached_property
    def error(self) -> float:
        if self.system is self.problem.model:
            return 0.0
        return norms.certain_peak(self.problem.weighted(self.problem.model - self.factored))

    @property
    def norm(self) -> float:
        return self.problem.weighted_peak

    @cached_property
    def h2_size(self) -> float:
        return self.problem.dynamic_error(self.factored)


class LeastPeak:
    """Orders must be asked for in rising order, for the error never to rise along them."""

    def __init__(self, problem: Problem, run: Run, h2: Refinement) -> None:
        self._problem, self._run, self._h2 = problem, run, h2
        self._truncations = [Truncation(problem, run, "enns", match_dc=True)]
        self._last: Descent | None = None

    @cached_property
    def _search(self) -> Search:
        h2 = self._h2.search
        table = h2.table.with_free_feedthrough()
        bounds = replace(h2.bounds, ceiling=table.ceiling(self._h2.limit_with(feedthrough=0.0)))
        return Search(PeakQuadrature(table), bounds, self._run, *h2.guidance, kind=PeakDescent)

    def __call__(self, order: int) -> Solution:
        problem, search, h2 = self._problem, self._search, self._h2
        if not problem.weighted_peak:
            return PeakSolution(problem, Solution.static(problem).system)
        rivals = [h2(order)] if order >= h2.least_order else []
        truncated = h2.truncated(order) + h2.truncated(order, self._truncations)
        seeds = {k: h2.search.minima(k) for k in range(max(order - 2, 1), order + 3)}
        found = search.around(order, seeds, truncated, search.padded(order, self._last))
        self._last = found.best
        own = h2.solution_of(found.best, search, PeakSolution)
        kept_dc = [one for one in truncated if h2.keeps_dc(one)]
        others = [PeakSolution(problem, one) for one in [one.system for one in rivals] + kept_dc]
        ranked = sorted((one for one in [own, *others] if one.stable), key=lambda one: one.sampled)
        best = next((one for one in ranked if one.stabilizes), ranked[0] if ranked else own)
        return h2.checked(replace(own, system=best.system) if best is not own else own)
