"""The search on measured data, which allows a model no more than the data give evidence for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg import frequency, norms
from ..linalg.schur import factor
from ..linalg.system import System
from ..optimize.data import DataDescent, DataQuadrature, DataTable, Spaced, hasty
from ..optimize.descent import Descent
from ..optimize.moves import worth
from ..optimize.search import Search
from ..runtime import Run, listed

_PROOF = 0.7  # share of the error that a sharp resonance must leave, to be believed
_HINT = 0.95  # and that which makes a whole search for one worth while
_UNSTABLE = 0.3  # the same for an unstable pole, which is a stronger claim
_CHANCE = 16  # variances of the noise that a pole can gain by luck, as it may choose its place
_NEAR = 5  # ratio to the ends of the data within which poles stay, unless that costs more
_EXACT = 1e-9  # relative error that only rounding leaves
_HIDDEN = 2  # times the neighbouring samples from which a peak counts as between them
_VAGUE = 0.2  # relative uncertainty of such a peak that gets a warning


class Fitted(NamedTuple):
    system: System
    descent: Descent
    doubts: list[str]


class Fitting:
    """Orders must be asked for in rising order. `equations` counts the real numbers in the data."""

    def __init__(
        self, table: DataTable, equations: int, stable: bool, period: float, run: Run
    ) -> None:
        self._table, self._equations, self._period, self._run = table, equations, period, run
        self._quadrature = DataQuadrature(table)
        self._bounds = replace(Spaced.around(table.omega), two_sided=not stable)
        self._search = self._search_in(self._bounds)
        self._last: Descent | None = None

    def __call__(self, order: int) -> Fitted:
        best = self._search.free(order, [], self._search.padded(order, self._last)).best
        if order and not self._run.expired:
            best = self._sharper(best)
            tame = self._tamer(best)
            best = best if self._last and tame.error > self._last.error else tame
        self._last, system = best, self._search.system(best)
        return Fitted(system, best, [*self._on_stability(best), *self._on_peaks(best, system)])

    def is_luck(self, worse: Descent, better: Descent, parameters: float = _CHANCE) -> bool:
        """Whether so many more parameters would gain as much on noise."""
        return worse.error**2 <= better.error**2 * (1 + parameters / self._equations)

    def _search_in(self, bounds: Spaced) -> Search:
        return Search(self._quadrature, bounds, self._run, kind=DataDescent, plan=hasty)

    @cached_property
    def _sharp(self) -> Search:
        return self._search_in(self._bounds.released())

    @cached_property
    def _two_sided(self) -> Search:
        return self._search_in(replace(self._bounds, two_sided=True))

    def _sharper(self, best: Descent) -> Descent:
        """With resonances narrower than the spacing, if their flanks prove them."""
        poles = best.cascade.poles
        pairs = [block for block in best.cascade.blocks if block[1] == 2]
        held = [pair for pair in pairs if "margin" in best.bounds.active(poles[[pair[0]]])]
        if not held:
            return best
        found = self._sharp.within(best, self._sharp.bounds)
        hinted = found.error < _HINT * best.error or max(worth(best.fit, held)) > best.error**2
        if hinted and found.error > _EXACT * self._table.norm:
            found = min(found, self._sharp.free(best.order, [], []).best, key=lambda one: one.error)
        return found if found.error < _PROOF * best.error else best

    def _tamer(self, best: Descent) -> Descent:
        """A pole far outside the data magnifies noise into a wrong DC gain or feedthrough."""
        low, high = frequency.inner(self._table.omega)[[0, -1]] * [1 / _NEAR, _NEAR]
        found = best
        for change in ({"fast": high}, {"slow": low}):
            bounds = replace(found.bounds, **change)
            sizes = abs(found.cascade.poles)
            if np.any(sizes > high) if "fast" in change else np.any(sizes < low):
                nearer = self._search.within(found, bounds)
                exact = nearer.error <= _EXACT * self._table.norm
                found = nearer if exact or self.is_luck(nearer, best) else found
        return found

    def _on_stability(self, best: Descent) -> Iterator[str]:
        if self._bounds.two_sided or not best.order or best.error <= _EXACT * self._table.norm:
            return
        if self._two_sided.destabilized(best).error > _PROOF * best.error:
            return
        other = self._two_sided.free(best.order, [], []).best
        poles = np.linalg.eigvals(other.cascade.A)
        if other.error < _UNSTABLE * best.error and np.any(poles.real > 0):
            poles = frequency.from_axis(poles[poles.real > 0], self._table.discrete)
            yield (
                f"only an unstable model fits the data well: one with {listed(poles)} leaves a "
                f"relative error of {other.error / self._table.norm:.2g}, and this stable one "
                f"{best.error / self._table.norm:.2g}; pass stable=False, or if a lag has a "
                "positive phase in the data, conjugate them"
            )

    def _on_peaks(self, best: Descent, system: System) -> Iterator[str]:
        """Of those between the samples, whose height the noise leaves open."""
        poles, omega = best.cascade.poles, self._table.omega
        poles = poles[(poles.imag > omega[0]) & (poles.imag < omega[-1])]
        after = np.searchsorted(omega, poles.imag)
        at = frequency.on_axis(factor(system))
        for pole, low, high in zip(poles, omega[after - 1], omega[after], strict=True):
            peak, *beside = norms.gains(at(np.array([pole.imag, low, high])))
            vague = best.error / self._table.norm * (high - low) > _VAGUE * abs(pole.real)
            if vague and peak > _HIDDEN * max(beside):
                place = frequency.unwarped(pole.imag, self._period)
                yield (
                    f"the data show a resonance at {place:.5g} rad/s that lies between two samples "
                    f"and peaks at {peak / max(beside):.2g} times their gain, so its height is "
                    "doubtful; measure more frequencies there"
                )
