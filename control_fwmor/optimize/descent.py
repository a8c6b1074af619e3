"""Levenberg-Marquardt descent on the poles and input directions, within bounds."""

import numpy as np
import scipy.linalg as la

from ..linalg.base import Array, Breakdown, largest
from ..runtime import Run
from .bounds import Bounds
from .capped import CappedFit
from .cascade import Cascade, Chart
from .fit import Fit
from .quadrature import ROUGH, Accuracy, Grid, Quadrature

_LONGEST = 3.0  # step, in the chart's units
_FIRST_DAMPING = 1e-2  # a start is rough, so its first steps are cautious
_LEAST_DAMPING = 1e-12  # keeps the normal equations definite
_BOLDER, _SHORTER = 30, 4  # divides the damping of a timid step; multiplies that of a long one
_FASTEST_RELIEF = 0.2  # least factor on the damping after a good step, in Nielsen's rule
_TRIALS = 40  # of one step, which span all useful dampings
_COARSE = 0.5  # share of the error for which a grid was made, below which it is made anew
_AT_BOUND = 1e-9  # distance, in the chart's units, at which a coordinate has reached its bound
_ROUNDING = 1e-13  # relative error below which there is nothing left to gain


class Descent:
    """One start on its way down. Every accepted step lowers the error on a resolving grid."""

    def __init__(
        self,
        quadrature: Quadrature,
        bounds: Bounds,
        cascade: Cascade,
        level: float,
        accuracy: Accuracy = ROUGH,
        near: Fit | None = None,
    ) -> None:
        """`level` is a guess at the error, and `near` a fit whose grid may serve."""
        self._quadrature, self.bounds, self._accuracy = quadrature, bounds, accuracy
        self._floor = _ROUNDING * quadrature.table.norm
        if near is not None and near.grid.resolves(cascade.poles):
            self.fit = self._fitted(cascade, near.grid)
        else:
            self.fit = self._fitted(cascade, quadrature.grid(cascade.poles, level, accuracy))
        self._keep_grid_fine()
        self._damping = _FIRST_DAMPING
        self.history: list[float] = []
        self.remaining = np.inf  # share of the squared error that the last step promised

    @property
    def error(self) -> float:
        return self.fit.error

    @property
    def cascade(self) -> Cascade:
        return self.fit.cascade

    def advance(self, steps: int, tol: float, run: Run) -> "Descent":
        """Take up to `steps` steps, while they promise more than `tol` of the squared error."""
        for _ in range(steps):
            if self.cascade.order == 0 or self.error <= self._floor:
                self.remaining = 0.0
            if self.remaining <= tol or run.expired:
                break
            self._step(tol)
            run.step(f"order {self.cascade.order}, error {self.error:.4g}")
        return self

    def _step(self, tol: float) -> None:
        chart = Chart(self.cascade, self.bounds, pair_at_bounds=len(self.history) % 2 == 1)
        H, g = (part / self.error**2 for part in self.fit.normal_equations(chart))
        growth, bolder = 2.0, True
        for _ in range(_TRIALS):
            step = _bounded_step(H, g, self._damping, chart)
            if step is None or largest(step) > _LONGEST:
                self._damping, bolder = _SHORTER * self._damping, False
                continue
            promised = float(2 * g @ step - step @ H @ step)
            if promised <= tol and bolder and self._damping > _LEAST_DAMPING:
                self._damping /= _BOLDER
                continue
            if 0 <= promised <= tol:
                self.remaining = promised
                return
            gained = self._try(chart, step) if promised > 0 else 0.0
            if gained > 0:
                relief = max(_FASTEST_RELIEF, 1 - (2 * (gained / promised) - 1) ** 3)
                self._damping = max(self._damping * relief, _LEAST_DAMPING)
                self.remaining = max(promised, gained)
                self.history.append(self.error)
                return
            self._damping, growth, bolder = self._damping * growth, 2 * growth, False
        self.remaining = 0.0

    def _try(self, chart: Chart, step: Array) -> float:
        """Move if the step lowers the error, and return the share of its square that is gone."""
        current = self.fit
        try:
            trial = self._fitted(chart.moved(step), current.grid)
            poles = trial.cascade.poles
            if trial.error < current.error and not current.grid.resolves(poles):
                # A sharp pole can hide between nodes, so judge both on a grid that sees it.
                grid = self._quadrature.grid(poles, trial.error, self._accuracy, self.cascade.poles)
                trial, current = self._fitted(trial.cascade, grid), self._fitted(self.cascade, grid)
                self.fit = current
        except Breakdown:
            return 0.0
        if trial.error >= current.error:
            return 0.0
        self.fit = trial
        self._keep_grid_fine()
        return 1 - (trial.error / current.error) ** 2

    def _fitted(self, cascade: Cascade, grid: Grid) -> Fit:
        if self.bounds.ceiling is None:
            return Fit(cascade, grid)
        return CappedFit(cascade, grid, self.bounds.ceiling, exact=self._accuracy != ROUGH)

    def _keep_grid_fine(self) -> None:
        if self.error < _COARSE * self.fit.grid.level:
            grid = self._quadrature.grid(self.cascade.poles, self.error, self._accuracy)
            self.fit = self._fitted(self.cascade, grid)


def _bounded_step(H: Array, g: Array, damping: float, chart: Chart) -> Array | None:
    """Solve the damped normal equations, holding at its bound each coordinate that passes it."""
    M = H + np.diag(damping + 1e-15 * H.diagonal())
    step = np.zeros(len(g))
    free = ~(((chart.lower > -_AT_BOUND) & (g < 0)) | ((chart.upper < _AT_BOUND) & (g > 0)))
    while free.any():
        rhs = g[free] - M[np.ix_(free, ~free)] @ step[~free]
        _, step[free], failed = la.lapack.dposv(M[np.ix_(free, free)], rhs)
        if failed or not np.isfinite(step).all():
            return None
        outside = (step < chart.lower) | (step > chart.upper)
        if not outside.any():
            break
        step, free = step.clip(chart.lower, chart.upper), free & ~outside
    return step
