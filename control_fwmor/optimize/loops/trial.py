"""The value of the objective for one controller, and its derivatives.

With Phi = (sI - A)^-1, a change E of the controller's [A B; C D] changes its response by

    dK = [C Phi, I] E [Phi B; I],

and each map by L (I - Delta M)^-1 dK (I - M Delta)^-1 R. So each entry of E acts with rank 1.

With several plants, the logarithms v_k of their errors meet in one more soft maximum,

    v = log(sum over k of exp(p v_k)) / p.

Its gradient g is the mean of their gradients g_k under the shares w_k = exp(p (v_k - v)). The
spread of the gradients, sum of w_k (g_k - g)(g_k - g)', adds curvature where two plants are level.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...linalg.base import TINY, Array
from ...linalg.stacks import invert_stack, multiply_stacks
from ...linalg.triangular import real_product, solve_shifted
from ...lti import frequency
from ...lti.schur import Schur
from ..softmax import NEGLIGIBLE, Derivatives, Entries, Term, differentiate_h2, differentiate_peak
from .objective import Case, Objective
from .reference import LoopGrid
from .settings import SETTINGS


class Sensitivities(NamedTuple):
    """Of the objective, in some entries of the controller's [A B; C D]."""

    hessian: Array
    gradient: Array
    units: Array  # for each entry, the change that would upset the loop


class Trial:
    """A controller on one grid for each plant. `value` is its objective with soft maxima."""

    def __init__(
        self, objective: Objective, K: Schur, grids: Sequence[LoopGrid], p_norm: float
    ) -> None:
        self.K = K
        self.grids = grids
        self.p_norm = p_norm
        pairs = zip(objective.cases, grids, strict=True)
        self.loops = [LoopTrial(case, K, grid, p_norm) for case, grid in pairs]

        self._term = term = objective.error_term
        self._sharpness = term.p_norm or p_norm
        errors = np.array([loop.values[0] for loop in self.loops])
        shares = np.exp((errors - errors.max()) * self._sharpness / term.weight)
        self._shares = shares / shares.sum()
        worst = errors.max() + term.weight * np.log(shares.sum()) / self._sharpness
        self.value = float(worst) + sum(sum(loop.values[1:]) for loop in self.loops)

    def evaluate_hard(self) -> float:
        """Return the objective with true maxima in place of the soft ones."""
        values = [loop.evaluate_hard() for loop in self.loops]
        return max(one[0] for one in values) + sum(sum(one[1:]) for one in values)

    def measure_error(self) -> float:
        """Return the largest error with any plant."""
        return max(loop.measure_error() for loop in self.loops)

    def measure_units(self, entries: Entries) -> Array:
        """Return only the `units` of `differentiate`."""
        effects = [Linearization(loop).measure_effect()[entries] for loop in self.loops]
        return np.asarray(1 / (np.max(effects, axis=0) + TINY**0.25))

    def differentiate(self, entries: Entries) -> Sensitivities:
        count = len(entries.rows)
        H, g, effect = np.zeros((count, count)), np.zeros(count), np.zeros(count)
        shares, slopes = [], []
        for loop, share in zip(self.loops, self._shares, strict=True):
            penalties = loop.list_active_penalties()
            if share <= NEGLIGIBLE and not penalties:
                continue
            linear = Linearization(loop)
            hessian, slope = linear.differentiate(0, entries)
            H += self._term.weight * share * hessian
            g += self._term.weight * share * slope
            shares.append(share)
            slopes.append(slope)
            effect = np.maximum(effect, linear.measure_effect()[entries])
            for k in penalties:
                hessian, slope = linear.differentiate(k, entries)
                H += loop.case.terms[k].weight * hessian
                g += loop.case.terms[k].weight * slope
        if len(slopes) > 1:
            spread = np.array(slopes) - np.average(slopes, axis=0, weights=shares)
            H += self._term.weight * (self._sharpness - 2) * (spread.T * shares) @ spread
        return Sensitivities(H, g, 1 / (effect + TINY**0.25))


class LoopTrial:
    """A controller in the loop with one plant. `values` has those of the terms."""

    def __init__(self, case: Case, K: Schur, grid: LoopGrid, p_norm: float) -> None:
        self.case = case
        self.K = K
        self.grid = grid
        self.p_norm = p_norm
        self.points = frequency.points(grid.omega, K.discrete)
        change = K.response(self.points) - grid.K
        self.sensitivity = invert_stack(np.eye(K.m) - multiply_stacks(grid.M, change))
        self.Q = multiply_stacks(change, self.sensitivity)
        self.maps = [self._form_map(term) for term in case.terms]
        self.q = grid.q / (1 + (grid.omega / case.cutoff) ** 2)
        if case.tail:
            self.q = self._weigh_for_step(self.q)

        self.values, self.members, self.shares = [], [], []
        for term, T in zip(case.terms, self.maps, strict=True):
            members = term.find_members(T, self.q, p_norm)
            value, shares = term.evaluate(members, p_norm)
            self.values.append(value)
            self.members.append(members)
            self.shares.append(shares)

    def evaluate_hard(self) -> list[float]:
        """Return the terms with true maxima in place of the soft ones."""
        pairs = zip(self.case.terms, self.members, strict=True)
        return [term.evaluate_hard(members) for term, members in pairs]

    def measure_error(self) -> float:
        """Return the norm of the first term's map, also below that term's level."""
        term, members = self.case.terms[0], self.members[0]
        if term.level:
            members = replace(term, level=0.0).find_members(self.maps[0], self.q, np.inf)
        return float(np.sqrt(members.max()))

    def measure_steady_gains(self, channels: Iterable[int]) -> list[float]:
        """Return the DC gain of each of these channels, whether or not a term measures it."""
        return [float(np.linalg.norm(self._form_map(Term(k, "steady"))[0], 2)) for k in channels]

    def list_active_penalties(self) -> list[int]:
        """Return the index of each further term that is not far below its level."""
        return [k for k in range(1, len(self.shares)) if self.shares[k].max() > NEGLIGIBLE]

    def _form_map(self, term: Term) -> Array:
        T, L, R = (part[term.nodes] for part in self.grid.channels[term.channel])
        return np.asarray(T + multiply_stacks(L, self.Q[term.nodes], R))

    def _weigh_for_step(self, q: Array) -> Array:
        """Return quadrature weights that turn the H2 norm of the first map into one of its step.

        The step response e of T obeys max e^2 <= 2 ||e||_2 ||de/dt||_2, and those two norms are
        the H2 norms of T / s and of T. So a geometric mean of them sees slow tails and fast ringing
        alike, in any unit of time. A step that fades slowly keeps it finite where T(0) is not 0.
        With these weights, the sum of squares has the value and the gradient of that mean.
        """
        omega = self.grid.omega
        tail = self.case.tail
        squares = np.sum(abs(self.maps[0]) ** 2, axis=(1, 2))
        integrated = q * (1 + self.K.discrete * omega**2) / (omega**2 + self.case.fading**2)
        ratio = (integrated @ squares + TINY) / (q @ squares + TINY)
        return np.asarray(ratio**tail * ((1 - tail) * q + tail * integrated / ratio))


class Linearization:
    """A unit change of entry (i, j) of the controller adds L Y[:, i] X[j] R to each map."""

    def __init__(self, loop: LoopTrial) -> None:
        K = loop.K
        M = loop.grid.M
        r = K.n
        Phi = solve_shifted(K.A, loop.points, np.eye(r)[:, :, None])
        seen = real_product(K.C, Phi).transpose(2, 0, 1)
        driven = real_product(K.B.T, Phi.transpose(1, 0, 2)).T
        Phi = Phi.transpose(2, 0, 1)
        Y = np.concatenate([seen, np.broadcast_to(np.eye(K.p), (len(Phi), K.p, K.p))], axis=2)
        X = np.concatenate([multiply_stacks(driven, loop.sensitivity), loop.sensitivity], axis=1)
        MY = multiply_stacks(M, Y)

        # A change d of entry (i, j) meets itself again after the gain d * around[j, i].
        self._around = multiply_stacks(X, MY)
        self._around[:, :r, :r] += Phi
        self._loop = loop
        self._X = X
        self._Y = Y + multiply_stacks(loop.Q, MY)
        self._first = self._apply_channel(loop.case.terms[0])

    def differentiate(self, k: int, entries: Entries) -> Derivatives:
        """Differentiate term k, without its weight."""
        loop = self._loop
        term, T, shares = loop.case.terms[k], loop.maps[k], loop.shares[k]
        left, right = self._apply_channel(term) if k else self._first
        p_norm = term.p_norm or loop.p_norm
        if term.kind in ("h2", "rms"):
            q = term.choose_weights(loop.q)
            return differentiate_h2(T, left, right, q, shares.item(), p_norm, entries)
        return differentiate_peak(T, left, right, shares, p_norm, entries)

    def measure_effect(self) -> Array:
        """Return the relative change of the loop, or of its error, by a unit in each entry."""
        loop = self._loop
        r = loop.K.n
        left, right = self._first
        y, x = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=2)
        if loop.case.terms[0].kind == "h2":
            effect = np.sqrt((y.T**2 * loop.q) @ x**2)
        else:
            effect = (y[:, :, None] * x[:, None]).max(axis=0)
        effect /= np.sqrt(loop.members[0].max() + TINY)

        # The relative change of each state counts too, even if nothing observes that state yet.
        around = abs(self._around)
        own = around.diagonal(axis1=1, axis2=2)[:, :r]
        drive = (own[:, :, None] * x[:, None]).max(axis=0) / (x[:, :r].max(axis=0)[:, None] + TINY)
        effect[:r] = np.maximum(effect[:r], drive / SETTINGS.idle_step)
        return np.asarray(np.maximum(effect, around.max(axis=0).T))

    def _apply_channel(self, term: Term) -> tuple[Array, Array]:
        _, L, R = (part[term.nodes] for part in self._loop.grid.channels[term.channel])
        return multiply_stacks(L, self._Y[term.nodes]), multiply_stacks(self._X[term.nodes], R)
