"""Which poles lie on the stability boundary, each judged on its own evidence.

A k-fold integrator shows as k poles about eps^(1/k) from the origin, so no threshold on a pole
tells it from a slow stable mode. We ask whether rounding each entry of A, by a share of its own
size, could carry the pole to the boundary. A fast pole then says nothing about a slow one, unless
the same entries hold both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..linalg.base import EPS, TINY, Array, largest, make_probe
from ..linalg.pattern import find_pattern
from ..linalg.triangular import block_eigenvalues, real_product, solve_shifted
from .stiff import Basis
from .system import System

_ROUNDING = 32 * EPS  # relative uncertainty of each entry of A
_DUST = 8 * EPS  # below this share of the largest entry, a number may stand for 0
_SPECKS = 8  # relative uncertainty of such a number; above 1, as a cluster shares its effect
_SUSPECT = 1e-13  # no pole is in doubt that errors of this share of the largest entry leave inside
_INSIDE = 1e-8  # share of that entry; a scattered cluster has a member nearer the boundary
_SCATTER = 0.02  # and the most by which rounding scatters one: eps^(1/9), for nine integrators
_CENTRED = 1e-3  # share of its scatter within which the middle of such a cluster stays
# Distances from the boundary, as shares of a pole's own scale: its frequency, or the next pole's.
_NEGLIGIBLE = 1e-13  # on the boundary, whatever the entries say
_CLEAR = 1e-9  # on the boundary, if rounding can explain the distance
_APART = 1e-5  # beyond this, a pole is taken at its value even if tiny entries set it
_CLUSTER = 0.03  # poles this close together may be one multiple pole
_LEVEL = 1e3  # a response that changes by less than this across a wide gap has no integrator in it

_Test = Callable[[Array], Array]  # of points in the complex plane


def find_slowest_decay(poles: Array, discrete: bool) -> float:
    """Return the least decay rate of the poles, per sample in discrete time."""
    rates = -np.log(abs(poles) + TINY) if discrete else -poles.real
    return float(rates.min(initial=np.inf))


def decay(poles: Array, discrete: bool) -> Array:
    """Return the distance of each pole from the stability boundary, negative outside it."""
    return 1 - abs(poles) if discrete else -poles.real


@dataclass(frozen=True, eq=False)
class Verdict:
    """Marks, in the order of the poles."""

    marked: Array  # on the boundary, or possibly so
    certain: Array  # those among them that leave no practical doubt
    integrators: Array  # those among the certain ones that lie at zero frequency
    presumed: Array  # integrators for being so slow alone: at face value, they are stable
    exact: bool = False  # whether those are so accurate that no rounding explains them
    dragged: bool = False  # whether the integrators are rigid modes with a damping of their own

    @property
    def undecided(self) -> Array:
        return np.asarray(self.marked & ~self.certain)


def judge(T: Array, system: System, basis: Basis, response: _Test) -> Verdict:
    """Judge the poles of T, which is the Schur form of the system's A in `basis`."""
    A, discrete = system.A, system.discrete
    poles = block_eigenvalues(T)
    size = max(largest(T), float(discrete))
    depth = decay(poles, discrete)
    offsets = poles - discrete
    if not np.any(depth <= _INSIDE * size):
        none = np.zeros(len(T), bool)
        return Verdict(none, none, none, none)
    evidence = _Evidence(T, system, basis, size)
    scale, distance = _next_scale(offsets)
    lags = (depth > 0) & (distance <= _APART)
    lags[lags] = _levels_off(response, offsets[lags], scale[lags], discrete)
    distance[lags] = np.inf
    at_zero = evidence.reaches(-offsets, scale, distance, np.ones(len(T), bool), chains=True)
    outward = np.exp(1j * np.angle(poles)) if discrete else 1
    way = depth * outward
    damping = abs(depth / offsets)
    on_axis = evidence.reaches(way, abs(offsets), damping, ~at_zero, chains=False)

    # A marked pole is certain if the middle of its cluster is clearly on the boundary.
    apart, centred = _cluster_at_zero(offsets, at_zero, size, discrete)
    # Rounding K moves a rigid mode by stiffness / damping, with no partner to keep the middle.
    dragged = apart and not discrete and _drifts(offsets, at_zero) and is_structure(A)
    certain = at_zero & (apart and (centred or dragged))
    integrators = certain.copy()
    for k in np.flatnonzero(on_axis):
        cluster = on_axis & (abs(offsets - offsets[k]) <= _CLUSTER * abs(offsets[k]))
        certain[k] = abs(depth[cluster].mean()) <= max(_CLEAR * abs(offsets[k]), _DUST * discrete)
    damped = depth > np.maximum(2 * EPS * size, _CLUSTER * abs(offsets))
    presumed = integrators & (damped[integrators].all() and not dragged)
    exact = not (discrete or dragged) and evidence.are_clearly_stable(integrators)
    if exact:
        presumed = integrators
    return Verdict(at_zero | on_axis, certain, integrators, presumed, exact, dragged)


def is_structure(A: Array) -> bool:
    """Whether half of the states are positions, whose derivatives are the other half."""
    positions = (np.count_nonzero(A, axis=1) == 1) & (A.sum(axis=1) == 1)
    velocities = A[positions].any(axis=0)
    return bool(len(A) > 2 and 2 * positions.sum() == len(A) and np.all(positions != velocities))


def _next_scale(offsets: Array) -> tuple[Array, Array]:
    """Return the size of the next pole above the slow ones, and how far they are from integrators.

    The slowest k poles are as close to integrators as their polynomial is to s^k, in the unit of
    time of the next pole.
    """
    scale = np.ones(len(offsets))
    distances = np.where(offsets == 0, 0, np.inf)
    order = np.argsort(abs(offsets), kind="stable")
    sizes = abs(offsets[order])
    for k in 1 + np.flatnonzero(sizes[:-1] < _CLUSTER * sizes[1:]):
        slowest = order[:k]
        distance = largest(np.poly(offsets[order[:k]] / sizes[k])[1:])
        closer = slowest[distance < distances[slowest]]
        scale[closer], distances[closer] = sizes[k], distance
    return scale, distances


def _levels_off(response: _Test, offsets: Array, scale: Array, discrete: bool) -> Array:
    """Whether slow poles have died out of the response well before the next `scale`.

    An integrator, even one that dust has moved, makes the response fall all across that gap.
    """
    middle = np.sqrt(abs(offsets) * scale)
    end = _CLUSTER * scale
    gains = np.linalg.norm(response(discrete + np.exp(1j) * np.r_[middle, end]), axis=(1, 2))
    rise = gains[: len(end)] / gains[len(end) :]
    return np.asarray(rise < np.minimum(_LEVEL, np.sqrt(end / middle)))


def _cluster_at_zero(
    offsets: Array, marked: Array, size: float, discrete: bool
) -> tuple[bool, bool]:
    """Whether the marked poles lie well apart from the others, and around the origin."""
    if not marked.any():
        return False, False
    next_pole = min(abs(offsets[~marked]), default=size)
    scatter = largest(offsets[marked])
    middle = abs(offsets[marked].mean())
    centred = middle <= max(_CLEAR * next_pole, _CENTRED * scatter, _DUST * discrete)
    return bool(scatter <= _CLUSTER * next_pole), bool(centred)


def _drifts(poles: Array, marked: Array) -> bool:
    """Whether the next pole is a real one, such as the decay of a rigid mode's velocity."""
    others = poles[~marked]
    nearest = others[np.argmin(abs(others))] if len(others) else 0j
    return bool(abs(nearest.imag) < -_CLUSTER * nearest.real)


def _find_dust(system: System) -> Array:
    """Mark what a rotation of coupled states, as in `control.ss(tf)`, leaves in place of 0.

    If the path from the inputs through a state to the outputs depends on such tiny entries, they
    are true ones, as in a stiff cascade or a companion form, and none is marked.
    """
    A = system.A
    eye = np.eye(system.n, dtype=bool)
    count, labels = connected_components(csr_array(A != 0), connection="strong")
    sizes = np.zeros(count)
    np.maximum.at(sizes, labels, (abs(A) * (labels == labels[:, None])).max(axis=1))
    dust = (A != 0) & (abs(A) <= _DUST * sizes[labels, None])
    if not dust.any():
        return np.asarray(dust)
    before, after = (find_pattern((M, eye), system.B, system.C) for M in (A, A * ~dust))
    is_needed = np.any(before.driven & before.seen & ~(after.driven & after.seen))
    return np.zeros_like(dust) if is_needed else np.asarray(dust)


class _Evidence:
    """Tests of whether zI - A can be made singular all the way from a pole to the boundary."""

    def __init__(self, T: Array, system: System, basis: Basis, size: float) -> None:
        self._T = T
        self._A = system.A
        self._basis = basis
        self._size = size
        self._system = system
        self._poles = block_eigenvalues(T)

    @cached_property
    def _dust(self) -> Array:
        return _find_dust(self._system)

    def reaches(
        self, way: Array, scale: Array, distance: Array, among: Array, chains: bool
    ) -> Array:
        """Mark the poles that may lie at pole + way, which is `distance` away on their `scale`."""
        dust = np.minimum(_CLEAR / 10, _DUST * self._size / scale)
        marked = among & (distance <= np.maximum(_NEGLIGIBLE, dust))
        near = among & (abs(way) <= _SCATTER * self._size)
        suspects = self._all_along(np.flatnonzero(near & ~marked), way, self._is_nearly_singular)
        if len(suspects):
            test = partial(self._can_be_pole, _ROUNDING * abs(self._A))
            marked[self._all_along(suspects, way, test)] = True
        # Scaling a chain of integrators blows its dust up, so T need not be nearly singular.
        near &= np.isin(np.arange(len(way)), suspects) | chains
        suspects = np.flatnonzero(near & ~marked & (distance <= _APART))
        if len(suspects) and (specks := abs(self._A) * self._dust).any():
            test = partial(self._can_be_pole, _SPECKS * specks)
            marked[self._all_along(suspects, way, test)] = True
        return marked | np.isin(self._poles, self._poles[marked].conj())

    def are_clearly_stable(self, marked: Array) -> bool:
        """Whether poles are marked, and neither rounding nor dust could carry any of them to 0."""
        chosen = np.flatnonzero(marked)
        poles = self._poles
        if not len(chosen) or np.any(-poles[chosen].real <= _CLUSTER * abs(poles[chosen])):
            return False
        uncertainty = abs(self._A) * np.where(self._dust, _SPECKS, _ROUNDING)
        return not len(self._all_along(chosen, -poles, partial(self._can_be_pole, uncertainty)))

    def _all_along(self, chosen: Array, way: Array, test: _Test) -> Array:
        for share in (0.87, 0.41):  # odd shares, so as not to land on another pole
            if len(chosen):
                chosen = chosen[test(self._poles[chosen] + share * way[chosen])]
        return chosen

    def _is_nearly_singular(self, points: Array) -> Array:
        return np.asarray(~(self._null_vectors(points)[2] > _SUSPECT * self._size))

    def _null_vectors(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the unit x and y that make y'(zI - T)x least, and that value, by inverse
        iteration.
        """
        y = solve_shifted(self._T, points, make_probe(len(self._T)), transposed=True)
        y = y / np.linalg.norm(y, axis=0)
        x = solve_shifted(self._T, points, y.conj())
        least = 1 / np.linalg.norm(x, axis=0)
        return x * least, y, least

    def _can_be_pole(self, uncertainty: Array, points: Array) -> Array:
        """A change dA puts a pole at z only if y' dA x equals y'(zI - A)x, a real number."""
        x, y, least = self._null_vectors(points)
        x, y = real_product(self._basis.V, x), real_product(self._basis.W, y)
        measured = np.sum(y * (points * x - real_product(self._A, x)), axis=0)
        # In this phase a lightly damped mode has entries that are all but real or imaginary.
        phase = np.exp(-0.5j * np.angle(np.sum(x * x, axis=0)))
        x = x * phase
        y = y / phase
        reach = sum(abs(part(y)) * (uncertainty @ abs(part(x))) for part in (np.real, np.imag))
        return np.asarray(~(np.sum(reach, axis=0) + 2 * abs(measured.real - least) < least))
