"""The problem of `lftred` and `lftsyn`: the least closed-loop norm with one or several plants."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.base import Array, largest
from ..lti.interconnection import close_loop, make_four_block_plant
from ..lti.schur import Schur, factor
from ..lti.system import System, as_system
from ..optimize.least_order import find_least_order
from ..optimize.loops.descent import LoopDescent
from ..optimize.loops.family import FreeFamily, FullController
from ..optimize.loops.objective import Case, Objective
from ..optimize.loops.parametrization import Controller
from ..optimize.loops.reference import Channel, Reference
from ..optimize.loops.search import LoopSearch, minimize_from_controllers, polish
from ..optimize.softmax import Term
from ..runtime import Run
from .generalized import GeneralizedPlant
from .guide import Guide, find_guide

logger = logging.getLogger(__name__)

_SPEED = 6e-4  # a pole 10 times too fast must gain 0.16% of the norm, and one 100 times 0.6%
_SLOWNESS = 1e-3  # a loop pole 10 times too slow must gain 0.27%, and one 100 times 1.1%
_GAIN = 1e-3  # each factor of 10 in the gain from y to u must gain 0.23% of the norm,
_FREE_GAIN = 10  # once that gain is this many times the norm, in the typical units of u and y
_CONTENT = 1.005  # with a norm this close to the least of any order, no other basin is looked for
_REFUTED = 0.95  # share of that norm below which a result shows that it is not the least
_POOR = 1.25  # times the least norm, from which the user's K says little about a good loop
_CLOSES = 2e6  # entries of D up to which `StateSpace.lft` takes a loop for well posed
_ROOM = 100  # times the gain of a cautious design, which that bound must leave free
_SAMPLED = 1.003  # ratio by which a true norm may exceed that on a fine grid
_CONFIRMATIONS = 3
_MISSES = 2  # orders in a row that miss `max_loss` before the search for a lower one ends


class Design:
    """Minimizes the largest norm that any of the plants has in its loop with u = K y.

    The user's full controller K is optional. If it is given, it must stabilize the first plant.
    """

    def __init__(self, plants: list[GeneralizedPlant], K: System | None, run: Run) -> None:
        self.plants = plants
        self.K = K
        self._run = run
        self.full_norms = [] if K is None else _check_full_controller(plants, K)
        self._given = [
            Guide(K, self.full_norms[k]) if K and self.full_norms[k] < np.inf else None
            for k in range(len(plants))
        ]
        for plant, given in zip(plants, self._given, strict=True):
            if given is None:
                plant.require_stabilizable()

        self._guides = []
        cases: list[Case] = []
        for plant, given in zip(plants, self._given, strict=True):
            guide = find_guide(plant, run, given)
            self._guides.append(guide)
            if given and given.norm <= _POOR * guide.norm:
                guide = given
            cases.append(_make_case(plant, guide, charges_gain=not cases))
        self.objective = Objective(tuple(cases), _SPEED, _SLOWNESS)

    @property
    def bandwidth(self) -> float:
        """The frequency at which good feedback ends. In continuous time it is in rad/s."""
        return self.objective.bandwidth

    @cached_property
    def free_D(self) -> Array:
        """Marks the entries of the controller's D that leave the norm finite."""
        marks = [case.reference.mark_free_feedthrough(0) for case in self.objective.cases]
        return np.asarray(np.all(marks, axis=0) | (not self.plants[0].h2))

    def measure(self, K: System) -> float:
        """Return the largest norm of a loop with K. It is inf if one is unstable."""
        return max(plant.measure(K) for plant in self.plants)

    def minimize(self, order: int) -> System:
        """Return the best controller of this order that is found. It may fail to stabilize."""
        bounds = [guide.norm for guide in self._guides if guide.is_optimal]
        enough = _CONTENT * max(bounds, default=0.0)
        found = self._search.minimize(order, enough)
        if found and found.error < _REFUTED * enough:  # so the guide is not optimal after all
            enough = 0.0
            self._search.minimize(order)
        found = self._search.explore(order, enough)
        if not (found and found.stable):
            found = self._start_cautiously(order) or found
        if found is None:
            return System.static(self.objective.reference.K.D, self.plants[0].G.discrete)
        K = as_system(self._confirm(polish(found, self._run)).system)
        for full in (self.K, self._guides[0].K):
            if full and full.n == order and self.measure(K) > _CONTENT * self.measure(full):
                K = full
        return K

    def minimize_from(self, starts: Iterable[Controller]) -> Controller | None:
        """Return the best controller in the parametrization of `starts`. It may not stabilize."""
        found = minimize_from_controllers(self.objective, starts, self._run)
        return self._confirm(found) if found else None

    def minimize_order(self, max_loss: float) -> System:
        """Come down from the lowest order at which a reduced full controller will do as it is."""
        full = self.K
        assert full is not None
        allowed = (1 + max_loss) * max(self.full_norms)
        family = self._search.family

        def has_good_start(order: int) -> bool:
            if order == full.n:
                return True
            starts = family.start_from_systems(family.reduce_full_controller(order))
            return any(one.stable and one.error <= allowed for one in starts)

        highest = find_least_order(has_good_start, range(full.n + 1), bool).order
        best = full
        misses = 0
        for order in range(min(highest, full.n - 1), -1, -1):
            K = self.minimize(order)
            if self.measure(K) <= allowed:
                best = K
                misses = 0
            else:
                misses += 1
            if misses == _MISSES or (self._run.expired and best is not full):
                break
        return best

    def _start_cautiously(self, order: int) -> LoopDescent | None:
        """A guide of very high gain can be a poor start, so search from the first design too."""
        cautious = self._guides[0].cautious
        if cautious is None or self._run.expired:
            return None
        plant = self.plants[0]
        case = _make_case(plant, Guide(cautious, plant.measure(cautious)), charges_gain=True)
        objective = replace(self.objective, cases=(case, *self.objective.cases[1:]))
        search = self._make_search(objective, [(cautious, 0)])
        search.minimize(order)
        found = search.explore(order)
        return found if found and found.stable else None

    def _confirm(self, descent: LoopDescent) -> Controller:
        """Go on if the true norm is above the sampled one, with samples of the present loop.

        A loop is sampled as a change of the guide's. That loses digits where the two loop gains
        are many decades apart.
        """
        best = descent.controller
        least = norm = self.measure(best.system)
        for _ in range(_CONFIRMATIONS):
            if not _SAMPLED * descent.error < norm < np.inf or self._run.expired:
                break
            logger.info("the true norm is %.6g, so the loop is sampled anew", norm)
            guide = Guide(as_system(descent.K), norm)
            cases = (_make_case(plant, guide, k == 0) for k, plant in enumerate(self.plants))
            objective = replace(self.objective, cases=tuple(cases))
            descent = (
                minimize_from_controllers(objective, [descent.controller], self._run) or descent
            )
            if (norm := self.measure(descent.K)) < least:
                best, least = descent.controller, norm
        return best

    @cached_property
    def largest_D(self) -> float:
        """python-control cannot close a loop with a huge D. So D has a bound, unless the units of
        the plant make even a cautious design come near that.
        """
        given = largest(self.K.D) if self.K else 0.0
        usual = max(guide.usual_gain for guide in self._guides)
        return _CLOSES if max(_ROOM * usual, given) < _CLOSES else np.inf

    @cached_property
    def _search(self) -> LoopSearch:
        """Its starts come from K, and from the guides of the first and of the hardest plant."""
        hardest = int(np.argmax([guide.norm for guide in self._guides]))
        sources = [(self.K, 0)] + [(self._guides[k].K, k) for k in (0, hardest)]
        return self._make_search(self.objective, sources)

    def _make_search(self, objective: Objective, sources: list[tuple[Any, int]]) -> LoopSearch:
        """Each source is a controller or None, with the index of the plant that it stabilizes."""
        full: list[FullController] = []
        for K, k in sources:
            if K is not None and not any(K is one.K for one in full):
                plant = self.plants[k]
                full.append(FullController(K, k, [plant.G, make_four_block_plant(plant.P)]))
        nothing = Schur.static(np.zeros(self.free_D.shape), self.plants[0].G.discrete)
        family = FreeFamily(objective, self._run, full, nothing, self.free_D, self.largest_D)
        return LoopSearch(family, self._run)


def _check_full_controller(plants: list[GeneralizedPlant], K: System) -> list[float]:
    """Return the norm that each plant has with K."""
    plants[0].close(K).require_stable(as_lft=True)
    found = [plant.measure(K) for plant in plants]
    if found[0] == np.inf:
        raise ValueError(
            "the H2 norm of G.lft(K) is infinite, because the loop has a feedthrough from w "
            "to z; use p='inf', or make the weights on that path strictly proper"
        )
    logger.info("the full controller has the norm %.6g", max(found))
    return found


def _make_case(plant: GeneralizedPlant, guide: Guide, charges_gain: bool) -> Case:
    """Measure the loop from w to z, and charge for a high gain from noise on y to u."""
    G, p, m = plant.G, plant.nmeas, plant.ncon
    w, z = G.m - m, G.p - p
    terms = [Term(0, "h2" if plant.h2 else "peak")]
    if charges_gain:
        terms.append(Term(1, "rms", _GAIN, _FREE_GAIN * guide.norm))
        controls, measurements, _ = plant.scales
        # The inputs become (w, noise, u), and the outputs (z, u, y).
        B = np.insert(G.B, [w] * p, 0, axis=1)
        C = np.insert(G.C, [z] * m, 0, axis=0)
        D = np.insert(np.insert(G.D, [w] * p, 0, axis=1), [z] * m, 0, axis=0)
        D[z:-p, -m:] = np.diag(controls)
        D[-p:, w:-m] = np.diag(measurements)
        G = System(G.A, B, C, D, G.discrete)

    def split(F: Array) -> tuple[Array, list[Channel]]:
        blocks = (slice(z), slice(w)), (slice(z, -p), slice(w, -m))
        channels = [Channel(F[:, i, j], F[:, i, -m:], F[:, -p:, j]) for i, j in blocks]
        return F[:, -p:, -m:], channels

    return Case(Reference(plant.P, guide.K, factor(close_loop(G, guide.K)), split), tuple(terms))
