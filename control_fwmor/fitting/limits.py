"""The best fit within the limits that the user has set: passivity, and the gain beyond the data."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..linalg.base import Breakdown
from ..optimize.models.constraints import Constraints
from ..optimize.models.descent import Descent
from ..optimize.models.outside import OutsideBound
from ..optimize.models.settings import SETTINGS
from .ends import NEAR
from .minimizer import Minimizer
from .residuals import POLE_LUCK, add_luck
from .restraint import FreeFit


def impose_limits(
    minimizer: Minimizer, limits: tuple[Constraints, ...], start: Descent, free: FreeFit
) -> Descent:
    """Descend under the limits from `start`, and search anew only if they cost much there."""
    if _is_within(start, limits):
        return start
    table = minimizer.table
    restraint = start.bounds.constraints
    if not isinstance(restraint, OutsideBound):
        restraint = table.make_loose_bound()
    dc_constraint = table.make_dc_constraint()
    pinned = () if dc_constraint is None else (dc_constraint,)
    constraints = replace(restraint, pins=None, others=pinned + limits)
    bounds = replace(start.bounds, constraints=constraints)

    forms = [start.form, free.descent.form, *free.others]
    with suppress(Breakdown, np.linalg.LinAlgError):  # a limit takes all use out of a far pole
        low, high = table.inner[[0, -1]]
        forms.append(start.form.move_into(replace(bounds, slow=low / NEAR, fast=high * NEAR)))
    best = minimizer.descend(forms, bounds, np.inf)
    enough = max(add_luck(start, POLE_LUCK), start.error * (1 + SETTINGS.cost_of_passivity))
    is_cheap = start.form.B.size <= SETTINGS.many_entries and not minimizer.run.expired
    if best is None or (best.error > enough and is_cheap):
        found = minimizer.make_search(bounds).minimize(start.order, [], []).best
        best = found if best is None or found.error < best.error else best
    return best


def _is_within(fit: Descent, limits: tuple[Constraints, ...]) -> bool:
    A, B, poles = fit.form.A, fit.form.B, fit.form.poles
    for limit in limits:
        omega = limit.choose_frequencies(fit.fit.grid.samples.s.imag, poles)
        seen = limit.inspect(fit.form, fit.fit.certified, limit.watch(fit.form, omega), "final")
        if seen.excess or len(limit.find_violations(A, B, fit.fit.certified)):
            return False
    return True
