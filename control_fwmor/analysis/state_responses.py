"""How the states of a model respond to its inputs, and how its outputs respond to its states.

Both are given in a few coordinates, which are lifted to the user's states only at the end.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg as la

from ..inputs.convert import NamedSystem
from ..inputs.second_order import pair_states, recognize_structure
from ..inputs.sparse_system import SparseSystem
from ..large.growth import Goal, Growth
from ..linalg.base import Array, largest
from ..linalg.triangular import solve_shifted
from ..lti.schur import Schur, factor_with_basis
from ..lti.system import System
from ..lti.weights import Weight
from ..runtime import Run, warn
from ..sparse.fixed import find_fixed_unknowns
from ..sparse.projection import Space
from ..sparse.scaling import equilibrate

_WHOLE = 500  # unknowns up to which a sparse model is not projected
_VECTORS = 600  # of a projection, at most
_ACCURACY = 1e-4  # in errors of the reduced model; states converge only as the root of that
_MIRRORED = 8  # further factorizations, for a side that has no weight


class States(Protocol):
    """Responses are shaped (coordinate, channel, point)."""

    @property
    def model(self) -> Schur:
        """Has the poles of both responses."""

    def respond(self, points: Array) -> Array: ...

    def observe(self, points: Array) -> Array:
        """Return the transposed map from an initial state to the outputs."""

    def lift(self, X: Array) -> Array:
        """Map columns of the coordinates of `respond` to the user's states."""

    def lift_dual(self, Y: Array) -> Array:
        """Do the same for those of `observe`."""

    def measure_size(self, X: Array) -> float:
        """Return the norm of the lifted columns. For a structure, only the positions count."""


class DenseStates:
    def __init__(self, system: System) -> None:
        self.model, self._basis = factor_with_basis(system)

    def respond(self, points: Array) -> Array:
        return solve_shifted(self.model.A, points, self.model.B[:, :, None])

    def observe(self, points: Array) -> Array:
        return solve_shifted(self.model.A, points, self.model.C.T[:, :, None], transposed=True)

    def lift(self, X: Array) -> Array:
        return np.asarray(self._basis.V @ X)

    def lift_dual(self, Y: Array) -> Array:
        return np.asarray(self._basis.W @ Y)

    def measure_size(self, X: Array) -> float:
        return float(la.norm(self.lift(X)))


class SparseStates:
    """The responses come from a projection, which grows as it does for a reduction.

    A structure that starts from the positions q0 and the velocities v0 has the output

        C q0 / s + y' (M v0 - K q0 / s) - Ca v0,    with    Z(s)' y = (C + s Cv + s^2 Ca)'.

    That form holds for any damping, and so for `zeta` too.
    """

    def __init__(self, given: NamedSystem, reduced: Schur, Wi: Weight, Wo: Weight) -> None:
        assert isinstance(given.system, SparseSystem)
        system = recognize_structure(given.system)
        is_paired = system is not given.system
        self._order = np.argsort(pair_states(given.system).order) if is_paired else slice(None)
        self._free = free = ~find_fixed_unknowns(system._pencil())
        system = system if free.all() else system._restrict(free, free)
        pencil = NamedSystem(given.name, system, given.dt, None).pencil(given.dt)
        self._pencil, _, self._scale = equilibrate(pencil, system._algebraic)
        band = largest(np.r_[Wi.poles, Wo.poles])
        self._space = Space(self._pencil, system._algebraic, band)
        if pencil.n <= _WHOLE:
            self._space.extend(np.eye(pencil.n))
        else:
            self._grow(reduced, Wi, Wo, given.name)
        self._projection = self._space.project()
        self.model = self._projection.model
        self._size = self._space.size

    def _grow(self, reduced: Schur, Wi: Weight, Wo: Weight, name: str) -> None:
        space = self._space
        goal = Goal(reduced.n, dc=True, measures_only=True)
        growth = Growth(space, Wi, Wo, goal, _ACCURACY, name)
        with Run("state_maps") as run:
            growth.run(max(_VECTORS // self._pencil.degree, 4 * reduced.n), None, run)
        if not growth.converged:
            warn(
                f"state_maps: the sparse model {name} was not resolved at all frequencies, so the "
                "maps are doubtful; give the band that matters as Wi"
            )

        # Without a weight, a map depends on the model only at the mirrored poles of the reduction.
        poles = reduced.poles[reduced.poles.imag >= 0]
        poles = poles[np.argsort(abs(poles))][:: 1 + (len(poles) - 1) // _MIRRORED]
        shifts = 1 / poles[abs(poles) > 1e-8].conj() if reduced.discrete else -poles.conj()
        sides = [
            side for side, W in ((space.model, Wi), (space.model.dual(), Wo)) if not len(W.poles)
        ]
        for shift in map(space.model.avoid_pole, shifts if len(sides) == 1 else ()):
            solved = sides[0].solve(shift, sides[0].forcing(shift))
            solved = np.hstack([solved.real, solved.imag])
            space.extend(solved / (largest(solved) * len(solved) ** 0.5 or 1))

    def respond(self, points: Array) -> Array:
        x = self._projection.coordinates(points)[0]
        if self._pencil.degree == 1:
            return x
        moving = x - self._projection.states.right[:, :, None]  # what has no mass jumps
        return np.concatenate([x, points * moving])

    def observe(self, points: Array) -> Array:
        y = self._projection.coordinates(points)[1]
        if self._pencil.degree == 1:
            return y
        direct = np.eye(y.shape[1])[:, :, None] * np.ones(len(points))
        return np.concatenate([y / points, y, direct / points, direct])

    def lift(self, X: Array) -> Array:
        parts = np.split(X, self._pencil.degree)
        return self._embed([self._scale[:, None] * (self._space.basis(False) @ x) for x in parts])

    def lift_dual(self, Y: Array) -> Array:
        pencil, basis = self._pencil, self._space.basis(True)
        if pencil.degree == 1:
            parts = [pencil.terms[1].T @ (basis @ Y)]
        else:
            K, _, M = pencil.terms
            ends = np.cumsum([self._size, self._size, len(pencil.C)])
            integral, y, of_step, of_impulse = np.split(Y, ends)
            velocities = M.T @ (basis @ y) - (0 if pencil.Ca is None else pencil.Ca.T @ of_impulse)
            parts = [pencil.C.T @ of_step - K.T @ (basis @ integral), velocities]
        return self._embed([part / self._scale[:, None] for part in parts])

    def measure_size(self, X: Array) -> float:
        return float(la.norm(self._root @ X[: self._size]))

    @cached_property
    def _root(self) -> Array:
        return np.asarray(np.linalg.qr(self._scale[:, None] * self._space.basis(False), mode="r"))

    def _embed(self, parts: list[Array]) -> Array:
        """Put back the fixed unknowns, and the user's order of the states."""
        whole = np.zeros((len(parts), len(self._free), parts[0].shape[1]))
        whole[:, self._free] = parts
        return whole.reshape(-1, whole.shape[2])[self._order]
