"""Quadrature grids that resolve the reduced poles, and as much of the model as matters.

The model's own panels are ranked once, by the misfit that each halving removes. A grid takes those
that matter at the present size of the error, and is then refined around the reduced poles. So a
rough trial on a model with hundreds of resonances needs few nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...linalg.base import TINY, Array
from ...lti import frequency
from ..panels import PanelCache, Panels, mark_too_wide, refine_panels
from .table import Samples, Table

_WIDEST = 1.0  # half width of a panel in log(omega)


@dataclass(frozen=True)
class Accuracy:
    order: int  # nodes per panel
    neglect: float  # features of the model below this share of the error stay unresolved


ROUGH = Accuracy(order=5, neglect=0.02)


@dataclass(frozen=True, eq=False)
class Grid:
    panels: Panels
    samples: Samples
    level: float  # the size of error for which it was made

    def resolves(self, poles: Array) -> bool:
        return self.panels.resolve(poles)


class Quadrature:
    """Makes grids by halving panels, so that they share most of them."""

    fine = Accuracy(order=8, neglect=1e-4)

    def __init__(self, table: Table) -> None:
        self.table = table
        self.norm = table.norm
        self._cache = PanelCache(table.interpolate)
        self._cuts, self._importance = self._rank_cuts()

    def make_grid(self, poles: Array, level: float, accuracy: Accuracy, *others: Array) -> Grid:
        """Make a grid for errors of about `level`, for a model with `poles` and any `others`."""
        edges = self._cuts[self._importance > accuracy.neglect * level]
        panels = refine_panels(edges, poles, *others)
        omega, q = self._place_nodes(panels, accuracy)
        rows = self._cache.sample(panels.low, panels.high, omega)
        samples = self.table.make_samples(omega.ravel(), q.ravel(), rows)
        return Grid(panels, samples, level)

    def _place_nodes(self, panels: Panels, accuracy: Accuracy) -> tuple[Array, Array]:
        """Return the frequencies and their weights, with a row for each panel."""
        return frequency.nodes(panels.low, panels.high, accuracy.order, self.table.discrete)

    def _measure_panels(self, panel: Array, q: Array, squares: Array, count: int) -> Array:
        """Return the norm on each panel, from the squares at the table's nodes in them."""
        return np.sqrt(np.bincount(panel, q * squares, count))

    def _rank_cuts(self) -> tuple[Array, Array]:
        """List every edge that the model and the weights need, and the misfit that it removes."""
        table = self.table
        edges = table.edges[[0, 1, -2, -1]]
        importance = np.full(4, np.inf)
        active = np.array([False, True, False])
        levels = []
        while active.any():
            low, high = edges[:-1][active], edges[1:][active]
            half = np.log(high / low) / 2
            cuts, broken = _choose_cuts(low, high, table.breaks)
            needed = mark_too_wide(table.poles, np.log(low * high) / 2, half)
            needed = (needed | (half > _WIDEST) | broken) & (half > frequency.NARROWEST)
            active[active] = needed
            misfit = np.where(half[needed] > _WIDEST, np.inf, self._measure_misfit(edges, active))
            levels.append([cuts[needed], low[needed], high[needed]])
            places = np.flatnonzero(active) + 1
            edges = np.insert(edges, places, cuts[needed])
            importance = np.insert(importance, places, misfit)
            active = np.repeat(active, 1 + active)
        for level in levels[::-1]:  # a cut is as important as any within its halves
            for cut, first, last in np.searchsorted(edges, level).T:
                importance[cut] = importance[first + 1 : last].max()
        return edges, importance

    @cached_property
    def _thinned(self) -> tuple[Array, Array, Array, Array]:
        """Frequencies, weights, rows and their squares at every third node, which show a misfit."""
        table = self.table
        values = table.values[1::3].copy()
        return table.omega[1::3], 3 * table.q[1::3], values, self._square(values)

    def _square(self, rows: Array) -> Array:
        """Return the squared norms of the target and of each weight, at each node."""
        parts = np.split(rows.view(float), 2 * self.table.columns, axis=1)
        return np.array([np.vecdot(x, x) for x in parts])

    def _measure_misfit(self, edges: Array, active: Array) -> Array:
        """Measure how far a rough grid's polynomial misses the table on each active panel."""
        table = self.table
        count = len(active)
        if not active.any():
            return np.zeros(0)
        low, high = edges[:-1][active], edges[1:][active]
        omega = frequency.nodes(low, high, ROUGH.order, False)[0]
        coarse = np.zeros((count, ROUGH.order, table.values.shape[1]), complex)
        coarse[active] = self._cache.sample(low, high, omega).reshape(len(low), ROUGH.order, -1)
        omega, q, values, squares = self._thinned
        panel = np.searchsorted(edges, omega) - 1
        inside = active[panel]
        missed = values[inside] - frequency.interpolate(edges, coarse, omega[inside])

        def measure(squares: Array) -> list[Array]:
            on_panels = (self._measure_panels(panel[inside], q[inside], x, count) for x in squares)
            return [one[active] for one in on_panels]

        target, left, right = measure(self._square(missed))
        target_size, left_size, right_size = measure(squares[:, inside])
        weights = left / (left_size + TINY) + right / (right_size + TINY)
        return np.asarray(np.maximum(target, weights * target_size))


class PeakQuadrature(Quadrature):
    """For the peak error. Every node counts alike, and a feature by its height."""

    fine = Accuracy(order=12, neglect=1e-3)

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.norm = float(np.sqrt(np.max(table.energy / table.q)))

    def _place_nodes(self, panels: Panels, accuracy: Accuracy) -> tuple[Array, Array]:
        """A fine grid has a node at each edge of a band, where the error would escape it."""
        omega, q = super()._place_nodes(panels, accuracy)
        if accuracy == self.fine:
            below, above = frequency.BESIDE
            for column, edges, inward in ((0, panels.low, above), (-1, panels.high, below)):
                at_break = np.isin(edges, self.table.breaks)
                omega[at_break, column] = edges[at_break] * inward
        return omega, np.ones_like(q)

    def _measure_panels(self, panel: Array, q: Array, squares: Array, count: int) -> Array:
        highest = np.zeros(count)
        np.maximum.at(highest, panel, squares)
        return np.sqrt(highest)


def _choose_cuts(low: Array, high: Array, breaks: Array) -> tuple[Array, Array]:
    """Cut each panel at its middle break, or else at its middle. Also marks those with a break."""
    first, last = np.searchsorted(breaks, low, "right"), np.searchsorted(breaks, high, "left")
    cuts = frequency.middles(low, high)
    broken = first < last
    cuts[broken] = breaks[(first + last)[broken] // 2]
    return cuts, broken
