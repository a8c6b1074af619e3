"""The sparse way: when to take it, and the `Problem` that it leads to."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.base import Array, Breakdown
from ..linalg.schur import Schur
from ..linalg.sparse import Factorization, SparsePencil, equilibrated, is_provably_stable
from ..linalg.system import System
from ..runtime import Run
from .convert import Given
from .problem import Problem
from .sparse_system import SparseSystem
from .stand_in import Goal, Growth, UnstablePole, stabilized
from .verify import Response

Lift = Callable[[Array, Array], tuple[Array | None, Array | None]]

_LARGE = 500  # states from which a sparse A in a StateSpace is worth noticing
_ENTRIES_PER_ROW = 30
_VECTORS = 800  # the stand-in's order, unless the order asked for needs more
_BASIS_BYTES = 1e9


@dataclass(frozen=True, eq=False)
class StandIn:
    problem: Problem
    lift: Lift
    uncertainty: float
    response: Response  # of the large model


def stand_in(
    model: Given,
    Wi: Schur,
    Wo: Schur,
    goal: Goal,
    solver: str,
    alpha: float | None,
    executor: Executor | None,
    run: Run,
) -> StandIn | None:
    """The problem on a stand-in for the model, or None where the dense way is to be taken."""
    system, n = model.system, model.n
    optional = solver == "auto" and not model.large
    if (
        solver in ("dense", "slicot")
        or n == 0
        or not ((system.B.any() and system.C.any()) or n > _LARGE)
    ):
        return None
    if optional and (alpha is not None or not _pays(system, goal, Wi.discrete)):
        return None
    if alpha is not None:
        raise ValueError(
            "alpha needs solver='dense': sparse solves cannot set unstable poles aside"
        )
    E = getattr(system, "E", None)
    E = sp.eye_array(n, format="csc") if E is None else E
    pencil, left, right = equilibrated(
        SparsePencil(sp.csc_array(system.A), E, system.B, system.C, system.D, Wi.discrete)
    )
    if not (system.B.any() and system.C.any()):
        static = Schur.static(system.D, Wi.discrete)
        return StandIn(
            Problem(static, Wi, Wo),
            _no_bases,
            0.0,
            lambda s: (static.response(s), np.zeros((len(s), *static.D.shape))),
        )
    limit = n // 4 if optional else max(min(_VECTORS, int(_BASIS_BYTES / 8 / n)), 4 * goal.order)
    growth = Growth(pencil, Wi, Wo, goal, accuracy=1e-6 if optional else 1e-3)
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

    def lift(V: Array, W: Array) -> tuple[Array | None, Array | None]:
        if len(V) != n or small.n == n:  # not yet finished by sparse solves
            if repair:
                return None, None
            V, W = Q @ (projection.V @ V), Q @ (projection.W @ W)
        return right[:, None] * V, left[:, None] * W

    problem = Problem(small, Wi, Wo, large=pencil if small.n < n else None)
    return StandIn(problem, lift, growth.change + repair, pencil.response)


def _no_bases(V: Array, W: Array) -> tuple[None, None]:
    return None, None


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
