"""The best C for given A and B, under limits on the gain, passivity, and a pinned DC gain.

In the orthonormal coordinates z of `fit.py`, a shift from the free solution adds its squared length
to the squared error. So the problem is

    minimize ||shift||   subject to   ||G(j omega)|| <= limit at all omega,   G(0) = steady.

The gain is convex in z. Each peak above the limit, with singular vectors u and v, gives a plane
Re(u' G v) <= limit that cuts the trial off, and a few rounds of planes close in on the set
(Kelley's cutting-plane method, 1960). Passivity gives planes of the same form. The DC gain is
linear in z, and gives planes to lie on: the *pins*.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, largest
from ..nearest_point import find_nearest_point
from .certify import certify
from .constraints import Constraints, Planes, Stage
from .coordinates import Coordinates
from .fit import Fit
from .input_normal import InputNormal
from .quadrature import Grid

_DEPENDENT = 1e-11  # relative singular value below which a pin repeats the others
_MISSED = 1e3  # times the relative miss of the DC gain, by which a trial is marked down
_ROUNDS = {"rough": 12, "fine": 60}  # of cutting planes, at most


class _Cut(NamedTuple):
    """Some planes, as normals @ shift <= distances."""

    planes: Planes
    normals: Array
    distances: Array


class ConstrainedFit(Fit):
    """`residual` stays that of the free solution, which is orthogonal to the `_shift` from it.

    `hints` are planes that held a nearby fit. They are valid for any, and spare most rounds.
    """

    def __init__(
        self,
        form: InputNormal,
        grid: Grid,
        constraints: Constraints,
        exact: bool,
        hints: Sequence[Planes] = (),
    ) -> None:
        super().__init__(form, grid)
        free = self.coefficients
        self._constraints = constraints
        self._limits = [one for one in constraints.list_all() if one.limit < np.inf]
        self._shift = np.zeros(free.size)
        self._active: list[tuple[_Cut, Array]] = []  # with Lagrange's multiplier for each plane
        self._peaks: dict[Constraints, Array] = {}  # the frequencies near each limit
        self.pins = np.zeros((0, free.size))  # orthonormal directions of the shift that are fixed
        self._pinned = [
            Planes(one, *pins)
            for one in constraints.list_all()
            if (pins := one.list_pins(form.poles)) and free.size
        ]
        fault = self._pin() if self._pinned else 0.0
        self.excess = 0.0  # the share by which it still passes a limit
        if self._limits and free.size:
            self.excess = self._cut("fine" if exact else "rough", hints)
        # A trial that is still too high is marked down, so that the descent leaves it.
        self.error = float(np.hypot(self.error, la.norm(self._shift))) * (1 + fault + self.excess)
        self.held_by = tuple(dict.fromkeys(one.condition.bound_name for one in self.active_planes))

    @property
    def active_planes(self) -> list[Planes]:
        return [cut.planes for cut, _ in self._active]

    @cached_property
    def certified(self) -> Array:
        """The coefficients, once further planes have made them pass each Hamiltonian test."""
        return (
            certify(self, self._limits, self.pins) if self.coefficients.size else self.coefficients
        )

    def _pin(self) -> float:
        """Shift until the pins hold. Returns a penalty if they cannot all hold."""
        slopes = [one.differentiate_in_coefficients(self.form) for one in self._pinned]
        terms = [one.condition.terms_per_pin for one in self._pinned]
        counts = [len(one.omega) // k for one, k in zip(self._pinned, terms, strict=True)]
        sums = np.repeat(np.eye(sum(counts)), np.repeat(terms, counts), axis=1)
        normals = sums @ self.to_orthonormal(np.concatenate(slopes))
        sizes = np.linalg.norm(normals, axis=1) + TINY
        U, strengths, Vt = np.linalg.svd(normals / sizes[:, None], full_matrices=False)
        rank = np.sum(strengths > _DEPENDENT * strengths[0])
        self.pins = Vt[:rank]
        self._mixing = (U[:, :rank] / strengths[:rank]).T / sizes @ sums

        def miss() -> Array:
            pairs = zip(self._pinned, slopes, strict=True)
            return np.concatenate(
                [one.measure_room(part, self.coefficients) for one, part in pairs]
            )

        first = largest(sums @ miss() / sizes)
        for _ in range(2):  # the second pass removes the rounding errors of the first
            step = self._mixing @ miss() @ self.pins
            self._shift = self._shift + step
            self.coefficients = self.coefficients + self.from_orthonormal(step)
        return (
            _MISSED * largest(sums @ miss() / sizes) / (first + TINY) if rank < len(sizes) else 0.0
        )

    def _cut(self, stage: Stage, hints: Sequence[Planes]) -> float:
        """Shift further, to within all limits. Returns the share by which one is still passed."""
        form, base, start = self.form, self._shift, self.coefficients
        watched = {}
        for one in self._limits:
            omega = one.choose_frequencies(self.grid.samples.s.imag, form.poles)
            watched[one] = one.watch(form, omega)

        cuts: list[_Cut] = []
        solved = None
        for turn in range(_ROUNDS[stage] + 1):
            excess = 0.0
            found = []
            for one, watch in watched.items():
                seen = one.inspect(form, self.coefficients, watch, stage)
                self._peaks[one] = seen.peaks
                excess = max(excess, seen.excess)
                if seen.planes:
                    found.append(self._make_cut(seen.planes, start, seen.signals))
            if not excess or turn == _ROUNDS[stage]:
                break
            cuts += found if turn else [*found, *(self._make_cut(one, start) for one in hints)]
            normals = np.concatenate([cut.normals for cut in cuts])
            normals = normals - normals @ self.pins.T @ self.pins
            distances = np.concatenate([cut.distances for cut in cuts])
            if not (nearest := find_nearest_point(normals, distances)):
                break
            shift, multipliers = nearest
            solved = list(cuts), multipliers
            self._shift = base + shift
            self.coefficients = start + self.from_orthonormal(shift)
        if solved:
            self._active = _keep_active(*solved)
        return excess

    def _make_cut(self, planes: Planes, start: Array, signals: Array | None = None) -> _Cut:
        """Shifts are counted from the coefficients `start`."""
        slopes = planes.differentiate_in_coefficients(self.form, signals)
        return _Cut(planes, self.to_orthonormal(slopes), planes.measure_room(slopes, start))

    def form_normal_equations(self, coords: Coordinates) -> tuple[Array, Array]:
        """Add to those of the free fit that the shift must follow the poles."""
        H, g = super().form_normal_equations(coords)
        normals = self.pins
        slopes = self.differentiate_pins(coords)
        for (planes, each, _), multipliers in self._active:
            peaks = self._peaks[planes.condition]
            if not len(peaks):
                continue
            # The planes of one peak are all but parallel, and act as one.
            peak = abs(np.log(planes.omega[:, None] / peaks)).argmin(axis=1)
            shares = (peak == np.unique(peak)[:, None]) * multipliers
            shares /= np.linalg.norm(shares @ each, axis=1, keepdims=True) + TINY
            normals = np.vstack([normals, shares @ each])
            moves = planes.differentiate_in_form(self.form, self.coefficients, coords)
            slopes = np.vstack([slopes, shares @ moves])
        if not len(normals):
            return H, g
        rises = normals @ self.differentiate(coords).project() - slopes
        M = np.linalg.lstsq(normals, rises, rcond=1e-8)[0]
        return H + M.T @ M, g - M.T @ self._shift

    def differentiate_pins(self, coords: Coordinates) -> Array:
        """Return how far each coordinate moves the model along each of `pins`, with C fixed."""
        if not (len(self.pins) and len(coords.lower)):
            return np.zeros((len(self.pins), len(coords.lower)))
        moves = [
            one.differentiate_in_form(self.form, self.coefficients, coords) for one in self._pinned
        ]
        return np.asarray(self._mixing @ np.concatenate(moves))


def _keep_active(cuts: list[_Cut], multipliers: Array) -> list[tuple[_Cut, Array]]:
    """Return the planes that hold the solution, joined into one cut for each condition."""
    parts: dict[Constraints, list[tuple[Array, ...]]] = {}
    first = 0
    for planes, normals, distances in cuts:
        own = multipliers[first : first + len(distances)]
        first += len(distances)
        if (active := own > 0).any():
            rows = (*planes[1:], normals, distances, own)
            parts.setdefault(planes.condition, []).append(tuple(part[active] for part in rows))
    found = []
    for condition, groups in parts.items():
        *rest, normals, distances, own = map(np.concatenate, zip(*groups, strict=True))
        found.append((_Cut(Planes(condition, *rest), normals, distances), own))
    return found
