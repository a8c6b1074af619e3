"""The gain bound of `constrained.py`, applied only below and above a range of measured frequencies.

Each side has its own level, and the bound is

    ||G(j omega)|| / level(omega) <= limit    for omega outside the range.

The division by the level is folded into the signals, so the cutting planes work unchanged.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.base import Array
from .constraints import Constraints, Pins, Tolerances

# Ratios to an end of the range at which the gain is watched. They lie closest near the end.
_DISTANCES = 10 ** (8 * np.linspace(0, 1, 33) ** 2)
_AROUND_A_POLE = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])  # offsets, in units of its decay rate


@dataclass(frozen=True, eq=False, kw_only=True)
class OutsideBound(Constraints):
    edges: Array  # the lowest and the highest measured frequency
    levels: Array  # below the one, and above the other
    pins: Pins | None = None  # with values that are not divided by the level
    tolerances = Tolerances(rough=1e-3, fine=1e-3, final=1e-3)

    def level(self, omega: Array) -> Array:
        return np.where(omega < np.sqrt(self.edges.prod()), self.levels[0], self.levels[1])

    def choose_frequencies(self, nodes: Array, poles: Array) -> Array:
        """Choose frequencies outside the range that resolve every pole.

        The `nodes` lie inside it.
        """
        low, high = self.edges
        pairs = poles[poles.imag > 0, None]
        near = np.ravel(pairs.imag + pairs.real * _AROUND_A_POLE)
        near = near[(near > 0) & ((near < low) | (near > high))]
        return np.unique(np.r_[low / _DISTANCES, near, high * _DISTANCES])

    def compute_signals(self, A: Array, B: Array, omega: Array) -> Array:
        return np.asarray(super().compute_signals(A, B, omega) / self.level(omega))

    def list_pins(self, poles: Array) -> Pins | None:
        pins = self.pins
        return pins and pins._replace(values=pins.values / self.level(pins.omega))
