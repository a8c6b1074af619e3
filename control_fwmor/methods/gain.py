"""The bound on a reduced model's peak gain, in the user's units and in those of the weights."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.base import Array
from ..lti import frequency
from ..lti.norms import bound_peak, hinf_norm
from ..lti.ports import change_units
from ..lti.schur import factor
from ..lti.system import System
from ..lti.weights import find_channel_scales
from ..optimize.models.constraints import GainLimit
from ..problem.problem import Problem

DEFAULT_MAX_GAIN = 2.0
_INSIDE = 3e-7  # share of the limit on the gain that is left for errors in finding its peaks
_SLACK = 1e-6  # share by which a gain may pass the limit, as it must where D lies on the limit


class _Scaling(NamedTuple):
    """The gain of G counts as that of diag(outputs) G diag(inputs)."""

    outputs: Array
    inputs: Array

    def apply(self, M: Array) -> Array:
        return np.asarray(self.outputs[:, None] * M * self.inputs)


class GainBound:
    """A reduced model may have `max_gain` times the peak gain of the model.

    Where the weights scale the channels, that must hold for the scaled models too. The model's
    peak is known to lie within `peak_range`, which often spares finding it.
    """

    def __init__(self, problem: Problem, max_gain: float, peak_range: tuple[float, float]) -> None:
        self._problem = problem
        self.max_gain = max_gain
        self._sampled_gain, self._above_peak = peak_range
        self._given = _Scaling(np.ones(problem.model.p), np.ones(problem.model.m))

    @property
    def is_firm(self) -> bool:
        """The default gives way where a baseline needs more gain. The user's own bound does not."""
        return self.max_gain != DEFAULT_MAX_GAIN

    @property
    def model_peak(self) -> float:
        return max(self._problem.peak, self._sampled_gain)

    def is_exceeded_by(self, system: System, times: float = 1.0) -> bool:
        """Whether the peak gain of the system is above `times` the bound."""
        level = times * self.max_gain
        return self._compare_peaks(system, known_from=level) > level

    def measure_excess(self, system: System) -> float:
        """Return the ratio of a peak gain to the model's if it passes `max_gain`, or else 0."""
        return self._compare_peaks(system, known_from=np.inf)

    def _compare_peaks(self, system: System, known_from: float) -> float:
        """Return what `measure_excess` does, or inf if that ratio is sure to pass `known_from`.

        The second answer does not need the model's exact peak, which is slow to find.
        """
        if self.max_gain == np.inf:
            return 0.0
        allowed = self.max_gain * (1 + _SLACK)
        factored = factor(system)
        ratio = 0.0
        peak = bound_peak(factored)
        if peak > allowed * self._sampled_gain:
            peak = hinf_norm(factored)
            if peak > known_from * self._above_peak:
                return np.inf
        if peak > allowed * self._sampled_gain:
            ratio = peak / self.model_peak
        if self._weighted is not None and self._weighted_peak:
            outputs, inputs = self._weighted
            peak = hinf_norm(change_units(factored, 1 / outputs, inputs))
            ratio = max(ratio, peak / self._weighted_peak)
        return ratio if ratio > allowed else 0.0

    def list_limits(self, fixed: list[Array], ratio: float = 0.0) -> list[GainLimit]:
        """Return the limits for the search to try, until its result meets the bound.

        A limit admits the `fixed` gains, such as a D that is kept, and `ratio` times the model's
        peak. The search holds only one limit at a time. One that implies both bounds is enough
        if the model itself meets it; otherwise each bound alone may be cheaper.
        """
        level = max(self.max_gain * (1 - _INSIDE), ratio)

        def limit(scaling: _Scaling, peak: float) -> GainLimit:
            needed = [np.linalg.norm(scaling.apply(M), 2) * (1 + _INSIDE) for M in fixed]
            highest = float(max([level * peak, *needed]))
            return GainLimit(highest, tuple(scaling.outputs), tuple(scaling.inputs))

        given = limit(self._given, self.model_peak)
        if self._weighted is None or not self._weighted_peak or level == np.inf:
            return [given]
        both = limit(self._both, 1.0)
        if self._problem.scaled_peak(*self._both) < level:
            return [both]
        return [given, limit(self._weighted, self._weighted_peak), both]

    @cached_property
    def _weighted(self) -> _Scaling | None:
        problem = self._problem
        sizes = abs(frequency.axis_poles(problem.model))
        outputs, inputs = (
            find_channel_scales(problem.Wo, sizes),
            find_channel_scales(problem.Wi, sizes),
        )
        if outputs is None and inputs is None:
            return None
        return _Scaling(
            self._given.outputs if outputs is None else outputs,
            self._given.inputs if inputs is None else inputs,
        )

    @cached_property
    def _weighted_peak(self) -> float:
        return self._problem.scaled_peak(*self._weighted or self._given)

    @cached_property
    def _both(self) -> _Scaling:
        """Scales that are nowhere below those of either bound, each divided by the model's peak."""
        outputs, inputs = self._weighted or self._given
        halfway = self._problem.scaled_peak(outputs, self._given.inputs)
        return _Scaling(
            np.maximum(outputs / halfway, 1 / self.model_peak),
            np.maximum(inputs * halfway / self._weighted_peak, 1),
        )
