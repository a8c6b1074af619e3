"""The units in which the signals of a loop are of like size.

New units for the outputs and inputs of the plant turn the four blocks F = [I; K] S [I, P] into
diag(d)^-1 F diag(d). The scales d that make this smallest undo whatever units the user chose, as
balancing does for a matrix (Osborne, 1960).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from ..linalg.base import TINY, Array, power_of_two
from ..lti import frequency
from ..lti.schur import Schur

_FREQUENCIES = 60  # at most, of the poles, at which the gains are sampled
_PULL = 1e-3  # towards the user's units; it settles the scales where coupling is only one-way
_ALIKE = 8  # ratio of scales up to which the user's units count as well chosen


class Units(NamedTuple):
    """The size of each output and each input of the plant that counts as 1."""

    outputs: Array
    inputs: Array

    @property
    def are_given(self) -> bool:
        """Whether these are the user's own units."""
        return bool(np.all(self.outputs == 1) and np.all(self.inputs == 1))


def find_balancing_units(four_blocks: Schur, outputs: int) -> Units:
    """Find scales that are powers of two. Units that are already well chosen stay."""
    logs = balance_gains(estimate_peak_gains(four_blocks))
    logs -= logs[:outputs].mean()
    if np.ptp(logs[:outputs]) <= np.log(_ALIKE):
        logs[:outputs] = 0
        if np.ptp(logs[outputs:]) <= np.log(_ALIKE):
            logs[:] = 0
    scales = power_of_two(np.exp(logs))
    return Units(scales[:outputs], scales[outputs:])


def estimate_peak_gains(system: Schur) -> Array:
    """Estimate the peak gain of each entry, from its gains at the frequencies of the poles."""
    sizes = np.unique(abs(frequency.axis_poles(system)))
    omega = np.r_[sizes[:: 1 + len(sizes) // _FREQUENCIES], np.geomspace(sizes[0], sizes[-1], 30)]
    return np.asarray(abs(frequency.on_axis(system)(omega)).max(axis=0))


def balance_gains(gains: Array) -> Array:
    """Find the log(d) that minimizes the Frobenius norm of diag(d)^-1 gains diag(d)."""
    log_squares = 2 * np.log(gains + TINY)

    def cost_and_gradient(x: Array) -> tuple[float, Array]:
        terms = log_squares + 2 * (x - x[:, None])
        shares = softmax(terms)
        gradient = 2 * (shares.sum(axis=0) - shares.sum(axis=1))
        return float(logsumexp(terms) + _PULL * x @ x / 2), gradient + _PULL * x

    return np.asarray(minimize(cost_and_gradient, np.zeros(len(gains)), jac=True).x)
