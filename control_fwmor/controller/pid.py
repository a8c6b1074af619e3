"""PI and PID controllers as a structure for the search, with one on each channel:

    kp + ki / s + kd s / (tf s + 1).

In discrete time, Tustin's rule puts s = (2 / dt) (z - 1) / (z + 1). That is 2 / dt times the
variable of the common frequency axis, so both time bases share one formula on that axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..inputs import checks
from ..inputs.convert import TimeBase
from ..linalg.base import TINY, Array
from ..lti import frequency
from ..lti.schur import factor
from ..lti.system import System
from ..optimize.loops.objective import Objective
from ..optimize.loops.parametrization import Controller, FixedStructure
from ..optimize.loops.reference import ROUGH, Reference

_CROSSOVERS = (1.0, 0.3, 0.1, 0.03, 0.003)  # of the starts, as shares of the bandwidth
_LAGS = (0.2, 3.0)  # ratios of the integral gain to the proportional one, at the crossover
_FILTERS = (10.0, 1.0, 0.1)  # corners of the derivative's filter, as multiples of the bandwidth
_FILTER_RANGE = 1e4  # ratio to the bandwidth within which that corner stays


def check_structure(structure: Any, r: Any, shape: tuple[int, int]) -> str | None:
    """`shape` is that of the controller."""
    if structure is None:
        return None
    checks.check_choice(structure, "structure", ("pi", "pid"))
    if r is not None:
        raise ValueError(f"structure={structure!r} sets the order itself; leave r out")
    if shape[0] != shape[1]:
        raise ValueError(
            f"structure={structure!r} pairs each measurement with one control, and there are "
            f"{shape[1]} measurements and {shape[0]} controls; make the loop square, or give an "
            "order r instead"
        )
    return str(structure)


def realize(gains: dict[str, Array], dt: TimeBase) -> System:
    """Return the controller with one state for each integral, and one for each filter."""
    kp, ki, kd, tf = (gains[key] for key in ("kp", "ki", "kd", "tf"))
    eye = np.eye(len(kp))
    poles, B, C, D = np.zeros(len(kp)), eye, np.diag(ki), np.diag(kp)
    if tf.any():  # kd s / (tf s + 1) = (kd / tf) (1 - 1 / (tf s + 1))
        poles = np.r_[poles, -1 / tf]
        B = np.vstack([B, eye / tf])
        C = np.hstack([C, np.diag(-kd / tf)])
        D = D + np.diag(kd / tf)
    if not dt:
        return System(np.diag(poles), B, C, D, False)
    lag = 1 / (1 - poles * dt / 2)
    B = dt * lag[:, None] * B
    return System(np.diag(lag * (1 + poles * dt / 2)), B, C * lag, D + C @ B / 2, True)


@dataclass(frozen=True, eq=False)
class _Formula:
    """Maps parameters of about unit size to a controller.

    Their rows are kp, ki, and for a PID also kd and log(tf), in `sizes` and at the `rate`.
    """

    sizes: Array  # of the gain on each channel
    rate: float  # in rad/s
    dt: TimeBase

    def __call__(self, parameters: Array) -> System:
        return realize(self.find_gains(parameters), self.dt)

    def find_gains(self, parameters: Array) -> dict[str, Array]:
        kp, ki, *derivative = parameters.reshape(-1, len(self.sizes))
        kd, tf = (derivative[0], np.exp(derivative[1])) if derivative else (0 * kp, 0 * kp)
        return {
            "kp": self.sizes * kp,
            "ki": self.sizes * ki * self.rate,
            "kd": self.sizes * kd / self.rate,
            "tf": tf / self.rate,
        }


def get_gains(controller: Controller) -> dict[str, Array]:
    """Return the gains of a controller that has descended from one of `make_starts`."""
    assert isinstance(controller, FixedStructure) and isinstance(controller.realize, _Formula)
    return controller.realize.find_gains(controller.parameters)


def make_starts(structure: str, objective: Objective, dt: TimeBase) -> Iterator[FixedStructure]:
    """Yield fits to the full controller, and cautious loops at several crossover frequencies."""
    reference = objective.reference
    bandwidth = min(reference.bandwidth, 1.0) if dt else reference.bandwidth

    def make_start(kp: Array, ki: Array, kd: Array, corner: float) -> FixedStructure:
        """The gains are for s / bandwidth, and so is the corner of the filter."""
        sizes = abs(kp) + abs(ki) + TINY**0.25
        formula = _Formula(sizes, bandwidth * (2 / dt if dt else 1), dt)
        if structure == "pi":
            return FixedStructure(formula, np.r_[kp / sizes, ki / sizes])
        parameters = np.r_[kp / sizes, ki / sizes, kd / sizes, np.full(len(kp), -np.log(corner))]
        bounds = np.repeat([np.inf, np.inf, np.inf, np.log(_FILTER_RANGE)], len(kp))
        return FixedStructure(formula, parameters, -bounds, bounds)

    fits = []
    for corner in _FILTERS if structure == "pid" else _FILTERS[:1]:
        fits.append(_fit_gains(reference, bandwidth, corner, structure == "pid"))
        yield make_start(*fits[-1], corner)

    plant = frequency.on_axis(factor(reference.plant))
    guessed = np.where(fits[0][1] < 0, -1.0, 1.0)
    for share, lag in product(_CROSSOVERS, _LAGS):
        P = plant(np.array([share * bandwidth]))[0]
        direct = np.diag(P)
        size = 1 / (np.maximum(abs(direct), 0.1 * abs(P).max(axis=0)) * np.hypot(1, lag) + TINY)
        # The loop closes as 1 - P K, so P K must lag by between 0 and 180 degrees from -1.
        lagging = np.where((direct * (1 - 1j * lag)).imag < 0, -1.0, 1.0)
        for signs in np.unique([guessed, lagging], axis=0):
            kp = signs * size
            yield make_start(kp, kp * lag * share, 0.3 * kp / share, _FILTERS[0] * share)


def _fit_gains(
    reference: Reference, bandwidth: float, corner: float, has_derivative: bool
) -> tuple[Array, Array, Array]:
    """Return the kp, ki and kd that change the full loop least, to first order.

    That change is L (PID - K) R, which is linear in the gains. Each decade counts equally.
    """
    grid = reference.make_grid(ROUGH)
    _, L, R = grid.channels[0]
    s = 1j * grid.omega / bandwidth
    shapes = np.array([s**0, 1 / s, s / (s / corner + 1) * has_derivative])
    weights = np.sqrt(grid.q / (grid.omega + reference.slowest) / (1 + abs(s) ** 2))
    columns = np.einsum("k,gk,kic,kcj->kijgc", weights, shapes, L, R).reshape(-1, 3 * R.shape[1])
    wanted = (weights[:, None, None] * (L @ grid.K @ R)).ravel()
    sizes = np.linalg.norm(columns, axis=0) + TINY
    columns = np.vstack([columns.real, columns.imag]) / sizes
    kp, ki, kd = (np.linalg.lstsq(columns, np.r_[wanted.real, wanted.imag])[0] / sizes).reshape(
        3, -1
    )
    return kp, ki, kd * has_derivative
