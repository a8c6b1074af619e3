"""Does the model that was reduced agree with the object that the user gave?"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array
from ..lti import frequency
from ..lti.schur import Schur
from .problem import Problem

_STEP = np.log(10) / 4  # between the frequencies that are checked
_APART = 0.3  # in log(omega), from where a surrogate was built, for a check to count in full
_RESONANCES = 16  # that are checked besides
_SHARE = 0.1  # of the error, by which the model may differ from the original
_FLOOR = 1e-6  # relative weighted difference that is never worth a warning
_BELIED = 3  # times the reported error that so rough a grid must show, to prove it wrong
_ROUNDINGS = 8  # of the original's entries, that explain a gap where no evaluation is exact


class CrossCheck:
    """A reduced model, the model and the original, at frequencies that matter to the error."""

    def __init__(self, problem: Problem, reduced: Schur) -> None:
        self._name, original, rest = problem.name, problem.original, problem.kept
        omega, q = make_rough_grid(problem, reduced)
        points = frequency.points(omega, rest.discrete)
        left = np.sqrt(q)[:, None, None] * problem.Wo.response(points)
        right, model = problem.Wi.response(points), problem.model.response(points)
        parts = model - problem.model.D, model  # in the band, D may cancel most of the rest
        energy = min(
            (np.linalg.norm(left @ G @ right, axis=(1, 2)) ** 2 for G in parts), key=np.sum
        )
        self._error = float(la.norm((left @ (model - reduced.response(points)) @ right).ravel()))

        built = np.log(omega[:, None] / (np.array(original.visited) + TINY))
        fresh = np.minimum(abs(built).min(axis=1, initial=_APART) / _APART, 1) ** 2
        chosen = np.argsort(-energy * fresh, kind="stable")[: original.solves]
        values, noise = original.response(points[chosen])
        kept = rest.response(points[chosen])
        left = left[chosen]
        right = right[chosen]
        gaps = np.linalg.norm(left @ (values - kept - model[chosen]) @ right, axis=(1, 2))
        if rest.n or original.solves:  # no evaluation is exact near a kept pole, nor a sparse LU
            noise = abs(left) @ (_ROUNDINGS * noise + _FLOOR * abs(kept)) @ abs(right)
            gaps = np.maximum(gaps - np.linalg.norm(noise, axis=(1, 2)), 0)
        share = (energy[chosen].sum() + TINY) / (energy.sum() + TINY)
        self._gap = float(np.linalg.norm(np.nan_to_num(gaps)) / np.sqrt(share))
        self._norm = float(np.sqrt(energy.sum())) + self._gap
        self.sees_a_gap = self._gap > _FLOOR * self._norm  # if not, no error need be computed

    @property
    def least_error(self) -> float:
        """A bound that the weighted error is sure to reach, as far as the rough grid shows."""
        return self._error / _BELIED

    def check_model(self, error: float) -> Iterator[str]:
        if self._is_spoilt(error):
            yield (
                f"rounding errors make the model that was reduced differ from {self._name} by "
                f"about {self._gap / self._norm:.1g} of its weighted norm, so the result and its "
                f"error are doubtful; give {self._name} in better conditioned states, such as "
                "modal or physical ones, and not as polynomials"
            )

    def check_error(self, error: float) -> Iterator[str]:
        if self._error > max(_FLOOR * self._norm, _BELIED * error) and not self._is_spoilt(error):
            yield (
                f"the weighted error was computed as {error:.2g}, but the frequency response "
                f"shows about {self._error:.2g}, so the result is doubtful; give {self._name} in "
                "better conditioned states, or set its slowest poles aside with alpha"
            )

    def _is_spoilt(self, error: float) -> bool:
        return self.sees_a_gap and self._gap > _SHARE * min(error, self._norm)


def make_rough_grid(problem: Problem, reduced: Schur) -> tuple[Array, Array]:
    """Return even steps in log(omega) and the main resonances, with weights for an H2 norm."""
    rest = problem.kept
    poles = frequency.axis_poles(problem.model, problem.Wi, problem.Wo, reduced)
    even = np.exp(np.arange(np.log(abs(poles).min() / 3), np.log(abs(poles).max() * 3), _STEP))
    peaks = frequency.axis_poles(problem.Wi, problem.Wo, reduced)
    peaks = peaks.imag[peaks.imag > abs(peaks.real)]
    omega = np.unique(np.r_[even, peaks[:: 1 + len(peaks) // _RESONANCES]])
    if rest.n:  # stay clear of the kept poles, whose rounding errors would hide all else
        kept = frequency.axis_poles(rest)
        clear = abs(1j * omega[:, None] - kept).min(axis=1) > 0.01 * omega
        omega = omega[clear & (omega >= abs(frequency.axis_poles(problem.model)).min() / 3)]
    jumps = frequency.jumps(problem.Wi, problem.Wo)
    return frequency.rough_rule(omega, poles, _STEP, rest.discrete, jumps)
