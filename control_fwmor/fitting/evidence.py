"""The fit of each order, which may have no more than the data give evidence for."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..lti.system import System
from ..optimize.models.data import DataTable, SpacingBounds
from ..optimize.models.descent import Descent
from ..optimize.models.search import ModelSearch
from ..optimize.models.settings import SETTINGS
from ..optimize.models.starts import measure_sections
from ..runtime import Run
from .ends import Extrapolation
from .limits import impose_limits
from .minimizer import Minimizer
from .residuals import EXACT, POLE_LUCK, PROOF, add_luck, is_noise, relative_error
from .restraint import FreeFit, Restraint
from .vector_fitting import find_starts
from .wishes import Wishes

_POOR = 0.5  # relative error from which a fit gets starts from the orders next to it
_HINT = 0.95  # share of the error that a sharp resonance must leave, to be worth a whole search


class Fitted(NamedTuple):
    system: System
    descent: Descent
    free: Descent  # before anything beyond the data was restrained
    warnings: tuple[str, ...] = ()


class Fitting:
    def __init__(self, table: DataTable, wishes: Wishes, run: Run) -> None:
        self.table = table
        self._wishes = wishes
        self.has_own_limit = wishes.max_gain is not None  # on the gain beyond the data
        self._limits = wishes.list_limits(table)
        self.run = run
        self._started: set[int] = set()  # the orders that vector fitting has given starts
        self.minimizer = Minimizer(table, run)
        self.extrapolation = Extrapolation(table)
        pinned = table.make_dc_constraint()
        spacing = SpacingBounds.for_samples(table.inner)
        self.bounds = replace(spacing, constraints=pinned, two_sided=not wishes.stable)
        self._search = self.minimizer.make_search(
            self.bounds, has_starts=table.m == 1 and wishes.stable
        )

    def fit_orders(self, orders: list[int]) -> list[Fitted]:
        """Return a fit for each, of which none is worse than that of a lower order."""
        fits: dict[int, Fitted] = {}
        lower = None
        for order in sorted(set(orders)):
            most_error = lower.error if lower else np.inf
            fits[order] = self.restrain(self.minimize(order, lower), most_error)
            lower = fits[order].descent
        return [fits[order] for order in orders]

    def minimize(self, order: int, lower: Descent | None) -> FreeFit:
        """The result is no worse than `lower`, which is a fit of a lower order."""
        padded = self._search.pad_to_order(lower, order)
        starts = self._start_by_vector_fitting(order)
        found = self._search.minimize(order, [self.to_system(one) for one in starts], padded)
        if starts and order <= SETTINGS.low_order and relative_error(found.best) > _POOR:
            self._fit_neighbouring_orders(order)
            found = self._search.minimize(order, [], padded)
        others = [one.form for one in starts + found.minima[1:]]
        others += [one.form for one in padded]
        if self.run.expired:
            return FreeFit(found.best, starts, others)
        return FreeFit(self._allow_sharp_resonances(found.best), starts, others)

    def restrain(self, free: FreeFit, most_error: float = np.inf) -> Fitted:
        best = free.descent
        if best.order and not self.run.expired and not self.has_own_limit:
            best = Restraint(self.minimizer, self.extrapolation, free, most_error).apply()
        if self._limits:
            best = impose_limits(self.minimizer, self._limits, best, free)
        system = self._search.to_system(best)
        if self._wishes.passivity and not self._wishes.passivity.holds(system):
            raise ValueError(
                f"no passive model of order {best.order} could be certified; try another order, or "
                "leave out match_dc or feedthrough='zero'"
            )
        return Fitted(system, best, free.descent)

    def to_system(self, descent: Descent) -> System:
        return self._search.to_system(descent)

    def _start_by_vector_fitting(self, order: int) -> list[Descent]:
        """Descend from the poles of vector fitting.

        With several inputs and outputs there are no such starts, as each of its poles then takes
        several states.
        """
        if not order or self.table.m > 1 or self.run.expired:
            return []
        self._started.add(order)
        minima: list[Descent] = []
        for form in find_starts(self.table, order, self.bounds, self.run):
            least = min((one.error for one in minima), default=np.inf)
            if found := self.minimizer.descend([form], self.bounds, least):
                minima.append(found)
        return minima

    def _fit_neighbouring_orders(self, order: int) -> None:
        """Fit the orders next to this one, so that their results give it further starts.

        A poor fit has left out whole parts of the data, and adding one pole at a time may not find
        them. The line of a mass, for example, gains nothing from the first of its two poles.
        """
        for k in sorted(set(range(max(order - 2, 1), order + 3)) - self._started):
            starts = self._start_by_vector_fitting(k)
            self._search.minimize(k, [self.to_system(one) for one in starts], [])

    @cached_property
    def _sharp(self) -> ModelSearch:
        return self.minimizer.make_search(self.bounds.release())

    def _allow_sharp_resonances(self, best: Descent) -> Descent:
        """Let resonances be narrower than the spacing of the samples, if their flanks prove it."""
        poles = best.form.poles
        pairs = [block for block in best.form.blocks if block.size == 2]
        at_bound = [
            pair for pair in pairs if "margin" in best.bounds.find_active(poles[[pair.first]])
        ]
        if not at_bound:
            return best
        found = self._sharp.minimize_near(best)
        low, high = self.extrapolation.bound.edges
        outside = not any(low < poles[first].imag < high for first, _ in at_bound)
        if outside and is_noise(found) and best.error > add_luck(found, POLE_LUCK):
            return found  # such a pair cannot fit the noise of single samples
        hinted = (
            found.error < _HINT * best.error
            or max(measure_sections(best.fit, at_bound)) > best.error**2
        )
        if hinted and relative_error(found) > EXACT:
            found = min(
                found, self._sharp.minimize(best.order, [], []).best, key=lambda one: one.error
            )
        return found if found.error < PROOF * best.error else best
