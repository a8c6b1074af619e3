"""The warnings about a finished fit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..lti import frequency, norms
from ..lti.schur import factor
from ..optimize.models.descent import Descent
from ..optimize.models.search import ModelSearch
from ..problem.channels import USELESS, describe_failed_match
from ..runtime import describe_poles
from .ends import MODEST, WILD
from .evidence import Fitted, Fitting
from .phases import looks_like_degrees
from .residuals import NEGLIGIBLE, PROOF, STRONG_PROOF, is_noise, relative_error

_HIDDEN = 2  # times the neighbouring samples from which a peak counts as between them
_VAGUE = 0.2  # relative uncertainty of such a peak that gets a warning
_SPAN = 1e11  # ratio of gains from which rounding errors of the largest spoil the smallest
_ALL_PASS = 12  # states for each input, which are enough for the usual Pade approximations
_FITTED = 0.03  # relative error that so few states cannot reach on phases in degrees


class Diagnosis:
    """`period` is the sampling time, or 0 in continuous time."""

    def __init__(self, fitting: Fitting, period: float) -> None:
        self._fitting = fitting
        self._table = fitting.table
        self._period = period

    def find_warnings(self, fitted: Fitted) -> list[str]:
        measured = self._table.measured
        if not measured.imag.any() and relative_error(fitted.descent) > NEGLIGIBLE:
            return [
                "the data are real, so they were fitted with a phase of 0, which no dynamic model "
                "has; if they are gains without a phase, pass magnitude=True"
            ]
        if self.has_degrees(fitted.descent):
            return [
                "the phase of the data changes far faster than their gain explains, as it does "
                "if degrees are taken for radians; build the data as "
                "gain * np.exp(1j * np.radians(phase))"
            ]
        checks = self._check_stability, self._check_peaks, self._check_ends, self._check_span
        return [message for check in checks for message in check(fitted)]

    def has_degrees(self, fit: Descent) -> bool:
        """Whether the data look like phases in degrees, and this fit does not disprove that."""
        return relative_error(fit) > _FITTED and self._phase_is_unexplained

    @cached_property
    def _phase_is_unexplained(self) -> bool:
        """An all-pass factor also bends the phase alone, but a few states will fit that."""
        omega = frequency.unwarp(self._table.omega, self._period)
        if not looks_like_degrees(omega, self._table.measured):
            return False
        order = min(_ALL_PASS * self._table.m, len(omega) // 3)
        search = self._fitting.minimizer.make_search(self._fitting.bounds)
        return relative_error(search.minimize(order, [], []).best) > _FITTED

    @cached_property
    def _two_sided(self) -> ModelSearch:
        return self._fitting.minimizer.make_search(replace(self._fitting.bounds, two_sided=True))

    def _check_stability(self, fitted: Fitted) -> Iterator[str]:
        best = fitted.free
        fitting = self._fitting
        if fitting.bounds.two_sided or fitting.run.expired or not best.order:
            return
        if relative_error(best) <= NEGLIGIBLE:
            return
        if self._two_sided.try_unstable_section(best).error > PROOF * best.error:
            return
        other = self._two_sided.minimize(best.order, [], []).best
        poles = np.linalg.eigvals(other.form.A)
        if other.error < STRONG_PROOF * best.error and np.any(poles.real > 0):
            poles = frequency.from_axis(poles[poles.real > 0], self._table.discrete)
            yield (
                f"only an unstable model fits the data well: one with {describe_poles(poles)} "
                f"leaves a relative error of {relative_error(other):.2g}, and this stable one "
                f"{relative_error(fitted.descent):.2g}; pass stable=False, or if a lag has a "
                "positive phase in the data, conjugate them"
            )

    def _check_peaks(self, fitted: Fitted) -> Iterator[str]:
        """Find resonances between the samples, whose height the noise leaves open."""
        poles = fitted.descent.form.poles
        omega = self._table.omega
        poles = poles[(poles.imag > omega[0]) & (poles.imag < omega[-1])]
        after = np.searchsorted(omega, poles.imag)
        at = frequency.on_axis(factor(fitted.system))
        for pole, low, high in zip(poles, omega[after - 1], omega[after], strict=True):
            peak, *beside = norms.gains(at(np.array([pole.imag, low, high])))
            vague = relative_error(fitted.descent) * (high - low) > _VAGUE * abs(pole.real)
            if vague and peak > _HIDDEN * max(beside):
                place = frequency.unwarp(pole.imag, self._period)
                yield (
                    f"the data show a resonance at {place:.5g} rad/s that lies between two samples "
                    f"and peaks at {peak / max(beside):.2g} times their gain, so its height is "
                    "doubtful; measure more frequencies there"
                )

    def _check_ends(self, fitted: Fitted) -> Iterator[str]:
        """Find what could not be restrained. Where only noise is left, the data have proved it."""
        if self._fitting.has_own_limit or is_noise(fitted.free) or not fitted.descent.order:
            return
        for end in self._fitting.extrapolation.ends(fitted.free):
            edge = frequency.unwarp(end.edge, self._period)
            beyond = f"{'above' if end.upper else 'below'} {edge:.3g} rad/s"
            if end.measure_unexplained_excess(fitted.descent) > MODEST * WILD:
                yield (
                    f"{beyond}, where the data end, the gain of the model rises to "
                    f"{end.measure_excess(fitted.descent):.2g} times what they suggest; try "
                    "another order, or do not use the model there"
                )
            elif end.upper and relative_error(fitted.descent) <= NEGLIGIBLE:
                continue  # a short delay gives a close fit whose D has the other sign
            elif end.find_wrong_signs(fitted.descent).any() and not self._table.passivity:
                yield (
                    f"{beyond}, where the data end, the real part of the model changes its sign, "
                    "which for an impedance is a negative resistance; try another order, or do "
                    "not use the model there"
                )

    def _check_span(self, fitted: Fitted) -> Iterator[str]:
        """Find small gains that are lost beside the large ones."""
        data = self._fitting.extrapolation

        # A sample may lie on a zero, so each is taken together with its two nearest neighbours.
        gains = maximum_filter1d(norms.gains(data.measured), 3)
        if gains.max() <= _SPAN * gains.min() or not gains.min():
            return
        values = self._table.orient(frequency.on_axis(factor(fitted.system))(data.omega))
        worst = np.max(norms.gains(values / data.units - data.measured) / gains)
        if worst > NEGLIGIBLE:
            yield (
                f"the gain of the data spans {np.log10(gains.max() / gains.min()):.0f} decades, "
                "so rounding errors of the largest values spoil the smallest, and the fit is up "
                f"to {100 * worst:.3g}% off; leave out the frequencies with the smallest gains, or "
                "divide a known factor out of the data"
            )


def check_relative_error(fitted: Fitted) -> Iterator[str]:
    """Warn if a fit under the weight "relative" is far off, and noise does not explain that."""
    error = relative_error(fitted.descent)
    if error > USELESS and not is_noise(fitted.descent):
        yield describe_failed_match(error)
