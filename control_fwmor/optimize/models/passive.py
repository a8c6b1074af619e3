"""Passivity as a constraint on C and D.

For given A and B it is convex. Where the Hermitian part of G has a negative eigenvalue with the
vector v, the plane Re(v* G v) >= 0 cuts the trial off. So the cutting planes of `constrained.py`
hold it as they hold a gain. Their peaks are those of 1 - eigenvalue / envelope, where the envelope
is a smooth bound on the gain.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...linalg.base import TINY, Array, largest
from ...lti.passivity import ROUNDING, Passivity, hermitian_part, resolve_poles
from ...lti.system import System
from .constraints import Constraints, Directions, Pins, Tolerances

_LOSSLESS = 1e-9  # share of the peak gain below which an eigenvalue at an end of the axis is 0
_FAR = 1e7  # ratio to the poles of a frequency that stands for an end of the axis


@dataclass(frozen=True, eq=False, kw_only=True)
class Passive(Constraints):
    """As it stands, this holds the gain of scattering parameters to a `limit` of 1."""

    passivity: Passivity
    tolerances = Tolerances(rough=1e-4, fine=1e-6, final=ROUNDING / 100)
    bound_name = "passive"

    def choose_frequencies(self, nodes: Array, poles: Array) -> Array:
        return resolve_poles(poles)

    def find_violations(self, A: Array, B: Array, coefficients: Array) -> Array:
        r = len(A)
        B, C = B @ self.into, self.out @ coefficients[:, :r]
        D = self.D + self.out @ coefficients[:, r:] @ self.into if self.free_feedthrough else self.D
        if self.discrete:  # (1 - s) (sI - A)^-1 = (sI - A)^-1 (I - A) - I
            B, D = B - A @ B, D - C @ B
        return self.passivity.find_violations(System(A, B, C, D, False), ROUNDING / 10)


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveReal(Passive):
    """The ports must be scaled to a peak gain of about 1."""

    def estimate_gains(self, coefficients: Array, signals: Array) -> Array:
        values = self.response(coefficients, signals)
        least = values[:, 0, 0].real if len(self.D) == 1 else -self.passivity.measure_lacks(values)
        return np.asarray(1 - least / self._find_envelope(coefficients, signals))

    def find_directions(self, coefficients: Array, signals: Array) -> Directions:
        values, vectors = np.linalg.eigh(hermitian_part(self.response(coefficients, signals)))
        v = vectors.transpose(0, 2, 1)
        envelope = self._find_envelope(coefficients, signals)[:, None]
        return Directions(1 - values / envelope, -v.conj(), v, 0.0, envelope)

    def list_pins(self, poles: Array) -> Pins | None:
        """Where the Hermitian part is held at 0 at an end of the axis, its slope must be 0 too.

        For a mobility that makes C B symmetric. Planes would only close in on such an equation.
        """
        ends = []
        if len(poles) and not (self.free_feedthrough or self.discrete):
            ends.append((abs(poles).max() * _FAR, self.D))
        if len(poles) and self.steady is not None:
            ends.append((abs(poles).min() / _FAR, self.steady))
        omega, vectors, values = [], [], []
        for end, gain in ends:
            losses, U = np.linalg.eigh(gain + gain.T)
            for one, other in combinations(U.T[losses <= _LOSSLESS * max(largest(losses), 1)], 2):
                omega.append(end)
                vectors.append(one + 1j * other)
                values.append(one @ gain @ one + other @ gain @ other)
        if not omega:
            return None
        return Pins(np.array(omega), np.conj(vectors), np.array(vectors), np.array(values))

    def _find_envelope(self, coefficients: Array, signals: Array) -> Array:
        squares = np.sum((self.out @ coefficients) ** 2, axis=0)
        powers = np.sum(signals.real**2 + signals.imag**2, axis=1)
        return np.asarray(np.sqrt(squares @ powers + np.sum(self.D**2)) + TINY)
