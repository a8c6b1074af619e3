"""Measured samples as the descent sees them: one fixed grid, and bounds that suit its spacing."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...linalg.base import Array
from ...lti import frequency
from ...lti.passivity import Passivity
from ...runtime import Run
from ..budget import Budget
from ..panels import Panels
from .bounds import Bounds
from .descent import Descent
from .family import ModelFamily
from .input_normal import InputNormal
from .outside import OutsideBound
from .quadrature import Accuracy, Grid, Quadrature
from .settings import SETTINGS, SWAP, economize
from .table import Table

_PLACES = 150  # at most, at which a new resonance is tried
_BROADER = 12  # and at every so many of those, a broad one
_WIDTH = 0.25  # least decay rate over the spacing: a peak is then within 2.3 of the samples by it
_OUTSIDE = 0.2  # growth of that spacing with the distance from the data, where peaks may be 20
_DAMPED = 0.7  # damping ratio from which a pair has no peak
_BELOW, _ABOVE = 1e6, 1e4  # ratios by which a pole may lie beyond the data, to act as 1 / s or as 1
_UNDAMPED = 1e-6  # share of the spacing that stays if the data prove a sharper resonance
_FAINT = 1e-5  # share of the squared misfit below which a gain is lost in any noise
_AT_NYQUIST = 1e8  # on the common axis, from where a frequency is that one but for rounding


class DataDescent(Descent):
    settled = 10 * _FAINT

    def advance(self, steps: int, tol: float, run: Run) -> Self:
        least = SETTINGS.high_fit_tol if self.order > SETTINGS.high_fit_order else _FAINT
        return super().advance(steps, max(tol, least), run)


class DataFamily(ModelFamily):
    """`has_starts` says that each search will be given good starts of its own order."""

    def __init__(
        self, quadrature: "DataQuadrature", bounds: Bounds, run: Run, has_starts: bool = False
    ) -> None:
        super().__init__(quadrature, bounds, DataDescent)
        self._places = np.exp(quadrature.grid.panels.centre)
        self._run = run
        self._has_starts = has_starts

    def choose_budget(self, order: int) -> Budget:
        """The peaks of the misfit show where data want a pole, so few starts will do."""
        budget = economize(super().choose_budget(order))
        if self._has_starts and order > SETTINGS.high_fit_order:
            return replace(budget, climb=None, sweep=SWAP)
        return budget

    def pad_to_order(self, lower: Descent, order: int) -> InputNormal:
        """Once the time is up, spread the missing poles over the data without a fit for each."""
        if not self._run.expired:
            return super().pad_to_order(lower, order)
        form = lower.form
        directions = np.eye(self.table.m)
        rates = np.geomspace(self._places.min(), self._places.max(), order - form.order)
        for k, rate in enumerate(rates):
            form = form.add_section(complex(-rate), directions[k % len(directions)])
        return form


class DataTable(Table):
    """Each sample counts equally. `omega` rises along the common axis."""

    def __init__(
        self,
        omega: Array,
        left: Array,
        values: Array,
        right: Array,
        discrete: bool,
        free_feedthrough: bool = True,
        steady: Array | None = None,
        passivity: Passivity | None = None,
    ) -> None:
        self.steady = steady
        self.passivity = passivity
        self.discrete = discrete
        self._D = np.zeros(values.shape[1:])
        self._free = free_feedthrough
        self.omega = omega
        self.q = np.full(len(omega), 1 / len(omega))
        self._store(left, values, right)

        # A sample at 0 or at the Nyquist frequency is an end of the axis, and sets no scale.
        self.inner = frequency.inner(omega)
        if discrete and self.inner[0] < _AT_NYQUIST:
            self.inner = self.inner[self.inner < _AT_NYQUIST]

        self.measured = self.orient(values)
        rows, columns = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=2)
        self.entry_weights = self.orient(rows[:, :, None] * columns[:, None])

    def orient(self, values: Array) -> Array:
        """Return a stack of matrices, transposed if the descent works on the transposed model."""
        return values.transpose(0, 2, 1) if self._transposed else values

    def make_loose_bound(self) -> OutsideBound:
        """Return a bound that holds nothing back. Its response is in the units of `measured`."""
        into, out = self._unmixing
        D = np.zeros(self.measured.shape[1:])
        edges = self.inner[[0, -1]]
        return OutsideBound(
            np.inf, D, out, into, self.discrete, self._free, None, edges=edges, levels=np.ones(2)
        )


class _FixedGrid(Grid):
    def resolves(self, poles: Array) -> bool:
        return True


class DataQuadrature(Quadrature):
    """The samples are the one grid. Its panels only say where new resonances are tried."""

    def __init__(self, table: DataTable) -> None:
        self.table = table
        self.norm = table.norm
        known = np.log(table.inner)
        fine = known[:: 1 + len(known) // _PLACES]
        edges = [
            np.unique(np.r_[one, known[-1], known[[0, -1]] + [-0.3, 0.3]])
            for one in (fine, fine[::_BROADER])
        ]
        centre = np.concatenate([(one[1:] + one[:-1]) / 2 for one in edges])
        half = np.concatenate([np.diff(one) / 2 for one in edges])
        samples = table.make_samples(table.omega, table.q, table.values)
        self.grid = _FixedGrid(Panels(np.zeros(0), centre, half), samples, 0.0)

    def make_grid(self, poles: Array, level: float, accuracy: Accuracy, *others: Array) -> Grid:
        return self.grid


@dataclass(frozen=True)
class SpacingBounds(Bounds):
    """No resonance is narrower than the samples around it can show.

    Here `slow` bounds the size of a pole, and the spacing bounds its decay rate.
    """

    knots: Array = field(kw_only=True)  # frequencies, and the spacing of the samples there
    spacing: Array = field(kw_only=True)
    width: float = _WIDTH

    @classmethod
    def for_samples(cls, omega: Array) -> Self:
        known = frequency.inner(omega)
        low, high = known[0], known[-1]
        gaps = np.diff(known) if len(known) > 1 else known
        slow = low / _BELOW
        fast = high * _ABOVE
        middles = known[:-1] + gaps[: len(known) - 1] / 2
        knots = np.r_[0, low, middles, high, fast]
        spacing = np.r_[
            gaps[0] + _OUTSIDE * low, gaps[0], gaps[: len(middles)], gaps[-1], _OUTSIDE * fast
        ]
        return cls(slow, fast, False, knots=knots, spacing=spacing)

    def release(self) -> Self:
        return replace(self, width=_UNDAMPED)

    def least_rate(self, size: Array | float) -> Array:
        wanted = self.width * np.interp(size, self.knots, self.spacing)
        return np.asarray(np.minimum(wanted, _DAMPED * size))

    def least_damping(self, b: float) -> float:
        return 2 * float(self.least_rate(b**0.5))

    def compute_rates(self, poles: Array) -> Array:
        sizes = abs(poles)
        return np.asarray(np.minimum(sizes, -poles.real * self.slow / self.least_rate(sizes)))
