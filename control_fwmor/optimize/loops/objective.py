"""What is minimized over controllers.

Each plant is a `Case`: some terms, as in `softmax.py`, on the closed-loop maps of `reference.py`.
The first term is the error with that plant. The objective is

    the largest of those errors + all other terms of all cases + penalties on poles.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.base import Array
from ..softmax import Term
from .reference import Reference


@dataclass(frozen=True, eq=False)
class Case:
    """The loop with one plant. The first term is the error, and any others are penalties."""

    reference: Reference
    terms: tuple[Term, ...]
    cutoff: float = np.inf  # frequency from which an H2 norm rolls off
    tail: float = 0.0  # exponent of the norm of T / s in an H2 term; 0 gives the plain H2 norm
    fading: float = 0.0  # decay rate of the step in that norm

    @property
    def own_poles(self) -> Array:
        """The pole of the fading step, if there is one. A grid must resolve it too."""
        return np.array([-self.fading] if self.tail else [])


@dataclass(frozen=True, eq=False)
class Objective:
    """The first terms of all cases must differ in nothing but their level."""

    cases: tuple[Case, ...]
    speed: float  # weight of the penalty on the controller's fast poles
    slowness: float = 0.02  # that on the loop's slow poles: 10 times too slow costs 5% of the error
    stay_stable: bool = False  # whether the controller's own poles must be stable

    @property
    def reference(self) -> Reference:
        """That of the first plant, which is the nominal one."""
        return self.cases[0].reference

    @property
    def error_term(self) -> Term:
        return self.cases[0].terms[0]

    @property
    def bandwidth(self) -> float:
        """The highest frequency at which feedback acts on any plant, on the common axis."""
        return max(case.reference.bandwidth for case in self.cases)
