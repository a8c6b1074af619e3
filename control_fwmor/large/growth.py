"""A small dense model that matches a large sparse one where the weights say it matters.

Each round factors the sparse model at a few frequencies, chosen where the last round changed
the weighted response most and where the residuals are largest, and projects onto all solves so
far. The methods then run on the projection at no further cost in n.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..linalg import frequency, slicot
from ..linalg.balancing import Balancing
from ..linalg.base import TINY, Array, Breakdown
from ..linalg.schur import Schur, factor
from ..linalg.sparse import SparsePencil
from ..linalg.stability import reflected, split_unstable, unstable_poles
from ..linalg.system import System
from ..linalg.triangular import resolve
from ..runtime import Run
from .krylov import Projection, Space
from .workers import Probe, Workers

_DIRECTIONS = 3  # inputs and outputs probed at one shift
_FLOOR = 1e-11  # relative accuracy that sparse solves can be relied on to give
_NOISE = 3.0  # on a fine mesh, rounds that differ by this many rounding errors agree
_ROUGHEST = 1e-2  # but a rough stand-in must not excuse itself by its own estimate of those
_NOISY = 1e-4  # with relative rounding errors above this, more vectors can do harm
_ASTRAY = 30  # and the growth ends once a round changes this much more than the calmest did
_STEP = np.log(10) / 16  # spacing of the frequencies at which rounds are compared


@dataclass(frozen=True)
class Goal:
    """What the stand-in is for, which sets how accurate it must be."""

    order: int = 0
    max_error: float | None = None
    rivals: tuple[Schur, ...] = ()  # reduced models whose errors are to be measured


class UnstablePole(Exception):
    """The solves have found a pole on or beyond the boundary; its value is the argument."""


class Growth:
    def __init__(
        self, model: SparsePencil, Wi: Schur, Wo: Schur, goal: Goal, accuracy: float
    ) -> None:
        self.space = Space(model)
        self._Wi, self._Wo, self._goal, self._accuracy = Wi, Wo, goal, accuracy
        self._discrete = model.discrete
        self._moments = 3 if model.D.size == 1 else 2
        self._visited: list[float] = []
        self.converged, self.change, self._noisy = False, np.inf, False

    def run(self, limit: int, executor: Executor | None, run: Run) -> Projection:
        """Grow until two rounds in a row change little, or the space has `limit` columns."""
        space, probes, calm = self.space, self._first_probes(), 0
        latest: Projection | None = None
        calmest, least = None, np.inf
        with Workers(space.model, executor) as workers:
            while True:
                before = space.size
                for vectors in workers.solve(probes):
                    space.extend(vectors)
                previous, latest = latest, space.project()
                suspects = self._suspects(latest)
                omega, q = self._grid(latest.model, (previous or latest).model)
                changes, wanted = self._compare(latest, previous, omega, q)
                self.change = 0.0 if space.size == space.model.n else float(la.norm(changes))
                calm = calm + 1 if self.change <= wanted else 0
                run.step(f"sparse solves, {space.size} vectors")
                self.converged = calm >= 2 or space.size in (before, space.model.n)
                if calmest is None or self.change < least:
                    calmest, least = latest, self.change
                if self._noisy and self.change > _ASTRAY * least:
                    self.change, self.converged = least, False
                    return calmest
                if (
                    self.converged
                    or space.size >= limit
                    or (run.expired and space.size > 2 * self._goal.order)
                ):
                    return latest
                count = max(2, 2 * (len(self._visited) // 8))
                probes = self._next_probes(latest, omega, q, changes, count) + suspects

    def _first_probes(self) -> list[Probe]:
        model, dynamic = self.space.model, [W for W in (self._Wi, self._Wo) if W.n]
        self._visited = [0.0]
        if dynamic:
            middle = np.exp(np.mean(np.log(abs(frequency.axis_poles(*dynamic)))))
            self._visited.append(float(middle))
        inputs, outputs = _leading(model.B), _leading(model.C.T)
        shifts = frequency.points(np.array(self._visited), self._discrete)
        return [Probe(shift, inputs, outputs, self._moments) for shift in shifts]

    def _suspects(self, projection: Projection) -> list[Probe]:
        """Chase an unstable pole of the projection that may be one of the model."""
        small = projection.model
        poles = small.poles[unstable_poles(small) & (small.poles.imag >= 0)]
        if not len(poles):
            return []
        residuals = self.space.pole_residuals(projection, poles)
        pole, residual = poles[np.argmin(residuals)], residuals.min()
        if residual < 1e-8 and (confirmed := self.space.model.unstable_pole(pole)) is not None:
            raise UnstablePole(confirmed)
        inputs, outputs = (_leading(M)[:, :1] for M in (self.space.model.B, self.space.model.C.T))
        return [Probe(pole + 1e-7 * abs(pole), inputs, outputs, 3)] if residual < 0.02 else []

    def _grid(self, *models: Schur) -> tuple[Array, Array]:
        """A rough rule for H2 norms: even steps in log(omega), and a node on each resonance."""
        poles = frequency.axis_poles(*models, self._Wi, self._Wo, *self._goal.rivals)
        even = np.exp(np.arange(np.log(abs(poles).min() / 4), np.log(abs(poles).max() * 4), _STEP))
        omega = np.unique(np.r_[even, poles.imag[abs(poles.real) < _STEP * poles.imag]])
        return omega, frequency.rough_weights(omega, poles, _STEP, self._discrete)

    def _compare(
        self, projection: Projection, previous: Projection | None, omega: Array, q: Array
    ) -> tuple[Array, float]:
        """The weighted change at each frequency, and the total change that would do."""
        points, goal, latest = frequency.points(omega, self._discrete), self._goal, projection.model
        left, right = self._Wo.response(points), self._Wi.response(points)

        def sizes(values: Array) -> Array:
            return np.nan_to_num(np.sqrt(q) * np.linalg.norm(left @ values @ right, axis=(1, 2)))

        values = latest.response(points)
        shares = sizes(values - latest.D)
        norm, top = float(la.norm(shares)), np.argsort(-shares)[:2]
        noise = abs(left[top]) @ self.space.noise(projection, points[top]) @ abs(right[top])
        noise = la.norm(np.sqrt(q[top]) * np.linalg.norm(noise, axis=(1, 2)), check_finite=False)
        floor = max(_FLOOR, min(_NOISE * noise / (la.norm(shares[top]) + TINY), _ROUGHEST))
        self._noisy = floor > _NOISY
        changes = sizes(values - (previous.model.response(points) if previous else latest.D))
        if goal.rivals:
            errors = [float(la.norm(sizes(values - one.response(points)))) for one in goal.rivals]
            expected = 0.1 * min(errors)
        elif goal.max_error is not None:
            expected = min(goal.max_error, 1) * norm
        else:
            hsv = Balancing.of(split_unstable(latest).stable, self._Wi, self._Wo).hsv
            expected = norm * hsv[goal.order] / (hsv[0] + TINY) if goal.order < len(hsv) else 0.0
        return changes, max(self._accuracy * expected, floor * norm)

    def _next_probes(
        self, latest: Projection, omega: Array, q: Array, changes: Array, count: int
    ) -> list[Probe]:
        points = frequency.points(omega, self._discrete)
        right, left = self.space.residuals(latest, points)
        Wi, Wo = self._Wi.response(points), self._Wo.response(points).transpose(0, 2, 1)
        right, left = right @ Wi, left @ Wo
        distance = abs(points - self._discrete) + abs(latest.model.poles - self._discrete).min()
        product = np.linalg.norm(right, axis=(1, 2)) * np.linalg.norm(left, axis=(1, 2))
        residuals = np.nan_to_num(np.sqrt(q) * product / distance)
        # A change shows a region that was wrong, but it is put right where the residual is gone.
        scores = [residuals, changes * np.sqrt(residuals)]
        probes = []
        for turn in range(count):
            k = int(np.argmax(scores[turn % 2]))
            self._visited.append(omega[k])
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


def stabilized(model: Schur, Wi: Schur, Wo: Schur) -> tuple[Schur, float]:
    """Remove unstable poles that are artefacts of the projection; also return the error made.

    Out of band they still shape the response in band. So they are reflected, and C is corrected
    by weighted least squares to make up for them.
    """
    parts = split_unstable(model)
    rest, discrete = parts.rest, model.discrete
    if rest.n == 0:
        return model, 0.0
    twins = reflected(rest)
    joined = parts.stable + factor(System(twins.A, twins.B, 0 * twins.C, rest.D, discrete))
    edges = frequency.partition(frequency.axis_poles(joined, Wi, Wo), clearance=1.2)
    omega, q = (x.ravel() for x in frequency.nodes(edges[:-1], edges[1:], 3, discrete))
    points = frequency.points(omega, discrete)
    gain = np.sqrt(q) * np.linalg.norm(Wo.response(points), axis=(1, 2))
    weight = Wi.response(points) * gain[:, None, None]
    X = np.ascontiguousarray((joined.B @ weight).transpose(1, 2, 0))
    states = resolve(joined.A, points, X).view(float).reshape(joined.n, -1)
    target = np.ascontiguousarray((rest.response(points) @ weight).transpose(1, 2, 0))
    target = target.view(float).reshape(rest.p, -1)
    # Scaling by the unweighted size of each state keeps the gain out of band moderate.
    scale = np.linalg.norm(slicot.lyapunov_factor(joined.A, joined.B, discrete), axis=1) + TINY
    correction = la.lstsq((states / scale[:, None]).T, target.T, cond=1e-10)[0].T / scale
    if not np.isfinite(correction).all():
        raise Breakdown("the projection of the sparse model cannot be made stable")
    repaired = Schur(joined.A, joined.B, joined.C + correction, model.D, discrete)
    return repaired, float(la.norm(correction @ states - target))
