"""A plant that is given by its measured response, in the loop with a controller.

The samples judge each controller: its margin, its peak sensitivity and its encirclements. A search
also needs poles, and a report needs step responses. Those come from a model that is fitted to the
samples. An error dP changes the four blocks of the loop by [I; K] S dP S_i [K, I], so the fit has
those weights, and is accurate just where the loop looks.
"""

import logging
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..fitting.evidence import Fitting
from ..fitting.residuals import STRONG_PROOF, is_noise
from ..fitting.samples import NYQUIST
from ..fitting.wishes import Wishes
from ..inputs.convert import NamedSystem, TimeBase, convert_system
from ..inputs.measured import convert_measured
from ..linalg.base import Array
from ..lti import frequency, norms
from ..lti.schur import factor
from ..lti.system import System, as_system
from ..optimize.models.data import DataTable
from ..problem.loop import Loop
from ..problem.sampled_loop import SampledLoop, Samples
from ..runtime import Run, warn

logger = logging.getLogger(__name__)

_FEWEST = 8  # frequencies
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 60)  # of the fit, in turn
_CLOSE, _ROUGH = 0.004, 0.1  # misfits that end the fitting, and that get a warning
_PROGRESS, _PATIENCE = 0.8, 4  # so many orders in a row may fail to cut the misfit to this share
_NOISE_PATIENCE = 1  # the same, once the residual looks like noise
_NEIGHBOURS = 5  # samples over which a misfit is averaged, so that noise counts for less
_EXPOSED = 0.2  # loop gain at an unresolved resonance, whose true top may be far higher
_MOST_FITTED = 4000  # samples


def convert_plant(value: Any, name: str) -> NamedSystem:
    """Convert a model, or return the outline of a measured plant."""
    if isinstance(value, ct.FrequencyResponseData):
        return convert_measured(value, name).outline
    return convert_system(value, name)


def is_measured(plant: NamedSystem) -> bool:
    return isinstance(plant.source, ct.FrequencyResponseData)


def sample_loop(
    plant: NamedSystem, wiring: tuple[Array, Array], K: System, sign: int, dt: TimeBase
) -> SampledLoop:
    """Close the loop on the samples, and say which frequencies are missing."""
    loop = SampledLoop(check_samples(plant, wiring, dt), K, sign)
    loop.require_crossover(plant.name)
    for message in loop.find_missing_frequencies(plant.name):
        warn(message)
    return loop


def check_samples(plant: NamedSystem, wiring: tuple[Array, Array], dt: TimeBase) -> Samples:
    """Return the mean of the samples at each frequency above 0, in the order of the `wiring`."""
    data = convert_measured(plant.source, plant.name)
    period = float(dt or 0)
    if data.dt is not None and not (
        bool(data.dt) == bool(dt) and (data.dt is True or dt is True or np.isclose(data.dt, period))
    ):
        raise ValueError(
            f"{plant.name} has dt={data.dt}, and the rest of the loop has dt={dt}; give them one "
            "time base, as with control.frd(response, omega, dt) for a plant behind a hold"
        )
    if data.omega[-1] * period > np.pi * (1 + 1e-9):
        raise ValueError(
            f"{plant.name} goes up to {data.omega[-1]:.6g} rad/s, beyond the Nyquist frequency "
            f"pi / dt = {np.pi / period:.6g}; remove those samples"
        )
    if not data.values.imag.any() and np.ptp(data.values.real, axis=0).any():
        raise ValueError(
            f"{plant.name} has gains but no phases, and a loop needs both; give the complex "
            "response, or make a minimum-phase model with fitfrd(..., magnitude=True)"
        )
    omega = np.minimum(frequency.warp(data.omega, period), NYQUIST if dt else np.inf)
    omega, first, counts = np.unique(omega, return_index=True, return_counts=True)
    values = np.add.reduceat(data.values, first) / counts[:, None, None]
    if np.count_nonzero(omega) < _FEWEST:
        raise ValueError(
            f"{plant.name} is frequency-response data with only {np.count_nonzero(omega)} "
            "frequencies above 0, which cannot show a loop; measure from well below the crossover "
            "frequency to well above it"
        )
    return Samples(omega[omega > 0], values[omega > 0][:, wiring[0]][:, :, wiring[1]], period)


class MeasuredLoop(Loop):
    """`P` is the fitted model. Stability and margins must hold on the samples too."""

    def __init__(
        self, P: System, K: System, sign: int, samples: Samples, name: str, label: str = ""
    ) -> None:
        super().__init__(P, K, sign, estimated=True, label=label)
        self._samples = samples
        self._name = name
        self._measured = SampledLoop(samples, K, sign)
        self._full: MeasuredLoop | None = None  # the loop with the full controller, if not this one

    def with_controller(self, K: System) -> "MeasuredLoop":
        other = MeasuredLoop(self.P, K, self.sign, self._samples, self._name, self.label)
        other._full = self
        return other

    @cached_property
    def fitted(self) -> SampledLoop:
        values = frequency.on_axis(factor(self.P))(self._samples.omega)
        return SampledLoop(self._samples._replace(values=values), self.K, self.sign)

    @cached_property
    def stable(self) -> bool:
        return super().stable and self._measured.encircles_like(self.fitted)

    @cached_property
    def margin(self) -> float:
        """The model can show a peak that lies between two samples."""
        return min(self._measured.margin, super().margin) if self.stable else 0.0

    @cached_property
    def peak_sensitivity(self) -> float:
        return max(self._measured.peak_sensitivity, super().peak_sensitivity)

    @property
    def warnings(self) -> list[str]:
        """Another controller can make frequencies matter that did not with the full one."""
        if not self._full or any(self._full._measured.find_missing_frequencies(self._name)):
            return super().warnings
        missing = [*self._measured.find_missing_frequencies(self._name)]
        missing = missing or self._find_exposed_resonances(self._full)
        return super().warnings + [f"with the reduced controller, {one}" for one in missing]

    def _find_exposed_resonances(self, full: "MeasuredLoop") -> list[str]:
        """Find those that fall between the samples, and that only the full controller avoids."""
        plant, omega = factor(self.P), self._samples.omega
        poles = frequency.axis_poles(plant)
        poles = poles[(poles.imag > omega[0]) & (poles.imag < omega[-1])]
        after = np.searchsorted(omega, poles.imag)
        tops = poles.imag[2 * abs(poles.real) < omega[after] - omega[after - 1]]
        if not len(tops):
            return []
        P = frequency.on_axis(plant)(tops)
        old, new = (
            abs(np.linalg.eigvals(P @ frequency.on_axis(factor(K))(tops))).max(axis=1)
            for K in (full.K, self.K)
        )
        return [
            f"the samples of {self._name} are too sparse to show the resonance near "
            f"{self._samples.describe(top)} rad/s, which now acts in the loop, so stability is "
            "doubtful; add frequencies there, or ask for a higher order"
            for top in tops[new > np.maximum(2 * old, _EXPOSED)][:1]
        ]


class _Fit(NamedTuple):
    loop: MeasuredLoop
    misfit: float  # the largest change of the four blocks, as a share of their peak


def fit_plant(measured: SampledLoop, K: System, name: str, run: Run) -> MeasuredLoop:
    """Return the loop with a model of the samples that K stabilizes, and that is close to them."""
    unstable_poles = measured.count_unstable_plant_poles()
    fits: list[_Fit] = []
    if unstable_poles is None or unstable_poles >= 0:
        for stable in (False, True) if unstable_poles else (True, False):
            # The second kind of model must fit far better, as it has other encirclements.
            to_beat = STRONG_PROOF * min((fit.misfit for fit in fits), default=np.inf)
            found = _fit_rising_orders(measured, K, name, stable, run)
            fits += [fit for fit in found if fit.misfit < to_beat]
            if any(fit.misfit <= _ROUGH for fit in fits):
                break
    if not fits:
        raise ValueError(
            f"K does not seem to stabilize {name} with sign={measured.sign}: no plant with these "
            "samples was found that it stabilizes; check the sign, that the frequencies are in "
            "rad/s and the phases in radians, and that no resonance falls between the samples"
        )
    loop, misfit = min(fits, key=lambda fit: fit.misfit)
    logger.info("%s is modelled with %d states, to a misfit of %.2g", name, loop.P.n, misfit)
    if misfit > _ROUGH:
        warn(
            f"no model follows the samples of {name} to better than {misfit:.0%} of the loop's "
            "peak gain, so the result and its step response are doubtful; check that a lag has a "
            "negative phase, average out the noise, or add frequencies where the response changes "
            "fast"
        )
    for message in measured.find_missing_resonances(name):
        warn(message)
    return loop


def _fit_rising_orders(
    measured: SampledLoop, K: System, name: str, stable: bool, run: Run
) -> list[_Fit]:
    """Return the fits that K stabilizes, up to the order from which more states do not help."""
    samples, sign, scales = measured.plant, measured.sign, measured.scales
    p, m = K.m, K.p
    F = measured.four_blocks
    left = F[:, :, :p] / scales[:, None]
    right = (sign * F[:, p:] + np.eye(m, p + m, p)) * scales
    peak = norms.gains(F * scales / scales[:, None]).max()

    # In continuous time the model ends in a lag, so that it rolls off beyond the samples.
    lag = System.static(np.eye(1), K.discrete)
    if not K.discrete:
        rate = samples.omega[-1:, None]
        lag = System(-rate, rate, np.eye(1), np.zeros((1, 1)), False)
    lagging = frequency.on_axis(factor(lag))(samples.omega)
    some = slice(None, None, 1 + len(F) // _MOST_FITTED)
    parts = samples.omega, left, samples.values / lagging, right * lagging
    omega, *weighted = (part[some] for part in parts)
    fitting = Fitting(
        DataTable(omega, weighted[0], weighted[1], weighted[2], K.discrete), Wishes(stable), run
    )

    def judge(model: System) -> _Fit:
        P = as_system(model) @ lag.repeat_on_channels(m)
        loop = MeasuredLoop(P, K, sign, samples, name)
        errors = left @ (samples.values - loop.fitted.plant.values) @ right
        runs = np.lib.stride_tricks.sliding_window_view(errors, _NEIGHBOURS, axis=0)
        return _Fit(loop, float(norms.gains(runs.mean(axis=-1)).max() / peak))

    fits: list[_Fit] = []
    lower = None
    least = np.inf
    idle = 0
    for order in _ORDERS:
        if order * (p + m) > len(omega) * p * m or (fits and run.expired):
            break
        free = fitting.minimize(order, lower)
        lower = free.descent
        fit = judge(fitting.to_system(lower))
        if not fit.loop.stable and fit.misfit < _ROUGH:  # it may go astray beyond the samples
            fit = judge(fitting.restrain(free).system)
        if fit.loop.stable:
            fits.append(fit)
        idle = 0 if fit.misfit < _PROGRESS * least else idle + 1
        least = min(least, fit.misfit)
        patience = _NOISE_PATIENCE if fits and is_noise(lower) and least < _ROUGH else _PATIENCE
        if (fit.loop.stable and fit.misfit <= _CLOSE) or idle >= patience:
            break
    return fits
