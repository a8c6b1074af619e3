"""An ideal derivative in a controller, replaced by a filtered one that acts alike in the loop."""

import numpy as np

from ..linalg.base import Array
from ..lti import frequency
from ..lti.schur import factor
from ..lti.system import System, as_system

_ACTS = 0.1  # loop gain down to which feedback acts
_FASTER = 20  # times the frequency where it ends; the filter then changes the loop gain by 0.005
_BEYOND = 1e4  # ratio to the poles of P and K within which that frequency is looked for
_FREQUENCIES = 400


def add_filtered_derivative(proper: System, powers: Array, bandwidth: float) -> System:
    """Realize proper + s powers[0] + s^2 powers[1] + ..., with s / (s / rate + 1) for each s.

    `powers` is shaped (power, output, input). The rate lies well above the `bandwidth` of the
    loop. Each power takes a state for each input that it acts on.
    """
    rate = _FASTER * bandwidth
    gain = np.array([[rate]])
    derivative = System(-gain, gain, -gain, gain, False)
    total = System.static(np.zeros_like(proper.D), False)
    for coefficient in powers[::-1]:  # by Horner's rule
        inner = total.with_feedthrough(total.D + coefficient)
        used = np.eye(proper.m)[np.vstack([inner.B, inner.D]).any(axis=0)]
        select, spread = System.static(used, False), System.static(used.T, False)
        total = inner @ spread @ derivative.repeat_on_channels(len(used)) @ select
    return as_system(proper) + total


def estimate_bandwidth(P: System, proper: System, powers: Array) -> float:
    """Return the highest frequency at which the loop gain is still clearly off its final value."""
    plant, controller = factor(P), factor(proper)
    sizes = abs(frequency.axis_poles(plant, controller))
    even = np.geomspace(sizes.min() / _BEYOND, sizes.max() * _BEYOND, _FREQUENCIES)
    omega = np.unique(np.r_[even, sizes * (1 + 1e-6)])  # beside, not on, an undamped pole
    return find_bandwidth(omega, plant.response(1j * omega), proper, powers)


def find_bandwidth(omega: Array, P: Array, proper: System, powers: Array) -> float:
    """Return the same from samples of the plant."""
    s = 1j * omega[:, None, None]
    K = factor(proper).response(1j * omega) + sum(M * s**k for k, M in enumerate(powers, 1))
    L = P @ K
    before, last = abs(np.linalg.eigvals(L[[np.searchsorted(omega, omega[-1] / 10), -1]])).max(
        axis=1
    )
    if last > 3 * before:
        raise ValueError(
            "K has more zeros than poles, and P does not roll off enough to make up for that, so "
            "the loop gain grows without end; filter the derivative, as in kd * s / (tf * s + 1)"
        )
    gains = abs(np.linalg.eigvals(L - L[-1])).max(axis=1)
    return float(omega[gains >= _ACTS * min(gains.max(), 1)][-1])
