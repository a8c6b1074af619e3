"""How a fit goes on beyond each end of its data, and what the data there lead one to expect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.base import TINY, Array
from ..lti import frequency, norms
from ..optimize.models.constraints import Pins
from ..optimize.models.data import DataTable
from ..optimize.models.descent import Descent
from .residuals import NEGLIGIBLE, relative_error

NEAR = 5  # ratio of frequencies within which a sample or a pole is near an end of the data
MODEST = 2  # times the expected gain, which a fit may always have beyond the data
WILD = 10  # times the expected gain, from which it needs strong evidence
_FAR = 1e12  # ratio to the highest sample that stands for infinite frequency
_STEEP = 0.5  # slope in the Bode plot that parts a level gain from that of an integrator
_PASSIVE = np.radians(95)  # largest phase of a measured impedance, with room for its errors


class _Trend(NamedTuple):
    """How the gain rises towards an end, over the samples near it."""

    growth: float  # as a factor, over their outer half
    slope: float  # the same in decades per decade
    inner_slope: float  # over their inner half


class Extrapolation:
    """Evaluates fits inside and outside the data, with each input and output at a peak of 1."""

    def __init__(self, table: DataTable) -> None:
        self.omega, self.discrete = table.omega, table.discrete
        peaks = abs(table.measured).max(axis=0)
        rows = _or_one(peaks.max(axis=1))
        columns = _or_one((peaks / rows[:, None]).max(axis=0))
        self.units = np.outer(rows, columns)
        self.measured = table.measured / self.units
        bound = table.make_loose_bound()
        self.bound = replace(bound, out=bound.out / rows[:, None], into=bound.into / columns)

    def respond(self, fit: Descent, omega: Array) -> Array:
        signals = self.bound.compute_signals(fit.form.A, fit.form.B, omega)
        return self.bound.response(fit.coefficients, signals)

    def ends(self, fit: Descent) -> tuple["End", "End"]:
        return End(self, fit, upper=False), End(self, fit, upper=True)


@dataclass(frozen=True, eq=False)
class End:
    """The lower or the upper end of the data, with one fit."""

    data: Extrapolation
    fit: Descent
    upper: bool

    @property
    def edge(self) -> float:
        return float(self.data.bound.edges[int(self.upper)])

    @property
    def farthest(self) -> float:
        """The frequency of the DC gain, or of the feedthrough."""
        return self.edge * _FAR if self.upper else 0.0

    @cached_property
    def _near(self) -> Array:
        """The indices of the samples near this end, at least three, with the outermost last."""
        omega = frequency.unwarp(self.data.omega, self.data.discrete)
        edge = frequency.unwarp(self.edge, self.data.discrete)
        if self.upper:
            return np.arange(len(omega))[-max(np.sum(omega >= edge / NEAR), 3) :]
        return np.arange(len(omega))[: max(np.sum(omega <= edge * NEAR), 3)][::-1]

    @cached_property
    def _fitted(self) -> Array:
        return self.data.respond(self.fit, self.data.omega[self._near])

    @cached_property
    def _trend(self) -> _Trend:
        omega = self.data.omega[self._near]
        low, high = self.data.bound.edges
        inner = (omega >= low) & (omega <= high)
        gains = norms.gains(self._fitted[inner]) + TINY
        distances = abs(np.log(omega[inner] / self.edge))
        half = distances.max() / 2
        if not half:
            return _Trend(1.0, 0.0, 0.0)
        middle = gains[distances >= half].max()
        growth = gains[-1] / middle
        return _Trend(growth, np.log(growth) / half, np.log(middle / gains[0]) / half)

    @property
    def rises_steadily(self) -> bool:
        """Whether the gain rises towards this end as that of an integrator or differentiator."""
        return min(self._trend.slope, self._trend.inner_slope) > _STEEP

    @cached_property
    def expected_gain(self) -> float:
        """The highest gain near this end, times any growth if that goes on as far again."""
        both = np.concatenate([self._fitted, self.data.measured[self._near]])
        return float(norms.gains(both).max() * max(self._trend.growth, 1) ** 2 + TINY)

    def _sample_beyond(self, fit: Descent) -> tuple[Array, Array]:
        omega = self.data.bound.choose_frequencies(self.data.omega, fit.form.poles)
        omega = omega[omega >= self.edge] if self.upper else omega[omega <= self.edge]
        return omega, norms.gains(self.data.respond(fit, omega)) / self.expected_gain

    def measure_excess(self, fit: Descent) -> float:
        """Return the highest gain of this or another fit beyond the end, over the expected gain."""
        return float(self._sample_beyond(fit)[1].max())

    def measure_unexplained_excess(self, fit: Descent) -> float:
        """Measure the same, but let a gain rise on where the data show it rising steadily."""
        omega, gains = self._sample_beyond(fit)
        slope = self._trend.slope
        power = np.ceil(slope - _STEEP / 2) if slope > _STEEP else 0
        return float(np.max(gains / np.exp(power * abs(np.log(omega / self.edge)))))

    def evaluate_far_end(self, fit: Descent) -> Array:
        """Return its DC gain, or its feedthrough."""
        return np.asarray(self.data.respond(fit, np.array([self.farthest]))[0].real)

    def find_wrong_signs(self, fit: Descent) -> Array:
        """Mark the entries of its `evaluate_far_end` that contradict the sign of the data."""
        measured = self.data.measured[self._near]
        low, high = self.data.bound.edges
        impedance = np.all(abs(np.angle(self.data.measured)) < _PASSIVE, axis=0)
        if self.upper:  # a gain that still rises may belong to a resonance, which ends at D = 0
            known = impedance & (abs(self._fitted[-1]) < abs(self._fitted[0]))
        else:
            level = np.all(measured.real * np.sign(measured[-1].real) > abs(measured.imag), axis=0)
            known = impedance | (level & (abs(self._trend.slope) < _STEEP))
        misfit = np.sqrt(np.mean(abs(measured - self._fitted) ** 2, axis=0))
        known &= (abs(measured[-1].real) > misfit) & (high > NEAR * low)
        return np.asarray(
            known & (self.evaluate_far_end(fit) * np.sign(measured[-1].real) < -misfit)
        )

    def doubts_sign(self, fit: Descent) -> bool:
        """Whether a wrong sign needs strong evidence although the residual looks like noise.

        A drift in a few of the lowest samples can pass for noise and still reverse the DC gain.
        """
        if self.upper or relative_error(fit) <= NEGLIGIBLE:
            return False
        large = abs(self.evaluate_far_end(fit)) > abs(self._fitted[-1]) / MODEST
        return bool(np.any(large & self.find_wrong_signs(fit)))

    def pin_entries(self, entries: Array) -> Pins:
        """Hold those entries of the `evaluate_far_end` where the trend of their real part leads."""
        i, j = np.nonzero(entries)
        real = self.data.measured[self._near][:, i, j].real
        growth = 2 * abs(real[-1]) / (abs(real[0]) + abs(real[-1]))  # 1 if level, and at most 2
        u = np.eye(entries.shape[0])[i]
        v = np.eye(entries.shape[1])[j] + 0j
        return Pins(np.full(len(i), self.farthest), u, v, real[-1] * growth)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
