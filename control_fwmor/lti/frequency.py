"""Panels and Gauss rules on the frequency axis that resolve a given set of poles.

Both time bases share one axis, 0 < omega < inf: in discrete time omega stands for the point
z = (1 + i omega) / (1 - i omega). A panel is linear in log(omega), except that the first is
linear in omega and the last in 1 / omega.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.spatial import KDTree

from ..linalg.base import TINY, Array, require_finite

CLEARANCE = 2.5  # least distance of a pole from a panel's middle, in half widths
END_GAP = 3.0  # least ratio between a pole and the edge of an end panel
NARROWEST = 1e-13  # relative width below which panels are not split
BESIDE = (1 - 1e-12, 1 + 1e-12)  # multiples of a jump's frequency that lie on either side of it
_NONE = np.zeros(0)
_FEW = 4  # frequencies that a rough rule has at least between two jumps


class Sampled(Protocol):
    """A model or a weight, as far as the descent knows it. A `Schur` is one.

    It may also have `jumps` and `kinks`: values of omega at which it is not smooth.
    """

    @property
    def discrete(self) -> bool: ...

    @property
    def poles(self) -> Array:
        """Stable points of the complex plane near which the response changes fast."""

    def response(self, points: Array) -> Array:
        """Evaluate it on the stability boundary. The result is shaped (point, output, input)."""


def points(omega: Array, discrete: bool) -> Array:
    return (1 + 1j * omega) / (1 - 1j * omega) if discrete else 1j * omega


def omega_of(points: Array, discrete: bool) -> Array:
    return np.tan(abs(np.angle(points)) / 2) if discrete else abs(points.imag)


def warp(omega: Array, period: float) -> Array:
    """Map rad/s to the common axis. Frequencies from the Nyquist frequency up become inf."""
    return np.where(omega * period < np.pi, np.tan(omega * period / 2), np.inf) if period else omega


def unwarp(omega: Any, period: float) -> Any:
    """Map the common axis back to rad/s, for a number or an array."""
    return 2 * np.arctan(omega) / period if period else omega


def from_axis(poles: Array, discrete: bool) -> Array:
    return (1 + poles) / (1 - poles) if discrete else poles


def inner(omega: Array) -> Array:
    return np.unique(omega[(omega > 0) & (omega < np.inf)])


def jumps(*systems: Sampled) -> Array:
    return inner(np.concatenate([getattr(one, "jumps", ()) for one in systems]))


def breaks(*systems: Sampled) -> Array:
    """Return the frequencies at which panels must end."""
    return inner(np.concatenate([jumps(*systems), *(getattr(one, "kinks", ()) for one in systems)]))


def on_axis(system: Sampled) -> Callable[[Array], Array]:
    """Return the response as a function of omega."""
    return lambda omega: system.response(points(omega, system.discrete))


def axis_poles(*systems: Sampled) -> Array:
    """Return the poles of all systems, mapped to the s-plane in discrete time."""
    poles = np.concatenate([system.poles for system in systems])
    if systems[0].discrete:
        poles = np.r_[(poles - 1) / np.where(poles == -1, 1e-16, poles + 1), -1.0]
    poles = poles[poles != 0]
    return poles if len(poles) else np.array([-1.0 + 0j])


def log_plane(poles: Array) -> tuple[Array, Array]:
    """Return where poles lie as seen from the axis of log(omega): along it, and away from it."""
    return np.log(abs(poles)), np.arctan2(abs(poles.real), abs(poles.imag))


def middles(low: Array, high: Array) -> Array:
    return np.sqrt(low * high)


def bisect(edges: Array, too_wide: Callable[[Array, Array], Array]) -> Array:
    """Halve inner panels until `too_wide(centre, half width)`, in log(omega), marks none."""
    found = [edges]
    low = edges[1:-2]
    high = edges[2:-1]
    while len(low):
        middle = middles(low, high)
        half = np.log(high / low) / 2
        wide = too_wide(np.log(middle), half) & (half > NARROWEST)
        middle = middle[wide]
        found.append(middle)
        low, high = np.concatenate([low[wide], middle]), np.concatenate([middle, high[wide]])
    return np.sort(np.concatenate(found))


def partition(poles: Array, clearance: float = CLEARANCE, breaks: Array = _NONE) -> Array:
    """Return the edges, from 0 to inf, of panels that shrink near every pole."""
    nearest = KDTree(np.column_stack(log_plane(poles)))

    def too_wide(centre: Array, half: Array) -> Array:
        distance = nearest.query(np.column_stack([centre, np.zeros_like(centre)]))[0]
        return np.asarray(distance < clearance * half)

    sizes = np.r_[abs(poles), breaks]
    return bisect(np.r_[0, sizes.min() / END_GAP, breaks, sizes.max() * END_GAP, np.inf], too_wide)


@cache
def _gauss(order: int) -> tuple[Array, Array, Array]:
    """Return nodes and weights on (-1, 1), and the map from values to Legendre coefficients."""
    x, w = legendre.leggauss(order)
    return x, w, np.linalg.inv(legendre.legvander(x, order - 1))


def nodes(low: Array, high: Array, order: int, discrete: bool) -> tuple[Array, Array]:
    """Return frequencies and weights q, shaped (panel, node), with sum(q |G|^2) = ||G||_2^2."""
    x, w, _ = _gauss(order)
    t = (x + 1) / 2
    a = low[:, None]
    b = high[:, None]
    first = low == 0
    last = np.isinf(high)
    length = np.log(np.where(first | last, 1, high) / np.where(first | last, 1, low))[:, None]
    omega = a * np.exp(t * length)
    slope = omega * length
    omega[first], slope[first] = b[first] * t, b[first]
    omega[last], slope[last] = a[last] / (1 - t), a[last] / (1 - t) ** 2
    q = slope * w / (2 * np.pi)
    return omega, 2 * q / (1 + omega**2) if discrete else q


def rough_rule(
    omega: Array, poles: Array, step: float, discrete: bool, jumps: Array
) -> tuple[Array, Array]:
    """Return a rule like that of `nodes`, on frequencies `step` apart in log(omega) or on
    resonances.
    """
    q = np.minimum(step * omega / np.pi, abs(1j * omega[:, None] - poles).min(axis=1))
    q = 2 * q / (1 + omega**2) if discrete else q
    narrow = np.diff(np.log(jumps)) < _FEW * step
    low, high = jumps[:-1][narrow], jumps[1:][narrow]
    kept = ~np.any((omega[:, None] >= low) & (omega[:, None] <= high), axis=1)
    more, weights = nodes(low, high, _FEW, discrete)
    return np.r_[omega[kept], more.ravel()], np.r_[q[kept], weights.ravel()]


def interpolate(edges: Array, values: Array, omega: Array) -> Array:
    """Evaluate the polynomials through `values`, shaped (panel, node, entry), at `omega`."""
    panel = np.searchsorted(edges, omega) - 1
    order = values.shape[1]
    a, b = edges[panel], edges[panel + 1]
    inner = np.log(omega / a) / np.log(b / a)
    t = np.where(a == 0, omega / b, np.where(np.isinf(b), 1 - a / omega, inner))
    lagrange = legendre.legvander(2 * t - 1, order - 1) @ _gauss(order)[2]
    columns = panel[:, None] * order + np.arange(order)
    spread = sp.csr_array(
        (lagrange.ravel(), columns.ravel(), order * np.arange(len(omega) + 1)),
        shape=(len(omega), len(values) * order),
    )
    return np.asarray(spread @ values.reshape(len(values) * order, -1).view(float)).view(complex)


def sample(
    functions: Sequence[Callable[[Array], Array]],
    poles: Array,
    order: int,
    tol: float,
    breaks: Array = _NONE,
    spare: int = 2,
) -> tuple[Array, list[Array]]:
    """Return edges, and each function of omega on their nodes, shaped (panel, node, ...).

    Single poles are resolved by the partition. Many poles together can make a response
    oscillate, as a delay does, so panels are then halved until their polynomials converge.
    That may add `spare` panels for each pole, which turns the phase by no more than pi.
    """

    def evaluate(low: Array, high: Array) -> list[Array]:
        omega = nodes(low, high, order, False)[0]
        found = [
            require_finite(function(omega.ravel()), "a frequency response")
            for function in functions
        ]
        return [np.ascontiguousarray(f, complex).reshape(*omega.shape, *f.shape[1:]) for f in found]

    edges = partition(poles, breaks=breaks)
    values = evaluate(edges[:-1], edges[1:])
    limit = len(edges) + spare * len(poles) + 50
    while len(edges) < limit:
        low, high = edges[:-1], edges[1:]
        rough = np.any([_is_rough(group, tol) for group in values], axis=0)
        rough &= high > low * (1 + 4 * NARROWEST)
        if not rough.any():
            break
        cuts = np.where(low == 0, high / 4, np.where(np.isinf(high), low * 4, middles(low, high)))
        edges = np.sort(np.r_[edges, cuts[rough]])
        fresh = np.repeat(rough, 1 + rough)
        for k, new in enumerate(evaluate(edges[:-1][fresh], edges[1:][fresh])):
            values[k] = np.repeat(values[k], 1 + rough, axis=0)
            values[k][fresh] = new
    return edges, values


def rule(system: Sampled, order: int, tol: float) -> tuple[Array, Array, Array]:
    """Return frequencies that resolve a system, their weights, and its response there."""
    edges, (values,) = sample([on_axis(system)], axis_poles(system), order, tol, breaks(system))
    omega, q = nodes(edges[:-1], edges[1:], order, system.discrete)
    return omega.ravel(), q.ravel(), values.reshape(-1, *values.shape[2:])


def _is_rough(values: Array, tol: float) -> Array:
    """Mark panels whose last Legendre coefficients exceed `tol` and are not rounding noise."""
    flat = values.reshape(*values.shape[:2], -1)
    coefficients = _gauss(flat.shape[1])[2] @ flat.view(float)
    terms = np.sqrt(np.vecdot(coefficients, coefficients))
    size = terms.max(axis=1) + 1e-4 * terms.max() + TINY
    tail, before = terms[:, -2:].max(axis=1), terms[:, -6:-4].max(axis=1)
    return np.asarray((tail > tol * size) & ((tail > 1e-5 * size) | (tail < 0.1 * before)))
