"""The least-squares searches on one set of samples, under any bounds."""

from contextlib import suppress

import numpy as np

from ..linalg.base import Breakdown
from ..optimize.models.bounds import Bounds
from ..optimize.models.data import DataDescent, DataFamily, DataQuadrature, DataTable
from ..optimize.models.descent import Descent
from ..optimize.models.input_normal import InputNormal
from ..optimize.models.search import ModelSearch
from ..runtime import Run

_ROUNDS, _STEPS = 12, 4  # of a short descent, and steps in each round
_TOL = 1e-4  # share of the squared error that such a step must predict
_HOPE = 4  # further rounds at the last pace, within which a descent must be able to reach its goal


class Minimizer:
    def __init__(self, table: DataTable, run: Run) -> None:
        self.table = table
        self.run = run
        self._quadrature = DataQuadrature(table)

    def make_search(self, bounds: Bounds, has_starts: bool = False) -> ModelSearch:
        """Return a search from many starts, which keeps what it learns for other orders."""
        return ModelSearch(DataFamily(self._quadrature, bounds, self.run, has_starts), self.run)

    def descend(self, forms: list[InputNormal], bounds: Bounds, goal: float) -> Descent | None:
        """Go down from the best of these starts, but give up once `goal` is out of reach.

        Returns None if all the starts break down.
        """
        starts = []
        for form in forms:
            with suppress(Breakdown, np.linalg.LinAlgError):
                inside = form if bounds.contain(form.poles) else form.move_into(bounds)
                starts.append(DataDescent(self._quadrature, bounds, inside, self.table.norm))
        if not starts:
            return None
        descent = min(starts, key=lambda start: start.error)
        for _ in range(_ROUNDS):
            before = descent.error
            descent.advance(_STEPS, _TOL, self.run)
            if descent.error >= before or descent.error * (descent.error / before) ** _HOPE > goal:
                break
        return descent
