"""The region in which reduced poles may move."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.base import Array
from ...lti.boundary import find_slowest_decay
from .constraints import Constraints
from .table import Table

_SLOWER = 500  # a reduced pole may decay this much more slowly than the model's slowest
_FASTER = 100  # and lie this far above the frequencies that carry the weighted response
_CARRIED = 0.99  # share of the weighted energy that counts as that response
_FASTEST = 1e6  # and never further, even to follow the model's own poles
_LEAST_MARGIN = 1e-3  # share of the default margin that stays with margin=0, for a finite grid
_LEAST_RADIUS = 0.1  # discrete poles nearer to 0, as in an FIR filter, count as lying here
_TOUCH = 1 + 1e-6  # ratio by which rounding may carry a pole past a bound
_HELD = 1.001  # ratio within which a pole counts as held back by one


@dataclass(frozen=True)
class Bounds:
    """Poles decay at `slow` or more, and are no faster than `fast`.

    In discrete time the region is the image of a disc |z| <= radius: the disc on the interval
    from -fast to -slow, with fast = 1 / slow.
    """

    slow: float
    fast: float
    discrete: bool
    constraints: Constraints | None = None  # on the gain and the DC gain
    firm: bool = False  # whether `slow` is the user's, and gives way to no baseline
    two_sided: bool = False  # whether the mirror image of the region is open too

    @classmethod
    def for_model(cls, table: Table, margin: float | None) -> "Bounds":
        """`margin` is a decay rate, per sample in discrete time."""
        pinned = table.make_dc_constraint()
        default = find_slowest_rate(table) / _SLOWER
        if table.discrete:
            rate = default if margin is None else max(margin * (1 + 1e-7), _LEAST_MARGIN * default)
            slow = _map_discrete_rate(rate)
            return cls(slow, 1 / slow, True, pinned, margin is not None)
        slow = default if margin is None else max(margin * (1 + 1e-9), _LEAST_MARGIN * default)
        carried = np.searchsorted(np.cumsum(table.energy), _CARRIED * table.energy.sum())
        top = min(table.omega[carried], abs(table.poles).max())
        fast = np.clip(2 * abs(table.model_poles).max(), _FASTER * top, _FASTEST * top)
        return cls(slow, max(float(fast), _FASTER * slow), False, pinned, margin is not None)

    def with_margin(self, margin: float) -> "Bounds":
        """Return the same bounds with another least decay rate, per sample in discrete time."""
        if not self.discrete:
            return replace(self, slow=margin, fast=max(self.fast, _FASTER * margin))
        slow = _map_discrete_rate(margin)
        return replace(self, slow=slow, fast=1 / slow)

    def damping_unit(self, b: Array | float) -> Array | float:
        """Return what the least a of a pair s^2 + a s + b is proportional to."""
        return 1 + b if self.discrete else 1.0

    def least_damping(self, b: float) -> float:
        return 2 * self.slow / float(self.damping_unit(self.slow**2)) * float(self.damping_unit(b))

    def compute_rates(self, poles: Array) -> Array:
        """Return, for each pole, the `slow` that would just admit it."""
        if not self.discrete:
            return -poles.real
        share = -2 * poles.real / (1 + abs(poles) ** 2)
        return np.asarray(share / (1 + np.sqrt(np.maximum(1 - share**2, 0))))

    def contain(self, poles: Array) -> bool:
        inside = (self.compute_rates(poles) * (1 + 1e-10) >= self.slow) & (
            abs(poles) <= self.fast * _TOUCH
        )
        return bool(inside.all())

    def widen(self, poles: Array) -> "Bounds":
        slow = min(self.slow, self.compute_rates(poles).min())
        fast = 1 / slow if self.discrete else max(self.fast, abs(poles).max())
        return replace(self, slow=slow, fast=fast)

    def find_active(self, poles: Array) -> tuple[str, ...]:
        margin = np.any(self.compute_rates(poles) <= self.slow * _HELD)
        speed = not self.discrete and np.any(abs(poles) * _HELD >= self.fast)
        return tuple(name for name, active in (("margin", margin), ("speed", speed)) if active)

    def clip_real(self, rate: float) -> float:
        return min(max(abs(rate), self.slow), self.fast)

    def clip_pair(self, a: float, b: float) -> tuple[float, float]:
        """Return the coefficients of s^2 + a s + b, with its roots mirrored and moved into the
        region.
        """
        if a * a < 4 * b:
            b = min(max(b, self.slow**2), self.fast**2)
            return min(max(abs(a), self.least_damping(b)), 2 * b**0.5), b
        larger = (abs(a) + (a * a - 4 * b) ** 0.5) / 2
        first, second = self.clip_real(larger), self.clip_real(b / larger if larger else 0.0)
        return first + second, first * second


def find_slowest_rate(table: Table) -> float:
    """Return the decay rate of the model's slowest pole, per sample in discrete time."""
    rate = find_slowest_decay(table.model_poles, table.discrete)
    return min(rate, float(-np.log(_LEAST_RADIUS))) if table.discrete else rate


def _map_discrete_rate(rate: float) -> float:
    """Return the `slow` of the disc in which poles decay by `rate` per sample."""
    return min(float(np.tanh(max(rate, 1e-12) / 2)), 1 - 1e-12)
