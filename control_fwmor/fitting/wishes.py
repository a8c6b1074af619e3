"""What the user asks of a fit besides a small error, checked against the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..inputs import checks
from ..inputs.measured import Measured
from ..linalg.base import Array, largest
from ..lti import norms
from ..lti.passivity import Passivity, find_port_scales
from ..lti.schur import factor
from ..lti.system import System
from ..methods.passive import describe_lack, require_passive_dc_gain, suggest_other_kind
from ..optimize.models.constraints import Constraints
from ..optimize.models.data import DataTable
from .samples import WeightedSamples

_INSIDE = 2e-3  # share of `max_gain` that is left for the tolerance of the cutting planes
_NOTICEABLE = 1e-7  # share of the peak gain from which data count as active
_SAME_DC = 1e-7  # share of the largest gain by which the DC gain may be missed
_NEIGHBOURS = 21  # samples among which the largest misfit shows the size of the noise


@dataclass(frozen=True, eq=False)
class Wishes:
    stable: bool = True
    free_feedthrough: bool = True
    steady: Array | None = None  # the DC gain
    max_gain: float | None = None  # None leaves the gain beyond the data to `Restraint`
    passivity: Passivity | None = None

    def make_table(self, seen: WeightedSamples) -> DataTable:
        samples = seen.omega, seen.left, seen.values, seen.right
        table = DataTable(
            *samples, bool(seen.dt), self.free_feedthrough, self.steady, self.passivity
        )
        if (self.steady is not None or self.passivity) and not table.sees_all:
            raise ValueError(
                "match_dc and passive need weights that see every input and output, and Wi or Wo "
                "has a lower rank; give it full rank, or take the other channels out of data"
            )
        if self.passivity and seen.dt and not (self.passivity.scattering or self.free_feedthrough):
            raise ValueError(
                "a discrete model with D = 0 cannot be positive real; leave out passive or "
                "feedthrough='zero'"
            )
        if self.steady is not None and np.linalg.norm(self.steady, 2) > self._find_limit(table):
            raise ValueError(
                "the DC gain of match_dc is above max_gain times the largest measured gain; raise "
                "max_gain, or leave it out"
            )
        return table

    def list_limits(self, table: DataTable) -> tuple[Constraints, ...]:
        """Return those that a fit must meet in the end. The DC gain is held from the start."""
        limits: list[Constraints] = [table.make_passive()] if self.passivity else []
        if (limit := self._find_limit(table)) < np.inf:
            steady = 0.0 if self.steady is None else float(np.linalg.norm(self.steady, 2))
            levels = np.maximum(limit * (1 - _INSIDE), [steady, 0])
            limits.append(replace(table.make_loose_bound(), limit=1.0, levels=levels))
        return tuple(limits)

    def check_data(self, seen: WeightedSamples, noise_free: System | None) -> list[str]:
        """Warn of data that are not passive, unless the noise around a free fit explains that."""
        if self.passivity is None:
            return []
        lack = self.passivity.find_worst_sample(seen.omega, seen.values)
        explained = _NOTICEABLE * lack.peak
        if noise_free is not None:
            misfit = norms.gains(seen.compute_misfit(noise_free))
            explained = explained + maximum_filter1d(misfit, _NEIGHBOURS)
        if np.all(self.passivity.measure_lacks(seen.values) <= explained):
            return []
        where = describe_lack(lack, self.passivity, float(seen.dt or 0))
        return [
            f"data is not passive: {where}; the result is passive, so it cannot follow the data "
            f"there. If that is more than the error of the measurement, "
            f"{suggest_other_kind(self.passivity)}"
        ]

    def check_fit(self, fit: System, seen: WeightedSamples) -> list[str]:
        if self.steady is None:
            return []
        gap = largest(norms.dc_gain(factor(fit)) - self.steady)
        if gap <= _SAME_DC * max(largest(self.steady), largest(seen.values)):
            return []
        return ["no model of this order was found that has the DC gain; ask for a higher order"]

    def _find_limit(self, table: DataTable) -> float:
        return float((self.max_gain or np.inf) * norms.gains(table.measured).max())


def check_wishes(
    data: Measured, stable: Any, feedthrough: Any, match_dc: Any, max_gain: Any, passive: Any
) -> Wishes:
    stable = checks.check_flag(stable, "stable")
    free = checks.check_choice(feedthrough, "feedthrough", ("optimal", "zero")) == "optimal"
    if max_gain is not None and not (isinstance(max_gain, float) and max_gain == np.inf):
        max_gain = checks.check_number(max_gain, "max_gain, unless it is inf,", least=1)
    steady = _check_dc_gain(data, match_dc)
    passive = checks.check_passive(passive)
    checks.check_ports_are_paired(passive, data.shape, "data")
    if not passive:
        return Wishes(stable, free, steady, max_gain)
    if not stable:
        raise ValueError("a passive model is stable; leave out passive or stable=False")
    passivity = Passivity(scattering=True)
    if passive is True:
        passivity = Passivity(False, scales=find_port_scales(data.values))
    if steady is not None:
        require_passive_dc_gain(steady, passivity, norms.gains(data.values).max(), "data")
    return Wishes(stable, free, steady, max_gain, passivity)


def _check_dc_gain(data: Measured, match_dc: Any) -> Array | None:
    if isinstance(match_dc, bool | np.bool_):
        if match_dc and data.omega[0] > 0:
            raise ValueError(
                "match_dc=True holds the sample at frequency 0, and data begins at "
                f"{data.omega[0]:.4g} rad/s; give the DC gain itself, as in match_dc=1.0"
            )
        return np.asarray(data.values[data.omega == 0].mean(axis=0).real) if match_dc else None
    steady = checks.check_real_array(match_dc, "match_dc")
    is_vector = steady.ndim == 1 and min(data.shape) == 1 and steady.size == max(data.shape)
    if is_vector or (steady.ndim == 0 and (data.shape == (1, 1) or not steady)):
        steady = np.resize(steady, data.shape)
    if steady.shape != data.shape:
        raise ValueError(
            f"match_dc must be True, False, or a DC gain with the shape of data, {data.shape}; got "
            f"the shape {steady.shape}"
        )
    return steady
