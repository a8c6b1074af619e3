"""The sparse way: when to take it, and the `Problem` that it leads to."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..inputs.convert import NamedSystem
from ..inputs.second_order import pair_states, recognize_structure
from ..inputs.sparse_system import SparseSystem
from ..linalg.base import EPS, Array, Breakdown, largest
from ..lti.schur import Schur
from ..lti.stability import Split
from ..lti.system import System, as_system
from ..lti.weights import Weight, is_relative
from ..problem.dense import factor_visible, prepare_dense
from ..problem.hidden import Visible, remove_hidden_parts
from ..problem.kept import check_dropped_poles
from ..problem.problem import Problem
from ..problem.relative import check_relative_weights
from ..runtime import Run, describe_poles
from ..sparse.dissipation import is_provably_stable
from ..sparse.fixed import rewrite_driven_penalties
from ..sparse.lu import Factorization
from ..sparse.pencil import SparsePencil
from ..sparse.projection import Space
from ..sparse.resolvent import refine
from ..sparse.scaling import equilibrate
from .growth import Goal, Growth
from .improper import add_curvature, add_derivative, check_curvature, check_slope
from .lanczos import Lanczos
from .refusals import VECTORS_PER_STATE, check_channels, check_damping, check_kept_poles, check_size
from .repair import stabilize
from .structure_checks import check_modal_damping, check_passband, check_printed_digits
from .unstable import Sorted

_LARGE = 500  # states from which a sparse A in a StateSpace is worth noticing
_ENTRIES_PER_ROW = 30
_VECTORS = 800  # the surrogate's order, unless the order asked for needs more
_BASIS_BYTES = 3e9  # at which the basis stops
_CHECKED = 1e-6  # relative accuracy of the values that a surrogate is checked against
_ACCURACY, _UNASKED = 1e-3, 1e-6  # of a surrogate, in expected errors; unasked, it must not show


@dataclass(frozen=True, eq=False)
class SparseOriginal:
    given: Any
    visible: Visible
    pencil: SparsePencil  # diag(left) model diag(right)
    visited: list[float]
    left: Array
    right: Array
    Q: Array | None  # None if the surrogate is no projection in the user's states
    found: Sorted
    parts: Split
    solves: int
    refined: Lanczos | None  # evaluates the model, where a new factorization will not do

    def response(self, points: Array) -> tuple[Array, Array]:
        if self.refined is None:
            values, noise = self.pencil.response(points)
        else:
            # Each order of a list is checked, and their vectors must not pile up in the basis.
            values = refine(self.refined.space.borrow(), self.refined.shift, points, _CHECKED)[0]
            noise = self.refined.space.estimate_noise(self.found.projection, points)
        if self.parts.rest.n:  # printed digits have moved the rigid modes that are now exact
            noise = noise * max(1, self.pencil.precision / EPS)
        return values, noise

    def lift(self, V: Array, W: Array) -> tuple[Array | None, Array | None]:
        if len(V) == self.pencil.n != self.parts.stable.n:  # finished by sparse solves
            return self.visible.embed(self.right[:, None] * V, self.left[:, None] * W)
        if self.Q is None:
            return None, None
        states = self.found.projection.states
        A = self.found.projection.model.A
        Q = self.Q[:, : len(states.V)]
        V = self.parts.right(V)
        W = self.parts.left(W)
        right, left = self.visible.embed(self.right[:, None] * Q, self.left[:, None] * Q)
        q, y = right @ (states.V @ V), left @ (states.W @ W)
        if self.pencil.degree == 1:
            return q, y
        # The velocities, and the multipliers of the equations that define them
        n = len(right)
        order, given, E = pair_states(self.given)
        momenta = E[n:, n:].T @ (left @ (states.W @ A.T @ W)) - given[n:, n:].T @ y
        if states.modal is not None:
            momenta += E[n:, n:].T @ (left @ (states.modal @ states.W @ W))
        first = Factorization(E[:n, :n]).solve(momenta, transposed=True)
        back = np.argsort(order)
        return np.vstack([q, right @ (states.V @ A @ V)])[back], np.vstack([first, y])[back]


def prepare_sparse(
    model: NamedSystem,
    Wi: Weight,
    Wo: Weight,
    solver: str,
    alpha: float | None,
    goal: Goal,
    executor: Executor | None,
    run: Run,
) -> Problem | None:
    """Return the problem on a surrogate for the model, or None if the dense way is better."""
    system, n = model.system, model.n
    optional = solver == "auto" and not model.large
    if solver in ("dense", "slicot") or n == 0:
        return None
    if optional and (alpha is not None or not _is_worth_projecting(system, goal, Wi.discrete)):
        return None
    if isinstance(system, SparseSystem):
        model = replace(model, system=recognize_structure(system))
    pencil = model.pencil(Wi.discrete)
    static = not (pencil.B.any() and pencil.all_outputs.any())
    if static and n <= _LARGE:
        return None
    if alpha is not None:
        raise ValueError("alpha needs solver='dense': sparse solves do not see every slow pole")
    check_size(model, pencil.n, goal)
    if not optional:
        check_channels(model, Wi, Wo)
    if static:
        gain = replace(model, system=System.static(system.D, Wi.discrete), response=None)
        return replace(prepare_dense(gain, Wi, Wo, solver, None), uncertainty=0.0)
    if optional:  # the model is known to be stable, so no hidden part can do harm
        visible = Visible(model, np.ones(n, bool), np.ones(n, bool))
    else:
        visible = remove_hidden_parts(model, Wi.discrete, limit=_LARGE // pencil.degree)
    if not visible.unknowns.all():
        is_small = not visible.model.large and visible.model.n <= _LARGE
        if visible.model.n == 0 or (is_small and solver == "auto"):
            return factor_visible(visible, Wi, Wo, solver, None)
        pencil = visible.model.pencil(Wi.discrete)
    check_damping(visible.model)
    try:
        return _project(model.source, visible, pencil, Wi, Wo, goal, optional, executor, run)
    except Breakdown:
        if optional:
            return None
        raise


def _project(
    source: Any,
    visible: Visible,
    pencil: SparsePencil,
    Wi: Weight,
    Wo: Weight,
    goal: Goal,
    optional: bool,
    executor: Executor | None,
    run: Run,
) -> Problem | None:
    model = visible.model
    rewritten = rewrite_driven_penalties(pencil)
    algebraic = model.algebraic or rewritten is not None
    pencil, left, right = equilibrate(rewritten or pencil, algebraic)
    band = largest(np.r_[Wi.poles, Wo.poles])
    space = Space(pencil, algebraic, band)
    n = pencil.n
    name = model.name
    if space.finite and space.finite.improper:  # before the long work
        check_slope(space.finite.slope, space.finite.steeper, Wi, Wo, name)
    affordable = min(_VECTORS // pencil.degree, int(_BASIS_BYTES / 8 / n))
    limit = max(affordable, VECTORS_PER_STATE * goal.order)
    growth = Growth(space, Wi, Wo, goal, _UNASKED if optional else _ACCURACY, name)
    found = growth.run(n // 4 if optional else limit, executor, run)
    check_kept_poles(found, goal, name)
    parts = found.visible
    slope = found.projection.states.slope
    curvature = found.projection.states.curvature
    Wi, Wo = check_relative_weights(Wi, Wo, _include_slope(parts, slope, Wi, Wo), name)
    small, repair = stabilize(parts.stable, Wi, Wo)
    if optional and (repair or parts.rest.n or not (growth.converged or run.expired)):
        return None
    hidden = check_dropped_poles(found.parts.rest, parts.rest, name, structure=pencil.degree == 2)
    warnings = [*_describe_undecided(found, name), *visible.warnings, *hidden]
    if slope.any():
        check_slope(slope, False, Wi, Wo, name)
        small = add_derivative(small, slope, Wi, Wo)
    if curvature.any():
        check_curvature(curvature, Wi, Wo, name)
        small = add_curvature(small, curvature, Wi, Wo)
    # On a mesh, an accelerometer's gain is huge far above the band, whether it ends there or not.
    accelerometers = pencil.Ca is not None
    # So is a velocity's, if reduced integration has left motions without mass in a shell.
    artificial = pencil.degree == 2 and pencil.terms[2].diagonal().all()
    if slope.any() and not (accelerometers or artificial):
        warnings.append(
            f"{name} is improper: its gain grows without end at high frequency, and the result "
            "follows that only where the weights look; do not use it on faster signals"
        )
    if accelerometers:
        warnings += check_passband(small, Wi, Wo, name)
    warnings += check_printed_digits(space, found.projection, Wi, Wo, name)
    warnings += check_modal_damping(space, found.projection)
    Q = None if repair or algebraic else space.Q
    # A sure last round has compared the projection with fresh solves, as the cross-check would.
    confirmed = growth.sure and Q is not None and not found.parts.rest.n
    original = SparseOriginal(
        source,
        visible,
        pencil,
        growth.prober.visited,
        left,
        right,
        Q,
        found,
        parts,
        1 if confirmed else 3,
        growth.lanczos or (Lanczos(space, band or pencil.typical_rate) if pencil.zeta else None),
    )
    plainly = small.n < n and not (
        found.projection.by_modes or model.implicit or found.parts.rest.n
    )
    plainly = plainly and not algebraic
    return Problem(
        small, Wi, Wo, parts.rest, as_system(small + parts.rest), original, name,
        dropped=visible.dropped + parts.hidden, warnings=tuple(warnings),
        large=pencil if plainly else None, local=small.n < model.n,
        uncertainty=growth.change + repair, vague_feedthrough=accelerometers,
    )  # fmt: skip


def _include_slope(parts: Split, slope: Array, Wi: Weight, Wo: Weight) -> Schur:
    whole = parts.stable + parts.rest
    return add_derivative(whole, slope, Wi, Wo) if is_relative(Wi, Wo) and slope.any() else whole


def _is_worth_projecting(system: System | SparseSystem, goal: Goal, discrete: bool) -> bool:
    """Whether a dense model is large, sparse and sure to have no unstable part."""
    if not isinstance(system, System):
        return False
    n = system.n
    if n < max(_LARGE, 20 * goal.order) or np.count_nonzero(system.A) > _ENTRIES_PER_ROW * n:
        return False
    return is_provably_stable(sp.csc_array(system.A), discrete)


def _describe_undecided(found: Sorted, name: str) -> Iterator[str]:
    if len(found.undecided):
        yield (
            f"{name} has {describe_poles(found.undecided)} that rounding errors could put on "
            "either side of the stability boundary, and such poles are kept; give a structure as "
            "control_fwmor.second_order, which makes its rigid modes exact"
        )
    if len(found.unconfirmed):
        yield (
            f"the sparse solves ended with signs that {name} has {len(found.unconfirmed)} more "
            "unstable poles than were kept, so the result is doubtful; allow more time, or use "
            "solver='dense', which sees all poles"
        )
