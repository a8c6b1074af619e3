"""Step responses over many decades of time.

After a unit step from rest, the state obeys x(T + t) = x(T) + x(t) + E(T) x(t), where
E(T) = exp(A T) - I, and E(2 T) = 2 E(T) + E(T)^2. So one matrix product doubles the time that the
samples cover. Holding E, and not exp(A T), keeps the digits of slow poles beside fast ones.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.base import TINY, Array
from ..linalg.triangular import square_triangular, triangular_product
from .boundary import find_slowest_decay
from .schur import Schur

_SAMPLES = 256  # that are held at once; half of them lie in each doubling of the time
_SETTLED = 12  # time constants of the slowest pole, after which nothing moves
_FIRST_STEP = 1 / 16  # over the norm of A; the Taylor series then needs few terms
_TAYLOR_TERMS = 7
_MOST_DOUBLINGS = 200


class StepResponse(NamedTuple):
    """`values` is shaped (time, output, input). In discrete time, `times` counts samples."""

    times: Array
    values: Array

    def at(self, times: Array) -> Array:
        """Interpolate linearly. After the last sample, the response stays where it is."""
        entries = self.values.reshape(len(self.times), -1).T
        found = np.array([np.interp(times, self.times, entry) for entry in entries])
        return found.T.reshape(len(times), *self.values.shape[1:])


def step_response(system: Schur) -> StepResponse:
    """Sample the step response of a stable system until it has settled.

    All times are small multiples of powers of two, so two systems share their samples.
    """
    times, values = [np.zeros(1)], [system.D[None]]
    if system.n == 0:
        return StepResponse(times[0], values[0])
    span, E, state_at_span = _first_step(system)
    rate = max(find_slowest_decay(system.poles, system.discrete), TINY)
    end = _SETTLED / rate + system.n * system.discrete
    states = np.zeros((system.n, 1, system.m))  # at even steps from 0 to just before `span`
    for _ in range(_MOST_DOUBLINGS):
        if states.shape[1] == _SAMPLES:
            states = states[:, ::2]
        count = states.shape[1]
        later = state_at_span[:, None] + states + triangular_product(E, states)
        times.append(span * (1 + np.arange(count) / count))
        values.append(np.tensordot(system.C, later, 1).transpose(1, 0, 2) + system.D)
        if span > end:
            break
        states = np.concatenate([states, later], axis=1)
        state_at_span = 2 * state_at_span + E @ state_at_span
        E = 2 * E + square_triangular(E)
        E[abs(E) < TINY**0.5] = 0  # products of such entries are subnormal, and very slow
        span *= 2
    return StepResponse(np.concatenate(times), np.concatenate(values))


def largest_gap(one: StepResponse, other: StepResponse) -> Array:
    """Return the most that the two differ at any time, shaped (output, input)."""
    times = np.union1d(one.times, other.times)
    return np.asarray(abs(one.at(times) - other.at(times)).max(axis=0))


def _first_step(system: Schur) -> tuple[float, Array, Array]:
    """Return a short time T, with E(T) and x(T)."""
    A = system.A
    eye = np.eye(system.n)
    if system.discrete:
        return 1.0, A - eye, system.B
    span = float(2 ** np.floor(np.log2(_FIRST_STEP / np.linalg.norm(A, 1))))
    integral = eye  # of exp(A t) from 0 to T, over T, by Horner's rule
    for k in range(_TAYLOR_TERMS, 1, -1):
        integral = eye + triangular_product(A, integral) * (span / k)
    return span, span * A @ integral, span * integral @ system.B
