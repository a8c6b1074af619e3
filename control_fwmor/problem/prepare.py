"""From arguments to a `Problem`: check them, choose a solver, and set unstable poles aside."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from ..linalg.base import Array
from ..linalg.schur import Schur, factor_with_basis
from ..linalg.sparse import Factorization
from ..linalg.stability import split_unstable
from ..linalg.system import System
from ..runtime import Run
from . import checks, large
from .convert import Given, common_time_base, given
from .kept import dropped, undecided
from .problem import Problem
from .stand_in import Goal
from .verify import Comparison, Original, by_residual
from .weights import fitted

SOLVERS = ("auto", "dense", "sparse", "slicot")
_SOLVES = 2  # exact solves that check the stand-in of a sparse model


@dataclass(frozen=True, eq=False)
class Prepared:
    """model = problem.model + rest, where `rest` holds the poles that are kept exactly."""

    problem: Problem
    rest: Schur
    whole: System  # the model in the user's states, or the stand-in of a large one
    lift: large.Lift  # a method's V and W in the user's states
    original: Original  # the user's own object, to check against
    uncertainty: float | None = None  # estimated weighted H2 error of a stand-in
    hidden: int = 0  # states on or beyond the boundary that were dropped
    doubts: tuple[str, ...] = ()  # about the poles that are kept or dropped

    def compare(self, reduced: Schur) -> Comparison:
        """`reduced` is an approximation of `problem.model`."""
        return Comparison(self.original, self.problem, self.rest, reduced)

    def doubt(self, error: float) -> str | None:
        """A warning, if the stand-in is too rough to vouch for an error of this size."""
        if self.uncertainty is None or self.uncertainty <= max(
            0.1 * error, 1e-8 * self.problem.norm
        ):
            return None
        return (
            f"the sparse model was resolved only to a weighted error of {self.uncertainty:.2g}, "
            "so this result is doubtful; narrow the weights, or allow more time"
        )


class Arguments:
    """A model and its weights, checked. Nothing here is long work until `prepare`."""

    def __init__(self, sys: Any, Wi: Any, Wo: Any, *others: Given) -> None:
        self.model = given(sys, "sys")
        at_input = None if Wi is None else given(Wi, "Wi")
        at_output = None if Wo is None else given(Wo, "Wo")
        self.dt = common_time_base(self.model, at_input, at_output, *others)
        self.Wi = fitted(at_input, self.model, "inputs", self.dt)
        self.Wo = fitted(at_output, self.model, "outputs", self.dt)

    @property
    def exact_solver(self) -> str:
        """The solver for measurements, which estimate only where they must."""
        return "sparse" if self.model.large else "dense"

    def prepare(
        self,
        goal: Goal,
        solver: str = "auto",
        alpha: float | None = None,
        executor: Executor | None = None,
        run: Run | None = None,
    ) -> Prepared:
        checks.choice(solver, "solver", SOLVERS)
        if alpha is not None:
            alpha = self._boundary(alpha)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures.Executor; got {executor!r}")
        stand_in = large.stand_in(
            self.model, self.Wi, self.Wo, goal, solver, alpha, executor, run or Run("", False)
        )
        if stand_in is not None:
            problem = stand_in.problem
            nothing = Schur.static(0 * problem.model.D, bool(self.dt))
            original = Original(self.model.name, stand_in.response, _SOLVES)
            return Prepared(
                problem, nothing, problem.model, stand_in.lift, original, stand_in.uncertainty
            )
        whole = self.model.dense(self.dt)
        factored, basis = factor_with_basis(whole)
        every = split_unstable(factored, alpha)
        parts = every.pruned(factored)
        E = getattr(self.model.system, "E", None)

        def lift(V: Array, W: Array) -> tuple[Array, Array]:
            V, W = basis.V @ parts.right(V), basis.W @ parts.left(W)
            return V, W if E is None else Factorization(E).solve(W, transposed=True)

        problem = Problem(parts.stable, self.Wi, self.Wo, slicot_only=solver == "slicot")
        name = self.model.name
        original = Original(name, self.model.response or by_residual(whole, factored, basis))
        doubts = (*undecided(factored, name, alpha), *dropped(every.rest, parts.rest, name))
        return Prepared(problem, parts.rest, whole, lift, original, None, parts.hidden, doubts)

    def _boundary(self, alpha: Any) -> float:
        value = checks.number(alpha, "alpha")
        if self.dt and not 0 <= value <= 1:
            raise ValueError(f"alpha is a pole radius in discrete time, from 0 to 1; got {alpha}")
        if not self.dt and value > 0:
            raise ValueError(f"alpha is a pole's real part and must not exceed 0; got {alpha}")
        return value
