"""A growing Galerkin projection of a sparse model, and how far its solves are from exact.

For Z(s) x = B u and an orthonormal basis Q, the projected model is

    Q'Z(s) Q z = Q'B u,    y = C Q z.

It matches the response at each shift whose solves Q spans, and its derivative too if Q also spans
those of the dual (rational Krylov interpolation; Grimme, 1997). The residuals B - Z(s) Q z show
where it is still wrong. They are measured through a random sketch, at no cost in n.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..linalg.base import EPS, TINY, Array, largest
from ..linalg.triangular import real_product, solve_shifted, solve_shifted_in_place
from ..lti.schur import Schur, factor, factor_with_basis
from ..lti.system import System
from .descriptor import FinitePart
from .diffusion import has_slow_modes, has_spread_rates, realize_by_modes
from .lu import is_symmetric, sum_magnitudes
from .pencil import SparsePencil
from .quadratic import Ports, Realization, realize_structure

_SKETCH = 96  # rows of the random map through which residuals are measured
_NEW = 1e-11  # share of a unit vector that must lie outside the space
_MASSLESS = 1e-11  # mass, in scaled states, of a direction that has no finite mode in it
_DUST = 1e-10  # share of the fastest rate below which poles may be scattered integrators
_DIRECTIONS = 3  # inputs or outputs along which one solves at a time
_FAINT = 1e-4  # share of a residual that a round of solves leaves for a later one
_ROOM = 64  # columns that the basis gets at a time


@dataclass(frozen=True, eq=False)
class Projection:
    """A small model in Schur form, plus s `slope`. `states` ties it to the basis of its `Space`."""

    model: Schur
    states: Realization
    by_modes: bool  # whether its slow modes have been judged already, and its integrators are exact

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Return those of the solves at `points` and of the dual's, as (coordinate, channel,
        point).
        """
        small, states = self.model, self.states
        x = solve_shifted(small.A, points, small.B[:, :, None])
        y = solve_shifted(small.A, points, small.C.T[:, :, None], transposed=True)
        left = sum(one[:, :, None] * points**k for k, one in enumerate(states.left))
        return real_product(states.V, x) + states.right[:, :, None], real_product(
            states.W, y
        ) + left

    def modes(self, poles: Array) -> tuple[Array, Array]:
        """Return the coordinates of the right and the left eigenvectors, by inverse iteration."""
        small = self.model
        shifts = poles + 1e-14 * (abs(poles) + 1e-3 * largest(small.A)) + 1e-100
        X, Y = np.ones((2, small.n, len(poles)), complex)
        for _ in range(2):
            X = solve_shifted_in_place(small.A, shifts, X)
            Y = solve_shifted(small.A, shifts, Y, transposed=True)
            X, Y = X / abs(X).max(axis=0), Y / abs(Y).max(axis=0)
        return real_product(self.states.V, X), real_product(self.states.W, Y)


class Space:
    """One orthonormal basis Q for right and left vectors, so that dissipation is preserved.

    Of an `algebraic` model of first order, the finite part is projected.
    """

    def __init__(self, model: SparsePencil, algebraic: bool, band: float) -> None:
        """`band` is the highest frequency that is known to matter."""
        finite = FinitePart(model, band) if algebraic and model.degree == 1 else None
        self.finite = finite
        self.model = finite.proper if finite else model
        self.size = 0
        self.anchor = finite.anchor if finite else None
        self.massless = algebraic and model.degree == 2
        self._stores = [np.zeros((model.n, 0), order="F") for _ in range(3 if finite else 1)]
        self._terms = [np.zeros((0, 0)) for _ in model.terms]
        self._symmetric = [finite is None and is_symmetric(term) for term in model.terms]
        self._spread = has_spread_rates(model)
        self._sketches = np.zeros((2, len(model.terms), _SKETCH, 0))  # of Z Q and Z'Q, by term
        self._moving = (
            sum_magnitudes(model.terms[1], 0) + sum_magnitudes(model.terms[1], 1) > 0
            if finite
            else None
        )
        rng = np.random.default_rng(0)
        signs = rng.standard_normal(model.n)
        rows = rng.integers(_SKETCH, size=model.n)
        self._sketch = sp.csc_array((signs, (rows, np.arange(model.n))), shape=(_SKETCH, model.n))

    @property
    def Q(self) -> Array:
        return self._stores[0][:, : self.size]

    def basis(self, left: bool) -> Array:
        """Return Q, or its part in the finite modes of the model or of the dual."""
        return self._stores[1 + left][:, : self.size] if self.finite else self.Q

    @property
    def full(self) -> bool:
        return self.size == self.model.n

    @property
    def symmetric(self) -> bool:
        """Whether the poles of a projection interlace those of the model."""
        return all(self._symmetric)

    def borrow(self) -> Self:
        """Return a copy that can be extended without changing this space.

        All copies share the memory of the basis, so extend only one at a time.
        """
        other = copy(self)
        other._terms = list(self._terms)
        return other

    def extend(self, X: Array) -> Array:
        """Add the span of X, whose columns are no longer than 1. Returns the new columns."""
        Q = self.Q
        X = X if self._moving is None else X * self._moving[:, None]
        for threshold in (_NEW, 0.5):
            X = X - Q @ (Q.T @ X)
            X, R = la.qr(X, mode="economic", overwrite_a=True, check_finite=False)
            U, strengths, _ = la.svd(R) if R.size else (R, np.zeros(0), R)
            X = X @ U[:, strengths > threshold]
            if not X.size:
                return X
        right, left = (
            self.finite.keep_finite_part(X, side) if self.finite else X for side in (False, True)
        )
        V = self.basis(False)
        W = self.basis(True)
        sketches = []
        for k, (term, symmetric) in enumerate(zip(self.model.terms, self._symmetric, strict=True)):
            TX = term @ right
            XT = TX if symmetric else term.T @ left
            above = W.T @ TX
            corner = left.T @ TX
            below = above.T if symmetric else XT.T @ V
            corner = (corner + corner.T) / 2 if symmetric else corner
            self._terms[k] = np.block([[self._terms[k], above], [below, corner]])
            sketches.append([self._sketch @ TX, self._sketch @ XT])
        self._sketches = np.concatenate([self._sketches, np.swapaxes(sketches, 0, 1)], axis=3)
        pairs = zip(self._stores, (X, right, left), strict=False)
        self._stores = [_append_columns(store, self.size, new) for store, new in pairs]
        self.size += X.shape[1]
        return X

    def extend_by_solves(self, shift: complex, forces: Array, count: int) -> None:
        """Add the Krylov space of Z(shift)^-1 M that begins with Z(shift)^-1 forces.

        It takes at least two steps, and goes on until it has added `count` vectors.
        """
        model = self.model
        forces = _find_real_span(forces)
        wanted = self.size + count
        shift = model.avoid_pole(shift)
        steps = 0
        while forces.size and (steps < 2 or self.size < wanted):
            solved = model.solve(shift, forces)
            solved = np.hstack([solved.real, solved.imag]) if shift.imag else solved
            new = self.extend(solved / (np.linalg.norm(solved, axis=0) + TINY))
            forces = model.mass(new[:, : forces.shape[1]])
            steps = steps + 1

    def expand(self, Z: Array, left: bool = False) -> Array:
        """Return the large vectors that have the complex coordinates Z."""
        return real_product(self.basis(left)[:, : len(Z)], Z)

    def project(self) -> Projection:
        model, Q = self.model, self.Q
        if model.degree == 2:
            found = realize_structure(model, self._terms, Q.__matmul__, Ports.of(model, Q))
            by_modes = True
        else:
            B, C = self.basis(True).T @ model.B, model.C @ self.basis(False)
            modal = self._realize_diffusion(B, C)
            found = modal or self._invert_mass(B, C)
            by_modes = modal is not None
        small, basis = factor_with_basis(found.system)
        dust = abs(small.poles - small.discrete) < _DUST * model.rate
        if not by_modes and dust.sum() > 1 and model.has_integrator:
            # The inverse of A, which serves slow poles, is all noise beside a chain of integrators.
            small, basis = factor_with_basis(found.system, stiff=False)
        states = found._replace(V=found.V @ basis.V, W=found.W @ basis.W)
        return Projection(small, states, by_modes)

    def _realize_diffusion(self, B: Array, C: Array) -> Realization | None:
        """Return the modes of a symmetric first-order model, if inverting E would spoil them."""
        model = self.model
        if not (self.symmetric and self.size) or model.discrete:
            return None
        if not (self._spread or has_slow_modes(model, *self._terms)):
            return None
        return realize_by_modes(model, self._terms, self.Q.__matmul__, B, C)

    def _invert_mass(self, B: Array, C: Array) -> Realization:
        minus_A, E = self._terms
        D = self.model.D
        if self.finite and self.size:
            U, masses, Vt = la.svd(E)
            roots = np.sqrt(masses[masses > _MASSLESS])
            V, W = Vt[: len(roots)].T / roots, U[:, : len(roots)] / roots
        else:
            V = np.eye(len(E))
            W = np.linalg.inv(E).T
        system = System(-W.T @ minus_A @ V, W.T @ B, C @ V, D, self.model.discrete)
        slope = self.finite.slope if self.finite else 0 * D
        if self.anchor:
            point, exact = self.anchor
            gap = exact - point * slope - factor(system).response(np.array([point]))[0]
            rise = (slope != 0) * gap.imag / point.imag
            system = system.with_feedthrough(D + (gap - point * rise).real)
            slope = slope + rise
        return Realization(system, V, W, 0 * B, (), slope, 0 * slope)

    def residuals(self, projection: Projection, points: Array) -> list[Array]:
        """Return sketches of B - Z(s) Q x(s) and of its dual, shaped (point, row, channel)."""
        found = []
        sides = (self.model, self.model.dual())
        for side, terms, X in zip(
            sides, self._sketches, projection.coordinates(points), strict=True
        ):
            residual: Any = sum(
                (self._sketch @ B)[:, :, None] * (points + 0j) ** k for k, B in side.inputs_by_power
            )
            for term, Z in zip(terms, _by_term(projection, X, points), strict=False):
                residual -= real_product(term[:, : len(X)], Z)
            found.append(residual.transpose(2, 0, 1))
        return found

    def form_large_residuals(
        self, projection: Projection, point: complex, inputs: Array, outputs: Array
    ) -> Array:
        """Return the columns of B - Z(s) Q x(s) along `inputs`, and then of its dual along
        `outputs`.
        """
        found = []
        sides = (self.model, self.model.dual())
        points = np.array([point])
        coordinates = projection.coordinates(points)
        for side, X, directions in zip(sides, coordinates, (inputs, outputs), strict=True):
            residual = side.forcing(point) @ directions + 0j
            for term, Z in zip(side.terms, _by_term(projection, X, points), strict=False):
                residual -= term @ self.expand(Z[:, :, 0] @ directions)
            found.append(residual)
        return np.hstack(found)

    def evaluate(self, projection: Projection, points: Array) -> Array:
        """Return the response of a structure as C x + y'(B - Z(s) x), shaped (point, output,
        input).

        That is right to second order in the errors of x and y, so it also checks `projection`.
        Modal damping goes without the correction. It is defined by the projection's own modes, and
        its residual is all rounding errors where some motions have next to no mass.
        """
        x, y = projection.coordinates(points)
        ports = Ports.of(self.model, self.Q[:, : len(x)])
        seen: Any = sum(points**k * real_product(C, x) for k, C in enumerate(ports[1:]))
        values = seen.transpose(2, 0, 1) + self.model.D
        if self.model.zeta is not None:
            return np.asarray(values)
        missed = ports.B[:, :, None] + 0j * points
        for term, Z in zip(self._terms, _by_term(projection, x, points), strict=True):
            missed -= real_product(term[: len(x), : len(x)], Z)
        return np.asarray(values + y.T @ missed.transpose(2, 0, 1))

    def estimate_noise(self, projection: Projection, points: Array) -> Array:
        """Return the likely change of the response if each entry of A, or of K, is rounded anew."""
        right, left = projection.coordinates(points)
        x, y = abs(self.expand(right)) ** 2, abs(self.expand(left, True)) ** 2
        spread = (self.model.terms[0].power(2) @ x.reshape(len(x), -1)).reshape(x.shape)
        return np.asarray(EPS * np.sqrt(y.T @ spread.transpose(2, 0, 1)))


def find_leading_directions(M: Array) -> Array:
    """Return the strongest few right singular vectors."""
    _, strengths, Vt = la.svd(np.nan_to_num(M), full_matrices=False)
    count = min(_DIRECTIONS, max(1, np.sum(strengths > 1e-12 * strengths[0])))
    return np.asarray(Vt[:count].conj().T)


def _by_term(projection: Projection, X: Array, points: Array) -> list[Array]:
    """Return what each term of Z(s) acts on. Modal damping acts through the mass matrix."""
    inertial = points**2 * X
    if projection.states.modal is not None:
        inertial = inertial + points * real_product(projection.states.modal, X)
    return [X, points * X, inertial]


def _find_real_span(X: Array) -> Array:
    """Return real columns that span the real and imaginary parts, up to a small remainder."""
    X = X / (np.linalg.norm(X, axis=0) + TINY)
    X = np.hstack([X.real, X.imag])
    squares, U = la.eigh(X.T @ X)
    return np.asarray(X @ U[:, squares > _FAINT**2 * squares[-1]])


def _append_columns(store: Array, used: int, X: Array) -> Array:
    """Put X after the first `used` columns. Room that is never written costs no memory."""
    end = used + X.shape[1]
    if end > store.shape[1]:
        store, old = np.empty((len(X), 2 * end + _ROOM), order="F"), store
        store[:, :used] = old[:, :used]
    store[:, used:end] = X
    return store
