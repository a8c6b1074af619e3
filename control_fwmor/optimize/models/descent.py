"""The descent of the weighted error in the poles and the input directions, within bounds."""

from typing import Any

from ...linalg.base import Array, Breakdown
from ..marquardt import Marquardt, QuadraticModel
from .bounds import Bounds
from .constrained import ConstrainedFit
from .constraints import Planes
from .fit import Fit, Model
from .input_normal import InputNormal
from .quadrature import ROUGH, Accuracy, Grid, Quadrature
from .two_sided import make_coordinates

_COARSE = 0.5  # share of the error for which a grid was made, below which it is made anew
_ROUNDING = 1e-13  # relative error below which there is nothing left to gain


class Descent(Marquardt[Any]):
    """Every accepted step lowers the error on a grid that resolves the old poles and the new.

    Parameters
    ----------
    form : the A and B to start from.
    level : a guess at the error, which decides how much of the model the grid must resolve.
    near : a fit whose grid may serve.
    like : the model to begin with, in a subclass whose C does not follow from the form.
    """

    converges_steadily = True
    settled = 1e-7  # share of the error that many steps must gain, for a polish to go on

    def __init__(
        self,
        quadrature: Quadrature,
        bounds: Bounds,
        form: InputNormal,
        level: float,
        accuracy: Accuracy = ROUGH,
        near: Fit | None = None,
        like: Model | None = None,
    ) -> None:
        super().__init__()
        self.bounds = bounds
        self._quadrature = quadrature
        self._accuracy = accuracy
        self._floor = _ROUNDING * quadrature.norm
        if near is not None and near.grid.resolves(form.poles):
            grid = near.grid
        else:
            grid = quadrature.make_grid(form.poles, level, accuracy)
        self.fit = self._make_fit(form, grid, like)
        self._keep_grid_fine()

    @property
    def error(self) -> float:
        return self.fit.error

    @property
    def form(self) -> InputNormal:
        return self.fit.form

    @property
    def coefficients(self) -> Array:
        return self.fit.coefficients

    @property
    def order(self) -> int:
        return self.form.order

    @property
    def finished(self) -> bool:
        return self.order == 0 or self.error <= self._floor

    @property
    def active_bounds(self) -> tuple[str, ...]:
        """Those that hold the model back, as `ReductionInfo` names them."""
        return self.bounds.find_active(self.form.poles) + self.fit.held_by

    def linearize(self) -> tuple[Any, QuadraticModel]:
        coords = make_coordinates(self.form, self.bounds)
        H, g = self.fit.form_normal_equations(coords)
        return coords, QuadraticModel(H / self.error**2, g / self.error**2)

    def fit_after(self, coords: Any, step: Array) -> Fit:
        """Return the fit that a step leads to, on the present grid."""
        return self._make_fit(coords.move(step), self.fit.grid)

    def _try_step(self, coords: Any, step: Array) -> float:
        try:
            trial = self.fit_after(coords, step)
            poles = trial.form.poles
            if trial.error < self.fit.error and not self.fit.grid.resolves(poles):
                # A sharp pole can hide between nodes, so judge both on a grid that sees it.
                grid = self._quadrature.make_grid(
                    poles, trial.error, self._accuracy, self.form.poles
                )
                trial = self._make_fit(trial.form, grid, trial.model)
                self.fit = self._make_fit(self.form, grid, self.fit.model)
        except Breakdown:
            return 0.0
        before = self.fit.error
        if trial.error >= before:
            return 0.0
        self.fit = trial
        self._keep_grid_fine()
        return 1 - (trial.error / before) ** 2

    def _make_fit(self, form: InputNormal, grid: Grid, like: Model | None = None) -> Fit:
        if self.bounds.constraints is None:
            return Fit(form, grid)
        exact = self._accuracy != ROUGH
        return ConstrainedFit(form, grid, self.bounds.constraints, exact, self._hints)

    @property
    def _hints(self) -> list[Planes]:
        """The planes of the present fit, if there is one yet. Under one limit they gain little."""
        has_many = self.bounds.constraints and self.bounds.constraints.others
        return self.fit.active_planes if has_many and hasattr(self, "fit") else []

    def _keep_grid_fine(self) -> None:
        if self.error < _COARSE * self.fit.grid.level:
            grid = self._quadrature.make_grid(self.form.poles, self.error, self._accuracy)
            self.fit = self._make_fit(self.form, grid, self.fit.model)
