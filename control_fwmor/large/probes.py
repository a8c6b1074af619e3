"""Where to factor a sparse model next, and along which inputs and outputs to solve there."""

from typing import NamedTuple

import numpy as np

from ..linalg.base import Array
from ..lti import frequency
from ..lti.weights import Weight, admits_feedthrough, spread_over
from ..sparse.projection import Projection, Space, find_leading_directions
from .unstable import Sorted
from .workers import Probe

_FAR = 1e5  # times the fastest rate, where only the massless coordinates of a structure move
_AMONG_POLES = 3  # shifts that a round places among unconfirmed unstable poles
_POLE_MOMENTS = 8  # solves at each, which bring out about as many poles
_RIGID = 0.01  # share of the slowest other pole at which solves show the rigid modes


class Residuals(NamedTuple):
    """Sketches of both weighted residuals at each frequency, and the weights there."""

    omega: Array
    sizes: Array  # roughly in proportion to the error of the projection
    right: Array
    left: Array
    Wi: Array
    Wo: Array


class Prober:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._discrete = space.model.discrete
        self._moments = 3 if space.model.D.size == 1 else 2
        self.visited: list[float] = []

    def choose_first(self, weights: tuple[Weight, Weight], dc: bool) -> list[Probe]:
        """Choose the first solves. With `dc`, they make the DC gain exact in every channel."""
        space = self._space
        model = self._space.model
        self.visited = [0.0]
        if dynamic := [W for W in weights if len(W.poles)]:
            middle = np.exp(np.mean(np.log(abs(frequency.axis_poles(*dynamic)))))
            self.visited.append(float(middle))
        dual = model.dual()
        shifts = frequency.points(np.array(self.visited), self._discrete)
        inputs = find_leading_directions(model.B)
        sensors = sum((self.visited[-1] or 1.0) ** k * B for k, B in dual.inputs_by_power)
        outputs = find_leading_directions(np.asarray(sensors))
        probes = [Probe(shift, inputs, outputs, self._moments) for shift in shifts]
        probes += self.choose_at_the_ends(weights, dc)
        if space.massless and admits_feedthrough(*weights):
            probes.append(self._on_all_channels(_FAR * model.rate, 1))
        if space.anchor:
            probes.append(self._on_all_channels(space.anchor[0], 2))
        return probes

    def choose_at_the_ends(self, weights: tuple[Weight, Weight], dc: bool) -> list[Probe]:
        """Choose solves that make the DC gain exact if `dc`, and D if the weights see it."""
        model = self._space.model
        probes = []
        if dc:
            probes.append(self._on_all_channels(complex(self._discrete), 1))
        if (self._space.massless or model.Ca is not None) and not admits_feedthrough(*weights):
            probes.append(self._on_all_channels(_FAR * model.rate, 1))
        return probes

    def choose_for_rigid_modes(self, latest: Sorted, previous: Sorted | None) -> list[Probe]:
        """Choose a solve that shows all rigid modes, once one has appeared.

        Each input can move another one, and a weight may hide them from the other solves.
        """
        now, before = (
            one is not None and self._discrete in one.parts.rest.poles for one in (latest, previous)
        )
        if not now or before:
            return []
        slowest = abs(frequency.axis_poles(latest.parts.stable)).min()
        return [self._on_all_channels(self._discrete + _RIGID * slowest, 3)]

    def choose_for_unstable_poles(self, latest: Sorted) -> list[Probe]:
        """Choose solves among the unconfirmed unstable poles, which solves on the axis blur."""
        poles = latest.unconfirmed[latest.unconfirmed.imag >= 0]
        if not len(poles):
            return []
        poles = poles[np.argsort(abs(poles - self._discrete))]
        groups = np.array_split(poles, min(_AMONG_POLES, len(poles)))
        model = self._space.model
        dual = self._space.model.dual()
        shifts = [complex(group[len(group) // 2]) for group in groups]
        return [
            Probe(
                s,
                find_leading_directions(model.B),
                find_leading_directions(dual.forcing(abs(s))),
                _POLE_MOMENTS,
            )
            for s in shifts
        ]

    def residuals(
        self, latest: Projection, weights: tuple[Weight, Weight], omega: Array, q: Array
    ) -> Residuals:
        points = frequency.points(omega, self._discrete)
        Wi = weights[0].response(points)
        Wo = weights[1].response(points).transpose(0, 2, 1)
        seen = Wi.any(axis=(1, 2)) & Wo.any(axis=(1, 2))
        sketches = self._space.residuals(latest, points[seen])
        right, left = (
            spread_over(one @ W[seen], seen) for one, W in zip(sketches, (Wi, Wo), strict=True)
        )
        slowest = min(abs(latest.model.poles - self._discrete), default=1.0)
        distance = abs(points - self._discrete) + slowest
        product = np.linalg.norm(right, axis=(1, 2)) * np.linalg.norm(left, axis=(1, 2))
        return Residuals(omega, np.nan_to_num(np.sqrt(q) * product / distance), right, left, Wi, Wo)

    def choose_next(self, residuals: Residuals, changes: Array) -> list[Probe]:
        """Choose the next solves.

        They go in turn where the residuals are largest, and where the last round changed most.
        """
        omega, sizes, right, left, Wi, Wo = residuals
        points = frequency.points(omega, self._discrete)
        # A change shows a region that was wrong, but it is put right where the residual is gone.
        scores = [sizes, changes * np.sqrt(sizes)]
        probes = []
        count = max(2, 2 * (len(self.visited) // 8))
        for turn in range(count):
            k = int(np.argmax(scores[turn % 2]))
            self.visited.append(omega[k])
            inputs, outputs = (
                Wi[k] @ find_leading_directions(right[k]),
                Wo[k] @ find_leading_directions(left[k]),
            )
            probes.append(Probe(points[k], inputs, outputs, self._moments))
            apart = np.minimum(abs(np.log(omega / omega[k])) * count / 3, 1) ** 2
            scores = [score * apart for score in scores]
        return probes

    def _on_all_channels(self, shift: complex, moments: int) -> Probe:
        p, m = self._space.model.D.shape
        return Probe(shift, np.eye(m), np.eye(p), moments)
