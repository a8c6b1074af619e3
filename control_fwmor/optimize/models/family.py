"""Reduced models as a family for the multistart driver."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...linalg.base import Breakdown
from ...lti.system import System
from ..budget import Budget
from ..multistart import Family
from . import starts
from .bounds import Bounds
from .descent import Descent
from .fit import Fit
from .input_normal import InputNormal
from .quadrature import Quadrature
from .settings import SETTINGS, choose_budget


class Truncations(Protocol):
    """A cheap source of a reduced model of any order, such as a `Balancing`."""

    def truncate(self, order: int) -> System: ...


class ModelFamily(Family[Descent]):
    """The models whose poles lie within `bounds`. The `kind` of descent sets what is minimized."""

    lowest_order = 1

    def __init__(
        self,
        quadrature: Quadrature,
        bounds: Bounds,
        kind: type[Descent] = Descent,
        truncations: Truncations | None = None,
        highest_order: float = np.inf,
    ) -> None:
        self.quadrature = quadrature
        self.table = quadrature.table
        self.bounds = bounds
        self.kind = kind
        self.truncations = truncations
        self.highest_order = highest_order
        self.pruning = SETTINGS.pruning

    def with_bounds(self, bounds: Bounds) -> "ModelFamily":
        return type(self)(self.quadrature, bounds, self.kind, self.truncations, self.highest_order)

    def choose_budget(self, order: int) -> Budget:
        budget = choose_budget(order, self.table.m)
        return budget if self.truncations else replace(budget, climb=SETTINGS.quick)

    def start_without_states(self) -> Descent:
        empty = InputNormal.empty(self.table.m)
        return self.kind(self.quadrature, self.bounds, empty, self.quadrature.norm)

    def start_from_forms(
        self, forms: Iterable[InputNormal], incumbent: Descent | None, near: Fit | None = None
    ) -> list[Descent]:
        """Begin a descent at each. The grid of `near` serves those whose poles it resolves."""
        level = incumbent.error if incumbent else self.quadrature.norm
        found = []
        for form in forms:
            with suppress(Breakdown):
                found.append(self.kind(self.quadrature, self.bounds, form, level, near=near))
        return found

    def start_from_systems(
        self, systems: Iterable[System], incumbent: Descent | None
    ) -> list[Descent]:
        """Begin at any models. Their poles are mirrored and moved into the bounds."""
        found = []
        for system in systems:
            with suppress(Breakdown, np.linalg.LinAlgError):
                form = InputNormal.from_matrices(*self.table.to_internal(system), self.bounds)
                found += self.start_from_forms([form], incumbent)
        return found

    def start_from_full_model(self, order: int, incumbent: Descent | None) -> list[Descent]:
        if self.truncations is not None:
            with suppress(Breakdown, np.linalg.LinAlgError):
                return self.start_from_systems([self.truncations.truncate(order)], incumbent)
        return []

    def start_from_neighbour(
        self, parent: Descent, order: int, count: int, incumbent: Descent | None
    ) -> list[Descent]:
        fit = parent.fit
        change = order - parent.order
        if change > 0:
            add = starts.add_real_pole if change == 1 else starts.add_pair
            return self.start_from_forms(add(fit, self.bounds, count), incumbent, fit)
        forms = starts.remove_states(fit, -change, self.bounds, count)
        return self.start_from_forms(forms, incumbent, fit)

    def start_as_last_resort(
        self, lower: Descent, order: int, incumbent: Descent | None
    ) -> list[Descent]:
        return self.start_from_forms([self.pad_to_order(lower, order)], incumbent)

    def pad_to_order(self, lower: Descent, order: int) -> InputNormal:
        """Add real poles one by one, which gives a start that cannot be worse than `lower`."""
        while True:
            form = starts.add_real_pole(lower.fit, lower.bounds, 1)[0]
            if form.order >= order:
                return form
            lower = self.kind(self.quadrature, lower.bounds, form, lower.error)

    def have_met(self, one: Descent, other: Descent) -> bool:
        if abs(one.error - other.error) > SETTINGS.same_error * one.error:
            return False
        if not one.order:
            return True
        a = one.form.poles[:, None]
        b = other.form.poles
        distance = abs(a - b) / abs(a + b.conj())  # pseudo-hyperbolic, so 0.1 is 10% of a response
        farthest = max(distance.min(axis=0).max(), distance.min(axis=1).max())
        return bool(farthest < SETTINGS.same_poles)
