"""Reduction of a system, stable or not, through its normalized coprime factors."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..info import ReductionInfo
from ..inputs.convert import NamedSystem
from ..linalg.base import Breakdown, largest
from ..lti import frequency, norms
from ..lti.schur import factor
from ..lti.stability import is_stable
from ..lti.system import System, as_system
from ..methods.catalog import Balanced
from ..methods.solution import Solution
from ..optimize.least_order import find_least_order
from ..pipeline.check import Call, Options, check, check_weighted_model
from ..pipeline.prepare import prepare
from ..pipeline.solve import Solver, solve
from ..pipeline.steps import Job, Request, run_job
from ..problem.dense import prepare_dense
from ..problem.problem import Problem
from ..runtime import Run, public
from .synthesis import factor_coprime

_NORMALIZED = 1e-2  # by how much the gains of the factors may differ from 1


@public
def ncfmr(
    sys: Any,
    r: Any = None,
    *,
    max_error: float | None = None,
    full_output: bool = False,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    progress: bool | None = None,
) -> Any:
    """Balanced truncation of the normalized coprime factors, after Meyer.

    The result behaves like `sys` in feedback: a controller whose `ncfmargin` with one of the two
    exceeds ``info.error`` stabilizes the other as well. Unstable poles and integrators are reduced
    with the rest, so they move, and may go.

    Parameters
    ----------
    sys : system
        A plant or a controller, in continuous or discrete time. Its gain matters: what is small
        beside 1 is dropped first, so shape or scale it as you would for `ncfsyn`.
    r : int or sequence of int
        The order. A sequence gives a list.
    max_error : float, optional
        Instead of `r`: take the least order whose ``info.error`` is at most this.
    full_output, name, inputs, outputs, progress
        As in `fwh2red`.

    Returns
    -------
    rsys : StateSpace, or list of them
    info : ReductionInfo, or list of them
        Only with ``full_output=True``. `hsv` has the Hankel singular values of the factors, and
        `error` the H-infinity norm of their change, which bounds the gap between the systems.

    Warns
    -----
    ReductionWarning
        If `sys` is stable and the result is not.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> rsys, info = fw.ncfmr(4 / (s - 1) + 1 / (s + 50), 1, full_output=True)
    >>> print(rsys.poles().real.round(2), info.hsv.round(3))
    [0.96] [0.783 0.009]
    """
    options = Options(max_error, full_output, "dense", None, name, inputs, outputs, progress)
    return run_job(_CoprimeJob(check(Balanced(), options, sys, r, None, None)))


class _Problems(NamedTuple):
    given: Problem
    plant: System  # without its hidden unstable poles
    factors: Problem


class _Result(NamedTuple):
    factors: Solution
    system: System


class _CoprimeJob(Job[_Problems, _Result]):
    def __init__(self, call: Call) -> None:
        self._call = call
        self.request = Request("ncfmr", call.options, None, call.several, call.model.dt, call.names)

    def prepare(self, run: Run) -> _Problems:
        given = prepare(self._call, run)
        plant = as_system(given.model) + given.kept if given.dropped else given.whole
        return _Problems(given, plant, _prepare_factors(as_system(plant)))

    def solve(self, problem: _Problems, run: Run) -> list[_Result]:
        call = self._call
        plant = problem.plant
        factors = problem.factors
        max_error = call.options.max_error
        if max_error is None:
            solutions = solve(call, partial(Solver, call.method), factors, run)
        else:
            # No order does better than the first Hankel value that it leaves out.
            orders = range(int(np.sum(factors.enns.hsv > max_error)), factors.model.n + 1)
            solver = Solver(call.method, factors, run)
            found = find_least_order(solver, orders, lambda one: _measure_error(one) <= max_error)
            solutions = [found.result]
        return [
            _Result(one, plant if one.order == plant.n else _divide_factors(one.system))
            for one in solutions
        ]

    def verify(self, problem: _Problems, solutions: list[_Result], run: Run) -> list[str]:
        given = problem.given
        warnings = [f"ncfmr: {message}" for message in _check_factors(given, problem.factors)]
        for r, one in zip(self._call.orders or [solutions[0].system.n], solutions, strict=True):
            messages = _check_solution(one.factors, one.system, given)
            warnings += [f"ncfmr, r={r}: {message}" for message in messages]
        return warnings

    def get_system(self, solution: _Result) -> System:
        return solution.system

    def make_info(self, problem: _Problems, solution: _Result, run: Run) -> ReductionInfo:
        return _make_info(solution.factors, solution.system, problem.given.dropped)


def _prepare_factors(plant: System) -> Problem:
    factors = NamedSystem("sys", factor_coprime(plant), plant.discrete, None)
    call = check_weighted_model(factors, None, None, Options())
    problem = prepare_dense(call.model, call.Wi, call.Wo, "dense", float(plant.discrete))
    if problem.model.n < plant.n:
        raise Breakdown("the coprime factors of sys came out unstable")
    return problem


def _divide_factors(factors: System) -> System:
    """Return N M^-1, from the factors [N; M]."""
    p = factors.p - factors.m
    M = np.block([[factors.A, factors.B], [factors.C, factors.D]])
    n = factors.n
    inverse = np.linalg.inv(factors.D[p:])
    through = M[: n + p, n:] @ inverse
    own = M[: n + p, :n] - through @ factors.C[p:]
    return System(own[:n], through[:n], own[n:], through[n:], factors.discrete)


def _measure_error(solution: Solution) -> float:
    model = solution.problem.model
    return 0.0 if solution.system is model else norms.hinf_norm(model - solution.factored)


def _check_factors(given: Problem, problem: Problem) -> Iterator[str]:
    yield from given.warnings if given.dropped else ()
    values = frequency.on_axis(problem.model)(np.unique(abs(frequency.axis_poles(problem.model))))
    if largest(np.linalg.svd(values, compute_uv=False) - 1) > _NORMALIZED:
        yield (
            "the Riccati equation of sys is ill-conditioned, so its factors are not normalized and "
            "hsv and error are doubtful; remove its fastest poles first, as with fwbt"
        )


def _check_solution(solution: Solution, system: System, given: Problem) -> Iterator[str]:
    yield from solution.warnings
    if not given.kept.n and not is_stable(factor(system)):
        yield (
            "sys is stable and the result is not, so they agree only in feedback; ask for another "
            "order, or use fwh2red, which keeps stability"
        )


def _make_info(solution: Solution, system: System, dropped: int) -> ReductionInfo:
    error = _measure_error(solution)
    return ReductionInfo(
        method="ncfmr",
        order=system.n,
        error=error,
        relative_error=error,
        stable=is_stable(system),
        dropped=dropped,
        converged=True,
        hsv=solution.problem.enns.hsv.copy(),
        _error="error of factors",
    )
