"""Among fits that the data can hardly tell apart, take the one that invents least beyond them.

Least squares is blind outside the samples, so it accepts any gain there to lower the error a
little. Three changes are therefore tried in turn, and each is kept if it costs little:

1. Poles outside the data are moved towards them.
2. The gain beyond each end is bounded, first loosely and then tightly.
3. A DC gain or a feedthrough of the wrong sign is held at a value that suits the data.

What counts as little depends on the residual. If that is noise, any cost that luck cannot explain
is evidence against the change. If it is smooth, the model is an approximation, which a wild gain
always helps somewhat. Then that gain must lower the error by a large factor.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg.base import Breakdown
from ..optimize.models.bounds import Bounds
from ..optimize.models.constraints import Pins
from ..optimize.models.descent import Descent
from ..optimize.models.input_normal import InputNormal
from ..optimize.models.outside import OutsideBound
from .ends import MODEST, NEAR, WILD, End, Extrapolation
from .minimizer import Minimizer
from .residuals import (
    NEGLIGIBLE,
    PARAMETER_LUCK,
    POLE_LUCK,
    PROOF,
    STRONG_PROOF,
    add_luck,
    is_noise,
)


class FreeFit(NamedTuple):
    """The best fit of an order, before anything beyond the data is restrained."""

    descent: Descent
    baselines: list[Descent]  # the minima that vector fitting leads to
    others: list[InputNormal]  # the poles of those and of further good fits


class Restraint:
    """The result has an error of at most `most_error`, if the free fit has."""

    def __init__(
        self, minimizer: Minimizer, data: Extrapolation, start: FreeFit, most_error: float
    ) -> None:
        self._minimizer = minimizer
        self._data = data
        self._baselines = start.baselines
        self._others = start.others
        self._most_error = most_error
        self._free = self._best = free = start.descent
        self._ends = data.ends(free)
        self._noise = is_noise(free)

        # The true system misses the best fit by about one variance for each parameter.
        parameters = free.order * sum(data.units.shape)
        self._plausible = add_luck(free, min(parameters, POLE_LUCK))

    def apply(self) -> Descent:
        self._move_poles_inward()
        # A DC gain that the user has given says what the lower end is to be.
        ends = self._ends if self._minimizer.table.steady is None else self._ends[1:]
        for end in ends:
            self._bound_gain(end)
        for end in ends:
            self._correct_signs(end)
        return self._best

    def _move_poles_inward(self) -> None:
        """A pole outside the data magnifies noise into a wrong DC gain or feedthrough."""
        low, high = self._data.bound.edges
        goal = self._plausible
        for reach in (NEAR, 1) if self._noise else (NEAR,):
            if abs(self._best.form.poles).max() > high * reach:
                self._refit(replace(self._best.bounds, fast=high * reach), goal)
            if abs(self._best.form.poles).min() < low / reach:
                self._refit(replace(self._best.bounds, slow=low / reach), goal)

    def _bound_gain(self, end: End) -> None:
        start = self._best
        excess = end.measure_excess(start)
        unexplained = end.measure_unexplained_excess(start)
        if end.rises_steadily and unexplained <= WILD:
            return
        lenient = unexplained > WILD and not self._noise

        goal = add_luck(start, POLE_LUCK)
        if lenient:
            goal = max(goal, self._free.error / STRONG_PROOF)
        if lenient and unexplained > WILD**2:
            goal = max(goal, NEGLIGIBLE * self._minimizer.table.norm)
        is_bounded = excess <= WILD or self._refit(self._make_bounds(end, WILD), goal)
        if not is_bounded and unexplained > WILD**2:
            is_bounded = self._search_anew(self._make_bounds(end, WILD), goal)
        if not is_bounded:
            if excess > WILD**2:
                self._refit(self._make_bounds(end, WILD**2), goal)
            return

        if end.measure_excess(self._best) > MODEST:
            self._refit(self._make_bounds(end, MODEST), self._error_for_modest_gain(end, lenient))

    def _error_for_modest_gain(self, end: End, lenient: bool) -> float:
        """Return the error that is acceptable for the tight bound, once the loose one holds."""
        if self._noise:
            return self._plausible
        if not lenient:
            return add_luck(self._best, PARAMETER_LUCK)
        sane = [one.error for one in self._baselines if end.measure_excess(one) <= WILD]
        return min([self._best.error / PROOF, *sane])

    def _correct_signs(self, end: End) -> None:
        wrong = end.find_wrong_signs(self._best)
        if not wrong.any():
            return
        goal = add_luck(self._best, POLE_LUCK)
        if not self._noise or end.doubts_sign(self._best):
            goal = max(goal, self._best.error / PROOF)
        limit = max(end.measure_excess(self._best), MODEST)
        self._refit(self._make_bounds(end, limit, end.pin_entries(wrong)), goal)

    def _make_bounds(self, end: End, limit: float, pins: Pins | None = None) -> Bounds:
        """The other end is bounded too, or the gain would only move there."""
        levels = []
        for one in self._ends:
            allowed = limit if one is end else max(one.measure_excess(self._best), MODEST)
            levels.append(allowed * one.expected_gain)
        present = self._best.bounds.constraints
        if pins and isinstance(present, OutsideBound) and present.pins:
            pins = Pins(*map(np.concatenate, zip(present.pins, pins, strict=True)))
        table = self._minimizer.table
        dc_constraint = table.make_dc_constraint()
        pinned = () if dc_constraint is None else (dc_constraint,)
        bound = replace(
            self._data.bound, limit=1.0, levels=np.array(levels), pins=pins, others=pinned
        )
        return replace(self._best.bounds, constraints=bound)

    def _refit(self, bounds: Bounds, goal: float) -> bool:
        """Take the nearest minimum within `bounds` if its error is at most `goal`, and say so."""
        if self._minimizer.run.expired:
            return False
        starts = [self._best.form, *self._others]
        if bounds.constraints:
            starts += self._move_poles_nearer()
        goal = min(goal, self._most_error)
        return self._accept(self._minimizer.descend(starts, bounds, goal), goal)

    def _accept(self, found: Descent | None, goal: float) -> bool:
        if found is None or found.error > goal:
            return False
        self._best = found
        return True

    def _move_poles_nearer(self) -> list[InputNormal]:
        """A gain bound takes all use out of a far pole, so it helps to start with that nearer."""
        low, high = self._data.bound.edges
        sizes = abs(self._best.form.poles)
        forms = []
        for reach in (NEAR, NEAR**2):
            if sizes.min() < low / reach or sizes.max() > high * reach:
                bounds = replace(self._best.bounds, slow=low / reach, fast=high * reach)
                with suppress(Breakdown, np.linalg.LinAlgError):
                    forms.append(self._best.form.move_into(bounds))
        return forms

    def _search_anew(self, bounds: Bounds, goal: float) -> bool:
        """Do the same by a whole search, as the best fit under a bound may have other poles."""
        if self._minimizer.run.expired:
            return False
        found = self._minimizer.make_search(bounds).minimize(self._free.order, [], []).best
        return self._accept(found, min(goal, self._most_error))
