"""`fwhinfred`: the search on the peak error, from the minima of the H2 error."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..lti import norms
from ..lti.system import System
from ..optimize.models.descent import Descent
from ..optimize.models.family import ModelFamily
from ..optimize.models.peak import PeakDescent
from ..optimize.models.quadrature import PeakQuadrature
from ..optimize.models.search import ModelSearch
from ..problem.problem import Problem
from ..runtime import Run
from .balanced import Truncation
from .demands import Candidate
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
        return norms.certify_peak(self.problem.weighted(self.problem.model - self.factored))

    @property
    def compared_error(self) -> float:
        return self.sampled

    def meets(self, max_error: float) -> bool:
        exact = self.system is self.problem.model
        return (exact or self.sampled <= max_error * self.norm) and super().meets(max_error)

    @property
    def norm(self) -> float:
        return self.problem.weighted_peak

    @cached_property
    def h2_size(self) -> float:
        return self.problem.dynamic_error(self.factored)


class LeastPeak:
    """Each result is a candidate at the higher orders, so the error never rises along them."""

    def __init__(self, problem: Problem, run: Run, h2: Refinement) -> None:
        self._problem = problem
        self._run = run
        self._h2 = h2
        self._truncations = [Truncation(problem, run, "enns", match_dc=True)]
        self._last: Descent | None = None  # the best minimum of the order before
        self._returned: dict[int, Candidate] = {}

    @cached_property
    def _search(self) -> ModelSearch:
        h2 = self._h2.search
        table = h2.table.with_free_feedthrough()
        limit = self._h2.list_gain_limits(free_feedthrough=True)[0]
        bounds = replace(h2.bounds, constraints=table.make_constraints(*limit))
        truncations, highest = h2.family.truncations, h2.family.highest_order
        family = ModelFamily(PeakQuadrature(table), bounds, PeakDescent, truncations, highest)
        return ModelSearch(family, self._run)

    def __call__(self, order: int) -> Solution:
        problem, h2 = self._problem, self._h2
        if not problem.weighted_peak:
            return PeakSolution(problem, Solution.static(problem).system)
        lower = h2.pad_lower_result(self._returned, order)
        if self._run.expired and lower:
            own = None
            candidates = self._make_baselines(self._truncate(order))
        else:
            candidates = self._find_candidates(order)
            own = candidates[0].solution
        self._returned[order] = h2.choose(candidates + lower, own)
        return self._returned[order].solution

    def _find_candidates(self, order: int) -> list[Candidate]:
        """Return the search's own result, and then those of `fwh2red` and of truncation."""
        search, h2 = self._search, self._h2
        optimal = [h2(order).system] if order >= h2.least_order else []
        truncated = self._truncate(order)
        lower = search.pad_to_order(self._last, order)
        found = search.minimize_from(h2.search, order, truncated, lower)
        self._last = h2.remove_slow_poles(search, found.best) or found.best
        own = h2.make_candidate(self._last, search, PeakSolution).solution
        assert isinstance(own, PeakSolution)
        return [Candidate(own, own.sampled), *self._make_baselines(optimal + truncated)]

    def _truncate(self, order: int) -> list[System]:
        """Return the results of balanced truncation, and of residualization."""
        return self._h2.truncate(order) + self._h2.truncate(order, self._truncations)

    def _make_baselines(self, systems: list[System]) -> list[Candidate]:
        solutions = [PeakSolution(self._problem, system) for system in systems]
        return [Candidate(one, one.sampled, is_baseline=True) for one in solutions if one.stable]
