"""Variable projection: the best C for given A and B, and the normal equations of what remains.

On a grid, the weighted error is a sum of squares over the nodes s:

    error^2 = sum of ||target(s) - left(s) C x(s)||^2,    x(s) = (sI - A)^-1 B right(s).

That is linear in C, and in a free D. So they are solved for by least squares, and the descent sees
only A and B (Golub and Pereyra, 1973).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.base import Array, Breakdown, largest
from ...linalg.triangular import real_product
from .constraints import Planes
from .coordinates import Coordinates
from .input_normal import InputNormal
from .jacobian import Jacobian, correlate
from .quadrature import Grid
from .settings import SETTINGS
from .span import Span, compute_signals

_MILD = 1e4  # ratio by which a fit may magnify rounding errors without a second pass
_WORTH_THINNING = 15_000  # entries of the Jacobian that thinning must spare, to repay its set-up


class Model(NamedTuple):
    form: InputNormal
    coefficients: Array  # C, and then any change of D


class Fit(Span):
    """The least-squares solution for one form on one grid.

    Attributes
    ----------
    coefficients : (p, count) array
    residual : array, shaped like the target
    """

    held_by: tuple[str, ...] = ()  # the names of the constraints that hold the solution back

    def __init__(self, form: InputNormal, grid: Grid) -> None:
        samples = grid.samples
        super().__init__(samples, compute_signals(form, samples))
        self.form = form
        self.grid = grid
        self.states = self.signals[: form.order]

        self.residual = samples.target
        total = 0.0
        for _ in range(2):  # the second pass removes the rounding errors of the first
            z = self.solve(self.residual[None])[0]
            total = total + z @ self.change
            self.coefficients: Array = np.asarray(total)
            model = real_product(self.coefficients, self.signals)
            self.residual = samples.target - samples.apply_left(model)
            self.error = math.sqrt(np.vdot(self.residual, self.residual).real)
            if samples.left is None and self.growth**2 * largest(z) < _MILD * self.error:
                break
        if not np.isfinite(self.error):
            raise Breakdown("the error of a trial model is not finite")

    @property
    def model(self) -> Model:
        return Model(self.form, self.coefficients)

    @property
    def active_planes(self) -> list[Planes]:
        """Those that hold a constrained fit."""
        return []

    @cached_property
    def certified(self) -> Array:
        """The coefficients for the final model, which meet all constraints strictly."""
        return self.coefficients

    def differentiate(self, coords: Coordinates, span: Span | None = None) -> Jacobian:
        """Return the Jacobian on the whole grid, or on the nodes of a thinned `span`."""
        return Jacobian(span or self, self.form.A, self._C, coords)

    def form_normal_equations(self, coords: Coordinates) -> tuple[Array, Array]:
        """Return J'J and J'residual. The first may be a few percent off."""
        if not self._thinning_pays:
            return self.differentiate(coords).form_normal_equations(self.residual)
        return self.form_hessian(coords), correlate(
            self, self.form.A, self._C, coords, self.residual
        )

    def form_hessian(self, coords: Coordinates) -> Array:
        """Return J'J alone."""
        span = self.thin(self._hessian_nodes) if self._thinning_pays else self
        return self.differentiate(coords, span).form_normal_equations(span.samples.target)[0]

    @property
    def _C(self) -> Array:
        return self.coefficients[:, : self.form.order]

    @property
    def _hessian_nodes(self) -> int:
        return SETTINGS.nodes_per_state * (len(self.signals) + SETTINGS.spare_states)

    @property
    def _thinning_pays(self) -> bool:
        p, m, nodes = self.residual.shape
        return self.form.order * p * m * (nodes - 2 * self._hessian_nodes) > _WORTH_THINNING
