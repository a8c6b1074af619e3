"""The weight "step", under which the H2 error is that of the step response.

The weight is 1 / s, with the DC gain matched. The methods need a stable weight, so its pole is
moved to the left by a small share of the model's slowest pole. That gives the response to a step
which fades ten thousand times more slowly than any transient.
"""

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, make_probe
from ..lti.schur import factor
from ..lti.stability import unstable_poles
from ..lti.system import System
from .convert import NamedSystem

_FADING = 1e-4
_ITERATIONS = 4  # of the power method; the slowest pole is needed only roughly


def is_step(weight: object) -> bool:
    return isinstance(weight, str) and weight == "step"


def make_step_weight(model: NamedSystem, name: str) -> NamedSystem:
    """In discrete time it sums the samples."""
    rate = np.array([[_FADING * _estimate_slowest_pole(model)]])
    one = np.ones((1, 1))
    if model.dt:
        return NamedSystem(name, System(1 - rate, one, 1 - rate, one, True), model.dt, None)
    return NamedSystem(name, System(-rate, one, one, 0 * one, False), model.dt, None)


def _estimate_slowest_pole(model: NamedSystem) -> float:
    """Return its distance from s = 0, or from z = 1."""
    discrete = bool(model.dt)
    if not model.large:
        factored = factor(model.dense(model.dt))
        distances = abs(factored.poles[~unstable_poles(factored)] - discrete)
        return float(distances.min()) if len(distances) else 1.0

    pencil = model.pencil(model.dt)
    if pencil.has_integrator:
        raise ValueError(
            f"the sparse model {model.name} has an integrator, so its step response has no final "
            "value; reduce it in a band first, and then give that result the weight 'step'"
        )
    rates = []
    for power, term in enumerate(pencil.terms[1:], 1):
        x = make_probe(pencil.n)
        for _ in range(_ITERATIONS):
            x = pencil.solve(complex(discrete), term @ (x / (la.norm(x) + TINY))).real
        rates.append((la.norm(x) + TINY) ** (-1 / power))
    return float(min(*rates, pencil.rate))
