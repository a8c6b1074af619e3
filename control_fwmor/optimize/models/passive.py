"""Passivity as a constraint on C and D.

For given A and B it is convex. Where the Hermitian part of G has a negative eigenvalue with the
vector v, the plane Re(v* G v) >= 0 cuts the trial off. So the cutting planes of `constrained.py`
hold it as they hold a gain. Their peaks are those of 1 - eigenvalue / unit, where the unit is a
smooth measure of the size of G.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, largest
from ...lti.passivity import ROUNDING, Passivity, hermitian_part, resolve_poles
from ...lti.system import System
from .constraints import Constraints, Directions, Pins, Planes, Tolerances, Watch

if TYPE_CHECKING:
    from .input_normal import InputNormal

_LOSSLESS = 1e-9  # share of the peak gain below which an eigenvalue at an end of the axis is 0
_LEAST_UNIT = 1e-7  # times any tolerance, that is still above the rounding errors
_FLOOR = 0.05  # under the heights, as the search for their peaks needs positive ones
_FAR = 1e7  # ratio to the poles of a frequency that stands for an end of the axis


@dataclass(frozen=True, eq=False, kw_only=True)
class Passive(Constraints):
    """As it stands, this holds the gain of scattering parameters to a `limit` of 1."""

    passivity: Passivity
    tolerances = Tolerances(rough=1e-4, fine=1e-6, final=ROUNDING / 100)
    terms_per_pin = 2
    bound_name = "passive"

    def choose_frequencies(self, nodes: Array, poles: Array) -> Array:
        return resolve_poles(poles)

    def watch(self, form: "InputNormal", omega: Array) -> Watch:
        """Towards an end where the response is fixed, the losses fade with the square of omega.

        The tolerance must fade too, or a search would take them with the wrong sign there.
        """
        sizes = abs(form.poles) if form.order else np.ones(1)
        taper = np.ones(len(omega))
        if not (self.free_feedthrough or self.discrete):
            taper /= 1 + (omega / sizes.max()) ** 2
        if self.steady is not None:
            taper *= omega**2 / (omega**2 + sizes.min() ** 2)
        return super().watch(form, omega)._replace(taper=taper)

    def estimate_gains(self, coefficients: Array, watch: Watch) -> Array:
        lacks = self.passivity.measure_lacks(self.response(coefficients, watch.signals))
        return np.asarray(np.maximum(1 + lacks / self._find_unit(coefficients, watch), _FLOOR))

    def find_directions(self, coefficients: Array, watch: Watch) -> Directions:
        found = super().find_directions(coefficients, watch)
        unit = self._find_unit(coefficients, watch)[:, None]
        return found._replace(heights=1 + (found.heights - 1) / unit, unit=unit)

    def _find_unit(self, coefficients: Array, watch: Watch) -> Array:
        """Return the lack of passivity that counts as large, at each frequency."""
        return np.asarray(np.maximum(watch.taper, _LEAST_UNIT))

    def find_violations(self, A: Array, B: Array, coefficients: Array) -> Array:
        r = len(A)
        B, C = B @ self.into, self.out @ coefficients[:, :r]
        D = self.D + self.out @ coefficients[:, r:] @ self.into if self.free_feedthrough else self.D
        if self.discrete:  # (1 - s) (sI - A)^-1 = (sI - A)^-1 (I - A) - I
            B, D = B - A @ B, D - C @ B
        return self.passivity.find_violations(System(A, B, C, D, False), ROUNDING / 10)

    def shape_margin(self, A: Array, B: Array, planes: Planes) -> Array:
        """Take the power of the signals, less what they hold at zero frequency if that is fixed."""
        signals = self.compute_signals(A, B, planes.omega)
        on_poles = self.compute_signals(A, B, np.r_[0, abs(np.linalg.eigvals(A))])
        sizes = np.linalg.norm(on_poles, axis=1).max(axis=1) + TINY
        driven = np.einsum("imk,km->ik", signals, planes.v) / sizes[:, None]
        if self.steady is not None:
            fixed = la.orth(on_poles[:, :, 0].real / sizes[:, None])
            driven = driven - fixed @ (fixed.T @ driven)
        return np.asarray(np.sum(abs(driven) ** 2, axis=0).clip(max=1))

    def list_pins(self, poles: Array) -> Pins | None:
        """Where the response is held lossless at an end of the axis, its slope there is symmetric.

        For a mobility that makes C B symmetric. Planes would only close in on such an equation.
        """
        ends = []
        if len(poles) and not (self.free_feedthrough or self.discrete):
            ends.append((abs(poles).max() * _FAR, self.D))
        if len(poles) and self.steady is not None:
            ends.append((abs(poles).min() / _FAR, self.steady))
        rows = []
        for omega, gain in ends:
            U, V = self._find_edges(gain)
            for i, j in combinations(range(len(U)), 2):
                rows += [(omega, U[i], 1j * V[j], 0.0), (omega, U[j], -1j * V[i], 0.0)]
        return Pins(*map(np.array, zip(*rows, strict=True))) if rows else None

    def _find_edges(self, gain: Array) -> tuple[Array, Array]:
        """Return as rows the outputs and the inputs along which a constant gain is lossless."""
        U, gains, Vt = np.linalg.svd(gain, full_matrices=False)
        return U.T[gains >= 1 - _LOSSLESS], Vt[gains >= 1 - _LOSSLESS]


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveReal(Passive):
    """The ports must be scaled to a peak gain of about 1."""

    def find_directions(self, coefficients: Array, watch: Watch) -> Directions:
        values, vectors = np.linalg.eigh(hermitian_part(self.response(coefficients, watch.signals)))
        v = vectors.transpose(0, 2, 1)
        unit = self._find_unit(coefficients, watch)[:, None]
        return Directions(1 - values / unit, -v.conj(), v, 0.0, unit)

    def _find_edges(self, gain: Array) -> tuple[Array, Array]:
        losses, U = np.linalg.eigh(gain + gain.T)
        lossless = U.T[losses <= _LOSSLESS * max(largest(losses), 1)]
        return lossless, lossless

    def _find_unit(self, coefficients: Array, watch: Watch) -> Array:
        """Start from an envelope of the gain, which has no zeros."""
        squares = np.sum((self.out @ coefficients) ** 2, axis=0)
        powers = np.sum(watch.signals.real**2 + watch.signals.imag**2, axis=1)
        envelope = np.sqrt(squares @ powers + np.sum(self.D**2))
        return np.asarray(np.maximum(np.minimum(envelope, watch.taper), _LEAST_UNIT))
