"""Minimum-phase models as a family for the multistart driver."""

import numpy as np

from ...linalg.base import Array
from ...runtime import Run
from ..budget import Budget, Effort, Stage
from ..multistart import Family, Multistart, Pruning
from .descent import GainDescent, GainSamples, Roots

_PLACES = 6  # evenly spread frequencies at which a new pole and zero are tried
_WORST = 3  # and so many of the largest misfits
_DAMPINGS = (0.02, 0.15, 0.7)  # of a new pair of poles
_APART = 1.2  # ratio of a new real zero to its pole; together they would not move
_POLISH = (256, 2048, 16384)  # p, stage by stage, for a cover
_THOROUGH = Effort((Stage(12, 6, 8), Stage(4, 15, 32), Stage(2, 30, 128)), tol=1e-5)
_LIGHT = Effort((Stage(6, 5, 8), Stage(1, 25, 32)), tol=1e-4)
_BUDGET = Budget(_THOROUGH, _LIGHT, (1, 2, 0), max_sweeps=2, polish_tol=1e-9)


class GainFamily(Family[GainDescent]):
    """Its models have as many zeros as poles, less the `roll_off` of 0 or 1."""

    pruning = Pruning(max_gap=0.5)

    def __init__(self, samples: GainSamples, roll_off: int) -> None:
        self._samples = samples
        self.lowest_order = roll_off

    def start_from_full_model(self, order: int, incumbent: GainDescent | None) -> list[GainDescent]:
        """Without a full model, only the lowest order has starts of its own."""
        if order > self.lowest_order:
            return []
        rates = self._list_places() if order else np.zeros(1)
        return [self._start(np.zeros(0), np.full(order, -rate)) for rate in rates]

    def start_from_neighbour(
        self, parent: GainDescent, order: int, count: int, incumbent: GainDescent | None
    ) -> list[GainDescent]:
        zeros, poles = parent.roots
        change = order - parent.order
        if change < 0:
            return self._remove_roots(zeros, poles, is_pair=change == -2)
        found = []
        for w, misfit in self._list_targets(parent):
            if change == 1:
                for ratio in (_APART, 1 / _APART):
                    found.append(self._start(np.r_[zeros, -w * ratio], np.r_[poles, -w]))
                continue
            least = float(self._samples.spacing.least_rate(w)) / w
            for zeta in _DAMPINGS:
                ratios = np.clip(zeta * np.exp([-misfit / 2, misfit / 2]), least, 0.95)
                zero, pole = w * (-ratios + 1j * np.sqrt(1 - ratios**2))
                found.append(self._start(np.r_[zeros, zero], np.r_[poles, pole]))
        return found

    def start_as_last_resort(
        self, lower: GainDescent, order: int, incumbent: GainDescent | None
    ) -> list[GainDescent]:
        """Add poles that zeros cancel."""
        extra = -self._list_places(order - lower.order)
        return [self._start(np.r_[lower.roots.zeros, extra], np.r_[lower.roots.poles, extra])]

    def begin_stage(self, descent: GainDescent, stage: Stage, is_first: bool) -> GainDescent:
        return descent.restart(stage.p_norm) if self._samples.is_cover else descent

    def have_met(self, one: GainDescent, other: GainDescent) -> bool:
        have_moved = max(one.remaining, other.remaining) < np.inf
        return have_moved and abs(one.score - other.score) < 1e-3

    def _start(self, zeros: Array, poles: Array) -> GainDescent:
        return GainDescent(self._samples, Roots(zeros + 0j, poles + 0j), 2)

    def _list_places(self, count: int = _PLACES) -> Array:
        return np.geomspace(self._samples.inner[0], self._samples.inner[-1], count)

    def _list_targets(self, parent: GainDescent) -> list[tuple[float, float]]:
        """Return frequencies for new roots, each with the misfit of the log gain there."""
        omega, inner = self._samples.omega, self._samples.inner
        sizes = np.pad(abs(parent.misfit), 1)
        tops = np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
        worst = tops[np.argsort(-sizes[tops + 1])[:_WORST]]
        chosen = np.union1d(
            worst, np.searchsorted(omega, self._list_places()).clip(max=len(omega) - 1)
        )
        misfits = (parent.misfit / self._samples.weights)[chosen]
        return list(zip(omega[chosen].clip(inner[0], inner[-1]), misfits, strict=True))

    def _remove_roots(self, zeros: Array, poles: Array, is_pair: bool) -> list[GainDescent]:
        """Remove each pole of one kind, together with the nearest zero of that kind."""
        alike = np.flatnonzero((zeros.imag > 0) == is_pair)
        found = []
        for k in np.flatnonzero((poles.imag > 0) == is_pair) if len(alike) else ():
            nearest = alike[abs(np.log(zeros[alike] / poles[k])).argmin()]
            found.append(self._start(np.delete(zeros, nearest), np.delete(poles, k)))
        return found


class GainSearch:
    """It keeps its results, so the error never rises along rising orders."""

    def __init__(self, samples: GainSamples, roll_off: int, run: Run) -> None:
        self._family = GainFamily(samples, roll_off)
        self._driver = Multistart(self._family, run)
        self._run = run
        self._lower: GainDescent | None = None

    def minimize(self, order: int) -> GainDescent:
        driver = self._driver
        for k in range(self._family.lowest_order, order):
            if not driver.minima[k]:
                driver.improve(k, _LIGHT)
        found = driver.search(order, _BUDGET)[:1]
        if self._lower and self._lower.order < order:
            found += self._family.start_as_last_resort(self._lower, order, None)
        best = min(found, key=lambda one: one.error)
        for p_norm in _POLISH if best.samples.is_cover else (2,):
            polished = best.restart(p_norm).advance(300, _BUDGET.polish_tol, self._run)
            best = polished if polished.error <= best.error else best
        self._lower = best
        return best
