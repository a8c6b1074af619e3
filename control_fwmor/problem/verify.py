"""The last check: does the model that was reduced agree with the object that the user gave?

The original is evaluated by other means than the methods use: a transfer function from its
coefficients, dense matrices by a residual, which costs O(n^2), and sparse ones by a solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..linalg import frequency
from ..linalg.base import EPS, TINY, Array
from ..linalg.schur import Schur
from ..linalg.stiff import Basis, precision
from ..linalg.system import System
from ..linalg.triangular import real_product, resolved
from .problem import Problem

# The response at some points, shaped (point, output, input), and a bound on its rounding errors
Response = Callable[[Array], tuple[Array, Array]]

_STEP = np.log(10) / 4  # between the frequencies that are checked
_RESONANCES = 16  # that are checked besides
_SHARE = 0.1  # of the error, by which the model may differ from the original
_FLOOR = 1e-6  # relative weighted difference that is never worth a warning


@dataclass(frozen=True)
class Original:
    name: str
    response: Response
    solves: int | None = None  # how many points can be afforded, where each is a sparse LU


def by_residual(system: System, factored: Schur, basis: Basis) -> Response:
    """C x + y'(B - (sI - A) x), which is right to second order in the errors of x and y."""

    def response(points: Array) -> tuple[Array, Array]:
        x = real_product(basis.V, resolved(factored.A, points, factored.B[:, :, None]))
        y = real_product(basis.W, resolved(factored.A, points, factored.C.T[:, :, None], True))
        wide = x.astype(np.result_type(precision(system.n), x))
        residual = system.B[:, :, None] - points * wide + np.tensordot(system.A, wide, 1)
        values = np.tensordot(system.C, wide, 1).transpose(2, 0, 1) + system.D
        values = (values + y.T @ residual.transpose(2, 0, 1)).astype(complex)
        spread = np.tensordot(abs(system.A), abs(x), 1).transpose(2, 0, 1)
        return values, EPS * abs(y).T @ spread

    return response


class Comparison:
    """A reduced model, the model and the original, at frequencies that matter to the error."""

    def __init__(self, original: Original, problem: Problem, rest: Schur, reduced: Schur) -> None:
        self._name = original.name
        omega, q = _frequencies(problem, rest, reduced)
        points = frequency.points(omega, rest.discrete)
        left = np.sqrt(q)[:, None, None] * problem.Wo.response(points)
        right, model = problem.Wi.response(points), problem.model.response(points)
        energy = np.linalg.norm(left @ (model - problem.model.D) @ right, axis=(1, 2)) ** 2
        self.error = float(la.norm((left @ (model - reduced.response(points)) @ right).ravel()))

        chosen = np.argsort(-energy, kind="stable")[: original.solves]
        values, noise = original.response(points[chosen])
        kept, left, right = rest.response(points[chosen]), left[chosen], right[chosen]
        gaps = np.linalg.norm(left @ (values - kept - model[chosen]) @ right, axis=(1, 2))
        if rest.n or original.solves:  # no evaluation is exact near a kept pole, nor a sparse LU
            noise = abs(left) @ (8 * noise + _FLOOR * abs(kept)) @ abs(right)
            gaps = np.maximum(gaps - np.linalg.norm(noise, axis=(1, 2)), 0)
        share = (energy[chosen].sum() + TINY) / (energy.sum() + TINY)
        self.gap = float(np.linalg.norm(np.nan_to_num(gaps)) / np.sqrt(share))
        self.norm = float(np.sqrt(energy.sum())) + self.gap

    def doubt(self, error: Callable[[], float], reported: bool) -> str | None:
        """A warning, if the model or its `error`, which is slow to get, is not borne out."""
        floor = _FLOOR * self.norm
        if self.gap > floor and self.gap > _SHARE * min(error(), self.norm):
            return (
                f"rounding errors make the model that was reduced differ from {self._name} by "
                f"about {self.gap / self.norm:.1g} of its weighted norm, so the result and its "
                f"error are doubtful; give {self._name} in better conditioned states, such as "
                "modal or physical ones, and not as polynomials"
            )
        if reported and self.error > floor and self.error > 3 * error():
            return (
                f"the weighted error was computed as {error():.2g}, but the frequency response "
                f"shows about {self.error:.2g}, so the result is doubtful; give {self._name} in "
                "better conditioned states, or set its slowest poles aside with alpha"
            )
        return None


def _frequencies(problem: Problem, rest: Schur, reduced: Schur) -> tuple[Array, Array]:
    """Even steps in log(omega) and the main resonances, with weights as for an H2 norm."""
    poles = frequency.axis_poles(problem.model, problem.Wi, problem.Wo, reduced)
    even = np.exp(np.arange(np.log(abs(poles).min() / 3), np.log(abs(poles).max() * 3), _STEP))
    peaks = frequency.axis_poles(problem.Wi, problem.Wo, reduced)
    peaks = peaks.imag[peaks.imag > abs(peaks.real)]
    omega = np.unique(np.r_[even, peaks[:: 1 + len(peaks) // _RESONANCES]])
    if rest.n:  # stay clear of the kept poles, whose rounding errors would hide all else
        kept = frequency.axis_poles(rest)
        clear = abs(1j * omega[:, None] - kept).min(axis=1) > 0.01 * omega
        omega = omega[clear & (omega >= abs(frequency.axis_poles(problem.model)).min() / 3)]
    return omega, frequency.rough_weights(omega, poles, _STEP, rest.discrete)
