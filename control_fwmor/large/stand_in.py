"""The sparse way: when to take it, and the `Problem` that it leads to."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..inputs.convert import NamedSystem
from ..inputs.sparse_system import SparseSystem
from ..linalg.base import Array, Breakdown
from ..linalg.schur import Schur
from ..linalg.sparse import Factorization, SparsePencil, equilibrated, is_provably_stable
from ..linalg.system import System
from ..problem.dense import dense_problem
from ..problem.problem import Problem
from ..runtime import Run
from .growth import Goal, Growth, UnstablePole, stabilized
from .krylov import Projection

_LARGE = 500  # states from which a sparse A in a StateSpace is worth noticing
_ENTRIES_PER_ROW = 30
_VECTORS = 800  # the stand-in's order, unless the order asked for needs more
_BASIS_BYTES = 1e9
_ACCURACY, _UNASKED = 1e-3, 1e-6  # of a stand-in, in expected errors; unasked, it must not show


@dataclass(frozen=True, eq=False)
class SparseOriginal:
    pencil: SparsePencil  # diag(left) model diag(right)
    left: Array
    right: Array
    Q: Array
    projection: Projection | None  # None if the stand-in had to be repaired
    solves: int = 2

    def response(self, points: Array) -> tuple[Array, Array]:
        return self.pencil.response(points)

    def lift(self, V: Array, W: Array) -> tuple[Array | None, Array | None]:
        if len(V) == self.Q.shape[1]:  # on the stand-in, and not finished by sparse solves
            if self.projection is None:
                return None, None
            V, W = self.Q @ (self.projection.V @ V), self.Q @ (self.projection.W @ W)
        return self.right[:, None] * V, self.left[:, None] * W


def sparse_problem(
    model: NamedSystem,
    Wi: Schur,
    Wo: Schur,
    solver: str,
    alpha: float | None,
    goal: Goal,
    executor: Executor | None,
    run: Run,
) -> Problem | None:
    """The problem on a stand-in for the model, or None where the dense way is to be taken."""
    system, n = model.system, model.n
    optional = solver == "auto" and not model.large
    static = not (system.B.any() and system.C.any())
    if solver in ("dense", "slicot") or n == 0 or (static and n <= _LARGE):
        return None
    if optional and (alpha is not None or not _pays(system, goal, Wi.discrete)):
        return None
    if alpha is not None:
        raise ValueError(
            "alpha needs solver='dense': sparse solves cannot set unstable poles aside"
        )
    if static:
        gain = replace(model, system=System.static(system.D, Wi.discrete))
        return replace(dense_problem(gain, Wi, Wo, solver, None), uncertainty=0.0)
    E = getattr(system, "E", None)
    E = sp.eye_array(n, format="csc") if E is None else E
    pencil = SparsePencil(sp.csc_array(system.A), E, system.B, system.C, system.D, Wi.discrete)
    pencil, left, right = equilibrated(pencil)
    limit = n // 4 if optional else max(min(_VECTORS, int(_BASIS_BYTES / 8 / n)), 4 * goal.order)
    growth = Growth(pencil, Wi, Wo, goal, _UNASKED if optional else _ACCURACY)
    try:
        projection = growth.run(limit, executor, run)
        small, repair = stabilized(projection.model, Wi, Wo)
    except (UnstablePole, Breakdown) as failure:
        if optional:
            return None
        raise _explained(failure, pencil, model.name) from None
    if optional and (repair or not (growth.converged or run.expired)):
        return None
    Q = growth.space.Q[:, : len(projection.V)]
    original = SparseOriginal(pencil, left, right, Q, None if repair else projection)
    return Problem(
        small, Wi, Wo, Schur.static(0 * small.D, small.discrete), small, original, model.name,
        large=pencil if small.n < n else None, uncertainty=growth.change + repair,
    )  # fmt: skip


def _pays(system: System | SparseSystem, goal: Goal, discrete: bool) -> bool:
    """Whether a dense model is large, sparse and sure to have no unstable part."""
    n = len(system.B)
    if not isinstance(system, System):
        return False
    if n < max(_LARGE, 20 * goal.order) or np.count_nonzero(system.A) > _ENTRIES_PER_ROW * n:
        return False
    return is_provably_stable(sp.csc_array(system.A), discrete)


def _explained(failure: Exception, pencil: SparsePencil, name: str) -> Exception:
    pole = failure.args[0]
    if not isinstance(failure, UnstablePole):
        pole = complex(pencil.discrete)
        try:
            Factorization.of_pencil(pencil.A, pencil.E, pole)
            return failure
        except Breakdown:
            pass
    return ValueError(
        f"{name} is unstable: the sparse solves found a pole at {pole:.4g}, and sparse models "
        "must be stable; remove or damp that mode, or use solver='dense', which keeps it"
    )
