"""The five steps of `fitfrd` for a gain with no phase."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..info import ReductionInfo
from ..inputs import checks
from ..inputs.measured import Measured
from ..inputs.names import choose_names
from ..inputs.transfer import realize_roots
from ..lti import frequency
from ..lti.bilinear import transform_bilinearly
from ..lti.system import System
from ..optimize.gains.descent import GainDescent, GainSamples
from ..optimize.gains.search import GainSearch
from ..optimize.least_order import find_least_order
from ..pipeline.check import Options, check_orders
from ..pipeline.steps import Job, Request
from ..runtime import Run
from .samples import NYQUIST, weight_samples

_HIGHEST = 40  # order
_ZERO = 1e-15  # share of the largest gain up to which a sample is 0, and has no logarithm
_ABOVE = 1e-9  # share by which a cover stays above the samples, for the sake of rounding
_LOOSE = 2  # ratio of a cover to most of the samples that gets a warning
_PROGRESS, _PATIENCE = 0.95, 4  # so many orders in a row may fail to cut the error to this share
_DECIBELS = 20 / np.log(10)


class MagnitudeJob(Job[GainSearch, GainDescent]):
    def __init__(
        self,
        data: Measured,
        r: Any,
        weights: tuple[Any, Any],
        is_cover: bool,
        rolls_off: bool,
        options: Options,
        maxtime: Any,
    ) -> None:
        if data.shape != (1, 1):
            raise ValueError(
                f"magnitude fits one channel, and data has {data.shape[0]} outputs and "
                f"{data.shape[1]} inputs; fit each by itself, as data[0, 0]"
            )
        self._orders = check_orders(r, options)
        self._samples, dt = _take_logarithms(data, weights, is_cover, options)
        self._roll_off = int(rolls_off)
        if rolls_off and (dt or 0 in self._orders):
            raise ValueError(
                "with magnitude, feedthrough='zero' needs continuous time and an order of at least "
                "1; a discrete minimum-phase model always has a feedthrough, so leave it out"
            )
        self._highest = min((len(np.unique(self._samples.omega)) - 1) // 2, _HIGHEST)
        if max(self._orders, default=self._roll_off) > self._highest:
            raise ValueError(
                f"with magnitude, r can be at most {self._highest} here: the limit is {_HIGHEST}, "
                "and each state needs two frequencies; lower the order"
            )
        names = choose_names(data.outline, options.name, options.inputs, options.outputs, "fitted")
        maxtime = checks.check_time_limit(maxtime)
        self.request = Request("fitfrd", options, maxtime, checks.is_sequence(r), dt, names)

    def prepare(self, run: Run) -> GainSearch:
        return GainSearch(self._samples, self._roll_off, run)

    def solve(self, problem: GainSearch, run: Run) -> list[GainDescent]:
        max_error = self.request.options.max_error
        if max_error is None:
            found = {r: problem.minimize(r) for r in sorted(set(self._orders))}
            return [found[r] for r in self._orders]
        gains: list[GainDescent] = []  # the fits that were clearly better than the one before

        def gives_up(order: int, fit: GainDescent) -> bool:
            if not gains or fit.error < _PROGRESS * gains[-1].error:
                gains.append(fit)
            return run.expired or order >= gains[-1].order + _PATIENCE

        def meets(fit: GainDescent) -> bool:
            return _relative_error(fit) <= max_error

        orders = range(self._roll_off, self._highest + 1)
        least = find_least_order(problem.minimize, orders, meets, gives_up=gives_up)
        return [least.result if least.is_met else gains[-1]]

    def verify(self, problem: GainSearch, solutions: list[GainDescent], run: Run) -> list[str]:
        return [
            f"fitfrd, r={fit.order}: {one}" for fit in solutions for one in self._check(fit, run)
        ]

    def _check(self, fit: GainDescent, run: Run) -> Iterator[str]:
        max_error = self.request.options.max_error
        if run.expired:
            yield "it reached maxtime, so the result is the best model so far; allow more time"
        elif max_error is not None and _relative_error(fit) > max_error:
            yield (
                f"the relative error stays at {_relative_error(fit):.3g}, above max_error="
                f"{max_error:g}, and more states hardly lower it; allow a larger max_error"
            )
        ratios = np.exp(fit.misfit - fit.misfit.min())
        if self._samples.is_cover and fit.order and np.median(ratios) > _LOOSE:
            dip = frequency.unwarp(
                self._samples.omega[ratios.argmax()], float(self.request.dt or 0)
            )
            yield (
                f"the cover is loose: it is over {np.median(ratios):.2g} times the gain at half of "
                f"the samples, and {ratios.max():.3g} times at {dip:.4g} rad/s. Only that largest "
                "ratio is minimized, so fill the narrow dips of the data, or raise the order"
            )

    def get_system(self, solution: GainDescent) -> System:
        zeros, poles = (np.r_[roots, roots[roots.imag > 0].conj()] for roots in solution.roots)
        log_gain = solution.log_gain
        if self._samples.is_cover:
            log_gain += _ABOVE - solution.misfit.min()
        system = realize_roots(zeros, poles, float(np.exp(log_gain)), False, "the fit")[0]
        return transform_bilinearly(system, -1) if self.request.dt else system

    def make_info(self, problem: GainSearch, solution: GainDescent, run: Run) -> ReductionInfo:
        measure = "largest excess, dB" if self._samples.is_cover else "RMS error in dB"
        history = tuple(_DECIBELS * error for error in solution.errors)
        return ReductionInfo(
            method="fitfrd",
            order=solution.order,
            error=history[-1],
            relative_error=_relative_error(solution),
            stable=True,
            converged=not run.expired,
            iterations=len(history),
            history=history,
            _error=measure,
            _measure=measure,
        )


def _relative_error(fit: GainDescent) -> float:
    return float(np.expm1(fit.error))


def _take_logarithms(
    data: Measured, weights: tuple[Any, Any], is_cover: bool, options: Options
) -> tuple[GainSamples, Any]:
    """Return the samples, and their time base."""
    if not data.values.imag.any() and (data.values.real < 0).any():
        raise ValueError(
            "data has negative gains, as if they were in decibels; give 10 ** (decibels / 20), or "
            "abs(data) for a response that is real"
        )
    Wi, Wo = (None if isinstance(W, str) and W == "relative" else W for W in weights)  # it is so
    seen = weight_samples(data, Wi, Wo, options.progress)
    gains = abs(seen.values[:, 0, 0])
    sizes = np.linalg.norm(seen.left @ seen.right, axis=(1, 2))
    kept = gains > _ZERO * gains.max()
    omega, sizes = seen.omega[kept], sizes[kept] / np.sqrt(np.mean(sizes[kept] ** 2))
    if is_cover and np.ptp(sizes) > 1e-9:
        raise ValueError(
            "magnitude='cover' treats all samples alike, so Wi and Wo can only select some; give "
            "a band, or no weight"
        )
    inner = frequency.inner(omega[omega < (NYQUIST**0.5 if seen.dt else np.inf)])
    if not len(inner):
        raise ValueError("data has no gain above zero frequency; check its frequencies and gains")
    return GainSamples(omega, np.log(gains[kept]), sizes, inner, is_cover), seen.dt
