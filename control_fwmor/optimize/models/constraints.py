"""What binds the reduced model's own gain, and where a trial model comes closest to its limit."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np

from ...linalg.base import TINY, Array
from ...linalg.stacks import find_squared_gains
from ...linalg.triangular import real_product, solve_shifted

if TYPE_CHECKING:
    from .coordinates import Coordinates
    from .input_normal import InputNormal

Stage = Literal["rough", "fine", "final"]

_NEAR = 0.9  # a node below this share of the limit is beside no peak that passes it
_BEYOND = 10 ** np.array([0.5, 1, 1.5, 2, 3, 4, 6])  # past each end of a grid, the gain is watched
_THREE = np.array([[-1], [0], [1]])
_ZOOM = 16  # by which the three points of a parabola close in on a peak


class GainLimit(NamedTuple):
    """The gain of diag(outputs) G diag(inputs) stays below `level`. Empty scales stand for 1."""

    level: float
    outputs: tuple[float, ...] = ()
    inputs: tuple[float, ...] = ()
    passive: bool = False  # whether the model must also be passive, as its `Table` defines that


class Tolerances(NamedTuple):
    """The share by which a peak may pass its limit, in each `Stage` of the work."""

    rough: float
    fine: float
    final: float


class Pins(NamedTuple):
    """The equations Re(u' G(j omega) v) = value, one for each row."""

    omega: Array
    u: Array
    v: Array
    values: Array


class Planes(NamedTuple):
    """Bounds or equations on Re(u' G(j omega) v), where G is the response of a `condition`."""

    condition: "Constraints"
    omega: Array
    u: Array
    v: Array
    values: Array

    def differentiate_in_coefficients(
        self, form: "InputNormal", signals: Array | None = None
    ) -> Array:
        """Return the derivatives, shaped (plane, p, count). The `signals` may be known already."""
        if signals is None:
            signals = self.condition.compute_signals(form.A, form.B, self.omega)
        driven = np.einsum("imk,km->ki", signals, self.v)
        return np.asarray(((self.u @ self.condition.out)[:, :, None] * driven[:, None]).real)

    def measure_room(self, slopes: Array, coefficients: Array) -> Array:
        """Return how far each is below its value, from its derivatives in the coefficients."""
        direct = np.sum(self.u @ self.condition.D * self.v, axis=1).real
        return np.asarray(self.values - (np.sum(slopes * coefficients, axis=(1, 2)) + direct))

    def differentiate_in_form(
        self, form: "InputNormal", coefficients: Array, coords: "Coordinates"
    ) -> Array:
        """Return the derivatives in the coordinates of A and B, with C fixed."""
        condition, A = self.condition, form.A
        s = 1j * self.omega
        drive = condition.into @ self.v.T * (1 - s if condition.discrete else 1)
        drive = drive / condition.level(self.omega)
        x = solve_shifted(A, s, real_product(form.B, drive)).T
        y = solve_shifted(A, s, (self.u @ condition.out @ coefficients[:, : len(A)]).T, True).T
        return coords.pull_back(*((y[:, :, None] * z[:, None]).real for z in (x, drive.T)))


class Watch(NamedTuple):
    """Frequencies at which a limit is watched."""

    omega: Array
    signals: Array
    taper: Array | float = 1.0  # the share of the usual tolerance that holds at each


class Directions(NamedTuple):
    """At some frequencies, each direction in which a limit can be passed."""

    heights: Array  # shaped (frequency, direction), as shares of the limit
    u: Array
    v: Array
    value: float  # of Re(u' G v) at the limit
    unit: Array | float  # its change for a height of 1


class Inspection(NamedTuple):
    peaks: Array  # the frequencies at which the model is near a limit
    excess: float = 0.0  # the share by which it passes that, beyond the tolerance
    planes: Planes | None = None  # which cut it off
    signals: Array | None = None  # at their frequencies


@dataclass(frozen=True, eq=False)
class Constraints:
    """A limit on the gain, and perhaps a DC gain, for D + out @ coefficients @ signals.

    That response has no weight but constant scales. `into` maps its inputs to those of the descent.
    `others` are further constraints on the same model, each with scales of its own.
    """

    limit: float
    D: Array
    out: Array
    into: Array
    discrete: bool
    free_feedthrough: bool
    steady: Array | None  # what the response must be at zero frequency
    others: tuple["Constraints", ...] = field(default=(), kw_only=True)

    tolerances: ClassVar[Tolerances] = Tolerances(rough=1e-3, fine=1e-7, final=1e-7)
    terms_per_pin: ClassVar[int] = 1  # so many rows of its `Pins` add up to one equation
    bound_name: ClassVar[str] = "gain"  # in `ReductionInfo.active_bounds`

    def list_all(self) -> tuple["Constraints", ...]:
        return (self, *self.others)

    def list_pins(self, poles: Array) -> Pins | None:
        """Pin each entry of the DC gain, unless there are too few signals, as at a low order."""
        if self.steady is None:
            return None
        p, m = self.steady.shape
        if len(poles) + self.free_feedthrough * len(self.into) < m:
            return None
        u = np.repeat(np.eye(p), m, axis=0)
        v = np.tile(np.eye(m) + 0j, (p, 1))
        return Pins(np.zeros(p * m), u, v, self.steady.ravel())

    def level(self, omega: Array) -> Array | float:
        """Return what the response is divided by, before it is compared with the limit."""
        return 1.0

    def watch(self, form: "InputNormal", omega: Array) -> Watch:
        return Watch(omega, self.compute_signals(form.A, form.B, omega))

    def inspect(
        self, form: "InputNormal", coefficients: Array, watch: Watch, stage: Stage
    ) -> Inspection:
        """Find the peaks between the watched frequencies, and cut off each that is too high."""
        omega = watch.omega
        gains = self.estimate_gains(coefficients, watch)
        peaks = self.find_peaks(form, coefficients, omega, gains, exact=stage != "rough")
        if not len(peaks):
            return Inspection(peaks)
        tol = getattr(self.tolerances, stage)
        places = peaks
        if stage == "final":  # near a flat top, a parabola can miss the highest node
            places = np.r_[peaks, omega[gains > self.limit * (1 + tol)]]
        at_places = self.watch(form, places)
        heights, u, v, value, unit = self.find_directions(coefficients, at_places)
        excess = (heights - 1) * (unit / self.limit if stage == "final" else 1)
        k, j = np.nonzero(excess > tol / 2)
        if not len(k):
            return Inspection(peaks)
        planes = Planes(self, places[k], u[k, j], v[k, j], np.full(len(k), value))
        return Inspection(peaks, max(excess.max() - tol, 0.0), planes, at_places.signals[..., k])

    def shape_margin(self, A: Array, B: Array, planes: Planes) -> Array:
        """Return how much of the margin of `certify.py` each plane gets."""
        return np.zeros(len(planes.omega))

    def find_directions(self, coefficients: Array, watch: Watch) -> Directions:
        U, gains, Vh = np.linalg.svd(self.response(coefficients, watch.signals), False)
        u = U.conj().transpose(0, 2, 1)
        return Directions(gains / self.limit, u, Vh.conj(), self.limit, self.limit)

    def find_violations(self, A: Array, B: Array, coefficients: Array) -> Array:
        """Return frequencies at which a strict test fails. A limit on the gain needs none."""
        return np.zeros(0)

    def choose_frequencies(self, nodes: Array, poles: Array) -> Array:
        """Return the nodes of a grid, and frequencies towards 0 and infinity."""
        return np.concatenate([nodes[0] / _BEYOND[::-1], nodes, nodes[-1] * _BEYOND])

    def compute_signals(self, A: Array, B: Array, omega: Array) -> Array:
        """Sample the states and then any direct input, shaped (signal, input, frequency)."""
        s = 1j * omega
        drive = (B @ self.into)[:, :, None]
        states = solve_shifted(A, s, drive * (1 - s) if self.discrete else drive)
        if not self.free_feedthrough:
            return states
        return np.concatenate([states, self.into[:, :, None] * np.ones(len(s))])

    def response(self, coefficients: Array, signals: Array) -> Array:
        dynamic = real_product(self.out @ coefficients, signals)
        return np.asarray(dynamic.transpose(2, 0, 1) + self.D)

    def estimate_gains(self, coefficients: Array, watch: Watch) -> Array:
        """Return the gains where they are near the limit or above, and upper bounds elsewhere."""
        values = self.response(coefficients, watch.signals)
        gains = np.linalg.norm(values, axis=(1, 2))
        if min(self.D.shape) > 1:
            near = gains > _NEAR**2 * self.limit
            tall = values[near] if values.shape[1] >= values.shape[2] else values[near].mT
            gains[near] = np.sqrt(find_squared_gains(tall)[:, -1])
        return np.asarray(gains)

    def find_peaks(
        self, form: "InputNormal", coefficients: Array, omega: Array, gains: Array, exact: bool
    ) -> Array:
        """Locate the peaks near or above the limit, from the `gains` at `omega`."""
        padded = np.concatenate([[0], gains, [0]])
        tops = (gains > padded[:-2]) & (gains >= padded[2:]) & (gains > _NEAR * self.limit)
        three = np.clip(np.flatnonzero(tops) + _THREE, 0, len(omega) - 1)
        found = _find_vertex(omega[three], gains[three])
        if exact and len(found):
            spacing = np.diff(omega[three], axis=0).min(axis=0) / _ZOOM
            closer = found + spacing * _THREE
            heights = self.estimate_gains(coefficients, self.watch(form, closer.ravel()))
            reach = 4 * spacing
            found = _find_vertex(closer, heights.reshape(3, -1), reach)
        return found


def _find_vertex(omega: Array, gains: Array, reach: Array | float = 0.0) -> Array:
    """Find the top through the three points of each column.

    Near one pole, 1 / gain^2 is a parabola in omega.
    """
    y = (gains[1] / (gains + TINY)) ** 2 - 1
    left, right = omega[0] - omega[1], omega[2] - omega[1]
    curvature = y[0] * right - y[2] * left
    step = (y[0] * right**2 - y[2] * left**2) / (2 * np.where(curvature > 0, curvature, np.inf))
    return np.asarray(omega[1] + np.nan_to_num(step).clip(left - reach, right + reach))
