"""A small dense model that matches a large sparse one where the weights say it matters.

Each round factors the sparse model at a few frequencies, chosen where the last round changed
the weighted response most and where the residuals are largest, and projects onto all solves so
far. The methods then run on the projection at no further cost in n.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy.linalg as la

from ..linalg import frequency
from ..linalg.balancing import Balancing
from ..linalg.base import TINY, Array
from ..linalg.schur import Schur
from ..linalg.stability import split_unstable
from ..linalg.weights import Weight, of_model, rising_end
from ..problem.relative import refuse_unbounded
from ..runtime import Run
from .krylov import Projection, Space
from .unstable import Examiner, Sorted
from .workers import Probe, Workers

_DIRECTIONS = 3  # inputs and outputs probed at one shift
_FLOOR = 1e-11  # relative accuracy that sparse solves can be relied on to give
_NOISE = 3.0  # on a fine mesh, rounds that differ by this many rounding errors agree
_ROUGHEST = 1e-2  # but a rough stand-in must not excuse itself by its own estimate of those
_NOISY = 1e-4  # with relative rounding errors above this, more vectors can do harm
_ASTRAY = 30  # and the growth ends once a round changes this much more than the calmest did
_STEP = np.log(10) / 16  # spacing of the frequencies at which rounds are compared
_CLEAR = 0.01  # relative distance that those keep from an undamped pole
_FAR = 1e5  # times the fastest rate, where only the massless coordinates of a structure move
_RIGID = 0.01  # share of the slowest other pole at which solves show the rigid modes
_PATIENCE = 6  # calm rounds after which the growth no longer waits for an unstable pole to settle
MOST_KEPT = 60  # poles on or beyond the boundary, unless the order asked for is higher


@dataclass(frozen=True)
class Goal:
    """What the stand-in is for, which sets how accurate it must be."""

    order: int = 0
    max_error: float | None = None
    rivals: tuple[Schur, ...] = ()  # reduced models whose errors are to be measured
    dc: bool = False  # whether its gain at zero frequency must be exact in every channel


class Growth:
    def __init__(
        self, space: Space, Wi: Weight, Wo: Weight, goal: Goal, accuracy: float, name: str
    ) -> None:
        self.space, self._discrete = space, space.model.discrete
        self._given, self._goal, self._accuracy, self._name = (Wi, Wo), goal, accuracy, name
        self._Wi, self._Wo = Wi, Wo  # "relative" follows the latest projection
        self._moments = 3 if space.model.D.size == 1 else 2
        self.visited: list[float] = []
        self.converged, self.change, self._noisy = False, np.inf, False

    def run(self, limit: int, executor: Executor | None, run: Run) -> Sorted:
        """Grow until two rounds in a row change little, or the space has `limit` columns."""
        space, probes, calm, examine = self.space, self._first_probes(), 0, Examiner(self.space)
        latest: Sorted | None = None
        calmest, least, most = None, np.inf, max(MOST_KEPT, self._goal.order)
        with Workers(space.model, executor) as workers:
            while True:
                before = space.size
                for vectors in chain(examine.vectors, workers.solve(probes)):
                    space.extend(vectors)
                    run.step(f"sparse solves, {space.size} vectors")
                    if late := run.expired and space.size > 2 * self._goal.order:
                        break
                previous, latest = latest, examine(space.project())
                self._Wi, self._Wo = of_model(*self._given, latest.projection.model)
                if previous is None and (self._Wi, self._Wo) != self._given:  # before the long work
                    refuse_unbounded(rising_end(self._Wi, self._Wo), self._discrete, self._name)
                omega, q = self._grid(latest, previous or latest)
                changes, wanted = self._compare(latest, previous, omega, q)
                self.change = 0.0 if space.full else float(la.norm(changes))
                calm = calm + 1 if self.change <= wanted else 0
                settled = calm >= (_PATIENCE if latest.pending else 2)
                self.converged = (
                    settled or space.size == before or (space.full and not latest.pending)
                )
                if calmest is None or self.change < least:
                    calmest, least = latest, self.change
                if self._noisy and self.change > _ASTRAY * least:
                    self.change, self.converged = least, False
                    return calmest
                if self.converged or late or space.size >= limit or latest.parts.rest.n > most:
                    return latest
                count = max(2, 2 * (len(self.visited) // 8))
                probes = self._next_probes(latest.projection, omega, q, changes, count)
                probes += self._for_rigid_modes(latest, previous)

    def _first_probes(self) -> list[Probe]:
        model, dynamic = self.space.model, [W for W in self._given if len(W.poles)]
        self.visited = [0.0]
        if dynamic:
            middle = np.exp(np.mean(np.log(abs(frequency.axis_poles(*dynamic)))))
            self.visited.append(float(middle))
        dual = model.dual()
        shifts = frequency.points(np.array(self.visited), self._discrete)
        inputs = _leading(model.B)
        outputs = _leading(
            dual.B if dual.Bv is None else dual.B + self.visited[-1] * dual.Bv + dual.Bv
        )
        probes = [Probe(shift, inputs, outputs, self._moments) for shift in shifts]
        if self._goal.dc:
            probes.append(Probe(shifts[0], *self._all_channels(), 1))
        if self.space.massless:  # there, the coordinates without mass are on their own
            probes.append(Probe(_FAR * model.rate, *self._all_channels(), 1))
        if self.space.anchor:
            probes.append(Probe(self.space.anchor[0], *self._all_channels(), 2))
        return probes

    def _all_channels(self) -> tuple[Array, Array]:
        p, m = self.space.model.D.shape
        return np.eye(m), np.eye(p)

    def _for_rigid_modes(self, latest: Sorted, previous: Sorted | None) -> list[Probe]:
        """Each input can move another one, and a weight may hide them from the other probes."""
        now, before = (
            one is not None and self._discrete in one.parts.rest.poles for one in (latest, previous)
        )
        if not now or before:
            return []
        slowest = abs(frequency.axis_poles(latest.parts.stable)).min()
        return [Probe(self._discrete + _RIGID * slowest, *self._all_channels(), 3)]

    def _grid(self, *rounds: Sorted) -> tuple[Array, Array]:
        """A rough rule for H2 norms: even steps in log(omega), and a node on each resonance."""
        rivals = [split_unstable(one).stable for one in self._goal.rivals]
        models = [one.parts.stable for one in rounds]
        poles = frequency.axis_poles(*models, *self._given, *rivals)
        even = np.exp(np.arange(np.log(abs(poles).min() / 4), np.log(abs(poles).max() * 4), _STEP))
        omega = np.unique(np.r_[even, poles.imag[abs(poles.real) < _STEP * poles.imag]])
        if (rest := rounds[0].parts.rest).n:
            distance = abs(1j * omega[:, None] - frequency.axis_poles(rest)).min(axis=1)
            omega = omega[distance > _CLEAR * omega]
        jumps = frequency.jumps(*self._given)
        return frequency.rough_rule(omega, poles, _STEP, self._discrete, jumps)

    def _compare(
        self, found: Sorted, previous: Sorted | None, omega: Array, q: Array
    ) -> tuple[Array, float]:
        """The weighted change at each frequency, and the total change that would do."""
        points, goal = frequency.points(omega, self._discrete), self._goal
        projection, latest, kept = found.projection, found.parts.stable, found.parts.rest
        left, right = self._Wo.response(points), self._Wi.response(points)

        def sizes(values: Array) -> Array:
            return np.nan_to_num(np.sqrt(q) * np.linalg.norm(left @ values @ right, axis=(1, 2)))

        values = latest.response(points)
        shares = sizes(values - latest.D)
        values = values + kept.response(points)
        norm, top = float(la.norm(shares)), np.argsort(-shares)[:2]
        noise = abs(left[top]) @ self.space.noise(projection, points[top]) @ abs(right[top])
        noise = la.norm(np.sqrt(q[top]) * np.linalg.norm(noise, axis=(1, 2)), check_finite=False)
        floor = max(_FLOOR, min(_NOISE * noise / (la.norm(shares[top]) + TINY), _ROUGHEST))
        self._noisy = floor > _NOISY
        earlier = previous.parts.stable + previous.parts.rest if previous else None
        changes = sizes(values - (earlier.response(points) if earlier else latest.D))
        if goal.rivals:
            errors = [float(la.norm(sizes(values - one.response(points)))) for one in goal.rivals]
            expected = 0.1 * min(errors)
        elif goal.max_error is not None:
            expected = min(goal.max_error, 1) * norm
        else:
            hsv = Balancing.of(split_unstable(latest).stable, self._Wi, self._Wo, (omega, q)).hsv
            order = max(goal.order - kept.n, 0)
            expected = norm * hsv[order] / (hsv[0] + TINY) if order < len(hsv) else 0.0
        return changes, max(self._accuracy * expected, floor * norm)

    def _next_probes(
        self, latest: Projection, omega: Array, q: Array, changes: Array, count: int
    ) -> list[Probe]:
        points = frequency.points(omega, self._discrete)
        right, left = self.space.residuals(latest, points)
        Wi, Wo = self._Wi.response(points), self._Wo.response(points).transpose(0, 2, 1)
        right, left = right @ Wi, left @ Wo
        slowest = min(abs(latest.model.poles - self._discrete), default=1.0)
        distance = abs(points - self._discrete) + slowest
        product = np.linalg.norm(right, axis=(1, 2)) * np.linalg.norm(left, axis=(1, 2))
        residuals = np.nan_to_num(np.sqrt(q) * product / distance)
        # A change shows a region that was wrong, but it is put right where the residual is gone.
        scores = [residuals, changes * np.sqrt(residuals)]
        probes = []
        for turn in range(count):
            k = int(np.argmax(scores[turn % 2]))
            self.visited.append(omega[k])
            inputs, outputs = Wi[k] @ _leading(right[k]), Wo[k] @ _leading(left[k])
            probes.append(Probe(points[k], inputs, outputs, self._moments))
            apart = np.minimum(abs(np.log(omega / omega[k])) * count / 3, 1) ** 2
            scores = [score * apart for score in scores]
        return probes


def _leading(M: Array) -> Array:
    """The strongest few right singular vectors."""
    _, strengths, Vt = la.svd(np.nan_to_num(M), full_matrices=False)
    count = min(_DIRECTIONS, max(1, np.sum(strengths > 1e-12 * strengths[0])))
    return np.asarray(Vt[:count].conj().T)
