"""The descent of the peak error: a soft maximum over the nodes, made sharper in stages.

The best C has no closed form here, so a step moves it too. But when the poles move, C follows them
by least squares, which keeps the steps as long as those of the H2 descent. The objective is

    log ||error||_p + weight * log (1 + ||gain / limit||_q^q)^(1/q),

with both norms taken over all singular values at all nodes, as in `softmax.py`.

Passivity is no penalty. Each step stays behind the planes where the model is nearly active, as in
sequential quadratic programming, and each trial is then moved to the nearest passive model.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la

from ...linalg.base import Array
from ...linalg.triangular import real_product, solve_shifted
from ...runtime import Run
from ..marquardt import QuadraticModel
from ..nearest_point import find_nearest_point
from ..softmax import Entries, Term, differentiate_peak
from .constrained import ConstrainedFit
from .constraints import Constraints, Planes
from .coordinates import Coordinates
from .descent import Descent
from .fit import Model
from .input_normal import InputNormal
from .quadrature import ROUGH, Grid
from .settings import SETTINGS
from .span import compute_signals
from .two_sided import make_coordinates

_ROUGH_NORMS, _FINE_NORMS = (16, 128), (400, 2048)  # p, stage by stage
_STAGE_TOL = 0.05  # over p; a soft maximum is no closer than that to the peak anyway
_ERROR = Term(0, "peak")
_GAIN = Term(1, "peak", weight=3.0, level=1.0)
_SHARPER = 4  # q over p, so that the penalty costs little below the limit
_TOUCHES = 0.97  # share of that limit from which it holds the model back
_SHAPES = 1e-5  # share of a soft maximum from which a node shapes the step
_NEARLY_ACTIVE = 0.8  # share of a hard limit from which a step must watch it
_NO_RULE = np.zeros(0)  # a peak needs no quadrature weights


class JointCoordinates:
    """Those of the poles and the input directions, and then a change of C, which has no bounds.

    `units` maps the second kind to the orthonormal coordinates of C. x' `effect` x is the mean
    squared change that a step x of the first kind makes, over the square of the peak error.
    """

    def __init__(self, of_form: Coordinates, units: Array, effect: Array) -> None:
        self.of_form = of_form
        self.units = units
        self.effect = effect
        # A step x keeps the model passive to first order if normals @ x <= distances.
        self.normals = np.zeros((0, len(of_form.lower) + len(units)))
        self.distances = np.zeros(0)
        endless = np.full(len(units), np.inf)
        self.lower = np.r_[of_form.lower, -endless]
        self.upper = np.r_[of_form.upper, endless]


class PeakFit(ConstrainedFit):
    """The model with this form that is nearest to `like`, or without one, to the target.

    `error` is the exponential of the soft objective, and `peak` that of the hard one. The gain is
    held by a penalty in both, and exactly only in `certified`.
    """

    def __init__(
        self,
        form: InputNormal,
        grid: Grid,
        constraints: Constraints,
        p_norm: float,
        like: Model | None,
        hints: Sequence[Planes] = (),
    ) -> None:
        if like is None:
            super().__init__(form, grid, constraints, exact=False)
        else:
            unlimited = replace(constraints, limit=np.inf)
            super().__init__(form, _aim_at(grid, like), unlimited, False, hints)
        self._fault = self.excess if constraints.others else 0.0
        self.grid = grid
        self.samples = grid.samples
        self._limited = constraints
        model = grid.samples.apply_left(real_product(self.coefficients, self.signals))
        self.residual = grid.samples.target - model
        self._maps = {_ERROR: -self.residual.transpose(2, 0, 1)}
        if constraints.limit < np.inf:
            self._omega = constraints.choose_frequencies(grid.samples.s.imag, form.poles)
            self._unweighted = constraints.compute_signals(form.A, form.B, self._omega)
            response = constraints.response(self.coefficients, self._unweighted)
            self._maps[_GAIN] = response / constraints.limit
        self.set_p_norm(p_norm)

    def set_p_norm(self, p_norm: float) -> None:
        self._p_norms = {_ERROR: p_norm, _GAIN: _SHARPER * p_norm}
        self._shares = {}
        self.held_by = tuple(name for name in self.held_by if name != "gain")
        soft = hard = 0.0
        for term, T in self._maps.items():
            members = term.find_members(T, _NO_RULE, self._p_norms[term])
            value, self._shares[term] = term.evaluate(members, self._p_norms[term])
            soft += value
            hard += term.evaluate_hard(members)
            if term is _GAIN and members.max() > _TOUCHES**2:
                self.held_by += ("gain",)
        self.error = float(np.exp(soft)) * (1 + self._fault)
        self.peak = float(np.exp(hard)) * (1 + self._fault)

    @cached_property
    def certified(self) -> Array:
        """The nearest coefficients whose gain is truly within the limit."""
        grid = _aim_at(self.grid, self.model)
        return ConstrainedFit(self.form, grid, self._limited, exact=True).certified

    def linearize(self, coords: Coordinates) -> tuple[JointCoordinates, QuadraticModel]:
        jacobian = self.differentiate(coords)
        Y = jacobian.Y
        unit = self.peak * np.sqrt(len(self.grid.samples.s))
        effect = np.zeros((0, 0))
        if len(Y):
            effect = self.form_hessian(coords) / unit**2
        unpinned = np.eye(self.coefficients.size) - self.pins.T @ self.pins
        joint = JointCoordinates(coords, unpinned * unit, effect)

        # As the form moves, C undoes what it can of that, and keeps the pinned gains.
        spanned = jacobian.project()
        follow = self.pins.T @ (self.pins @ spanned - self.differentiate_pins(coords)) - spanned
        shifts = np.hstack([follow, joint.units])
        entries, mix = self._list_entries(coords, shifts)
        for planes in self._list_near_planes():
            _, normals, distances = self._make_cut(planes, self.coefficients)
            normals = normals @ shifts
            if len(Y):
                moves = planes.differentiate_in_form(self.form, self.coefficients, coords)
                normals[:, : len(coords.lower)] += moves
            joint.normals = np.vstack([joint.normals, normals])
            joint.distances = np.r_[joint.distances, distances.clip(0)]

        H, g = np.zeros((mix.shape[1],) * 2), np.zeros(mix.shape[1])
        for term, T in self._maps.items():
            shares = self._shares[term]
            near = np.flatnonzero(shares.max(axis=1) > _SHAPES)
            if not len(near):
                continue
            factors = self._factor_gain(near) if term is _GAIN else self._factor_error(Y, near)
            left, right = (one.transpose(2, 0, 1) for one in factors)
            hessian, gradient = differentiate_peak(
                T[near], left, right, shares[near], self._p_norms[term], entries, mix
            )
            H = H + term.weight * hessian
            g = g - term.weight * gradient
        return joint, QuadraticModel(H, g)

    def _list_near_planes(self) -> list[Planes]:
        """Return those of the hard constraints, wherever the model is near their limit."""
        found = [planes for planes in self.active_planes if planes.condition is not self._limited]
        for one in self._limited.others:
            nodes = one.choose_frequencies(self.grid.samples.s.imag, self.form.poles)
            omega = np.r_[self._peaks.get(one, []), nodes]
            watch = one.watch(self.form, omega)
            heights, u, v, value, _ = one.find_directions(self.coefficients, watch)
            k, j = np.nonzero(heights > _NEARLY_ACTIVE)
            if len(k):
                found.append(Planes(one, omega[k], u[k, j], v[k, j], np.full(len(k), value)))
        return found

    def _list_entries(self, coords: Coordinates, shifts: Array) -> tuple[Entries, Array]:
        """Return the entries of [A B 0; C 0 D] that move, and how far for each coordinate.

        Column k of `shifts` is the change of C, in its orthonormal coordinates, for coordinate k.
        """
        r, m = self.form.B.shape
        p, count = self.coefficients.shape
        moves = np.zeros((r + p, r + 2 * m), bool)
        moves[range(r), range(r)] = moves[coords.rows, coords.columns] = True
        moves[:r, r : r + m] = m > 1
        of_form = np.count_nonzero(moves)
        moves[r:, :r] = True
        moves[r:, r + m :] = count > r
        rows, columns = np.nonzero(moves)

        mix = np.zeros((len(rows), shifts.shape[1]))
        if r:
            units = np.zeros((of_form, r, r + m))
            units[range(of_form), rows[:of_form], columns[:of_form]] = 1
            mix[:of_form, : len(coords.lower)] = coords.pull_back(units[:, :, :r], units[:, :, r:])
        mix[of_form:] = self.from_orthonormal(shifts.T).reshape(shifts.shape[1], -1).T
        return Entries(rows, columns), mix

    def _factor_error(self, Y: Array, near: Array) -> tuple[Array, Array]:
        """Return the left and the right factor with which those entries change the error."""
        samples = self.grid.samples
        r = self.form.order
        if samples.left is None:
            left = np.eye(len(self.residual))[:, :, None] * np.ones(len(near))
        else:
            left = samples.left[..., near]
        signals = self.signals[..., near]
        return (
            np.concatenate([Y[..., near].transpose(1, 0, 2), left], axis=1),
            np.concatenate([signals[:r], samples.right[..., near], signals[r:]]),
        )

    def _factor_gain(self, near: Array) -> tuple[Array, Array]:
        """Return the same for the model's own response over its limit."""
        constraints = self._limited
        A = self.form.A
        s = 1j * self._omega[near]
        out = constraints.out / constraints.limit
        C = out @ self.coefficients[:, : len(A)]
        Y = solve_shifted(A, s, C.T[:, :, None], transposed=True)
        drive = constraints.into[:, :, None] * (1 - s * constraints.discrete)
        signals = self._unweighted[..., near]
        return (
            np.concatenate([Y.transpose(1, 0, 2), out[:, :, None] * np.ones(len(s))], axis=1),
            np.concatenate([signals[: len(A)], drive, signals[len(A) :]]),
        )


def _aim_at(grid: Grid, like: Model) -> Grid:
    """Return the grid with the response of a model as its target."""
    response = real_product(like.coefficients, compute_signals(like.form, grid.samples))
    return replace(grid, samples=replace(grid.samples, target=grid.samples.apply_left(response)))


class PeakDescent(Descent):
    fit: PeakFit
    converges_steadily = False
    settled = 1e-3

    @cached_property
    def _p_norms(self) -> tuple[int, ...]:
        """Those of the stages that are left. `advance` drops each as it ends."""
        return _ROUGH_NORMS if self._accuracy == ROUGH else _FINE_NORMS

    @property
    def error(self) -> float:
        return self.fit.peak

    @property
    def finished(self) -> bool:
        return self.error <= self._floor

    def advance(self, steps: int, tol: float, run: Run) -> Self:
        for _ in range(steps):
            has_ended = self.remaining <= max(tol, _STAGE_TOL / self._p_norms[0])
            if has_ended and len(self._p_norms) > 1:
                self._p_norms = self._p_norms[1:]
                self.remaining = np.inf
                self.fit.set_p_norm(self._p_norms[0])
            super().advance(1, max(tol, _STAGE_TOL / self._p_norms[0]), run)
        return self

    def linearize(self) -> tuple[JointCoordinates, QuadraticModel]:
        return self.fit.linearize(make_coordinates(self.form, self.bounds))

    def fit_after(self, coords: JointCoordinates, step: Array) -> PeakFit:
        fit = self.fit
        count = len(coords.of_form.lower)
        change = fit.from_orthonormal(coords.units @ step[count:])
        form = coords.of_form.move(step[:count]) if count else self.form
        return self._make_fit(form, fit.grid, Model(self.form, fit.coefficients + change))

    def _solve_step(
        self, coords: JointCoordinates, H: Array, g: Array, damping: float
    ) -> Array | None:
        step = super()._solve_step(coords, H, g, damping)
        if step is None or np.all(coords.normals @ step <= coords.distances):
            return step

        # With H + damping I = L L', the best step is the allowed one that is nearest in L' x.
        L, failed = la.lapack.dpotrf(H + np.diag(damping + 1e-15 * H.diagonal()), lower=1)
        if failed:
            return None
        free = la.cho_solve((L, True), g)
        eye = np.eye(len(g))
        normals = np.vstack([coords.normals, eye, -eye])
        distances = np.r_[coords.distances, coords.upper, -coords.lower] - normals @ free
        bounded = np.isfinite(distances)
        mapped = la.solve_triangular(L, normals[bounded].T, lower=True).T
        if not (nearest := find_nearest_point(mapped, distances[bounded])):
            return None
        step = free + la.solve_triangular(L.T, nearest[0])
        return np.asarray(step.clip(coords.lower, coords.upper))

    def _add_damping(self, coords: JointCoordinates, H: Array, damping: float) -> Array:
        count = len(coords.effect)
        damped = H.copy()
        damped[:count, :count] += SETTINGS.damping_by_effect * damping * coords.effect
        return damped

    def _make_fit(self, form: InputNormal, grid: Grid, like: Model | None = None) -> PeakFit:
        assert self.bounds.constraints is not None
        return PeakFit(form, grid, self.bounds.constraints, self._p_norms[0], like, self._hints)
