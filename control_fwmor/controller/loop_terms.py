"""What `conred` measures in the loop with one plant: its change, margin and steady state."""

from dataclasses import replace

import numpy as np

from ..linalg.base import Array
from ..optimize.loops.objective import Case
from ..optimize.loops.reference import Channel, Reference
from ..optimize.loops.settings import SETTINGS
from ..optimize.loops.trial import LoopTrial
from ..optimize.softmax import Term
from ..problem.loop import Loop
from ..problem.steady import find_integral_actions
from ..problem.units import Units

_AIMED = 0.72  # share of the margin; a little above the share that is promised, for a grid's sake
_MARGIN_WEIGHT, _STEADY_WEIGHT = 50, 5  # of the penalties: the margin comes first
_STILL_STEADY = 1.5  # times its tolerance by which a steady state may change and count as kept
_TAIL = 0.5  # exponent of the step's H2 norm in the objective, which then bounds its peak
_TAIL_IF_INTEGRAL = 0.75  # integral action is there to end the tail, so that counts for more
_FADING = 0.1  # times the full loop's slowest decay: a step lasts far longer than any transient


class LoopTerms:
    """The terms for one loop. The controller is in `units`, which all plants share."""

    def __init__(self, loop: Loop, units: Units) -> None:
        self._loop = loop
        self._units = units
        self._scaled = scaled = loop.change_units(units)
        self.actions = find_integral_actions(scaled)
        self.plant = scaled.P if loop.sign == 1 else -scaled.P
        self.reference = Reference(self.plant, scaled.K, scaled.four_blocks, self._split_channels)

    def make_case(self, steady: bool, integral: bool) -> Case:
        """Minimize the change, and keep the margin. With `steady`, keep the steady state too.

        `integral` says whether the loop with any of the plants has integral action.
        """
        reference = self.reference
        terms = [Term(0, "h2"), Term(1, "peak", _MARGIN_WEIGHT, 1 / (_AIMED * self._loop.margin))]
        if not self._units.are_given:  # then the user's margin sees only a few entries
            terms.append(Term(2, "peak", _MARGIN_WEIGHT, 1 / (_AIMED * self._scaled.margin)))
        if steady:
            terms += [Term(k, "steady", _STEADY_WEIGHT, 1.0) for k in self._steady_channels]
        finite = reference.mark_free_feedthrough(0).all()
        return Case(
            reference,
            tuple(terms),
            cutoff=np.inf if finite else SETTINGS.useless_speed * reference.bandwidth,
            tail=_TAIL_IF_INTEGRAL if integral else _TAIL,
            fading=_FADING * reference.slowest,
        )

    def aim_at_margin(self, case: Case, allowed_change: float) -> Case:
        """Return the case that regains the whole margin, as far as this change allows."""
        change = Term(0, "h2", weight=30, level=allowed_change, p_norm=400)
        margin = Term(1, "peak", level=1 / self._loop.margin)
        return replace(case, terms=(change, margin, *case.terms[2:]))

    def keeps_steady_state(self, trial: LoopTrial) -> bool:
        changes = trial.measure_steady_gains(self._steady_channels)
        return all(change <= _STILL_STEADY for change in changes)

    def _split_channels(self, F: Array) -> tuple[Array, list[Channel]]:
        """Cut out the change of S, the four blocks in the user's units and in ours, and the
        steady state of each integral action.
        """
        p = self._loop.P.p
        m = self._loop.P.m
        sign = self._loop.sign
        S, SP, y = F[:, :p, :p], F[:, :p, p:], F[:, :p]
        change = Channel(np.zeros_like(S), SP, S)
        balanced = Channel(F, sign * F[:, :, p:] + np.eye(p + m, m, -p), y)
        scales = np.concatenate(self._units)
        given = Channel(scales[:, None] * F / scales, scales[:, None] * balanced.L, y / scales)
        steady = [
            Channel(0 * (one.left @ y @ one.right), one.left @ SP / one.tolerance, y @ one.right)
            for one in self.actions
        ]
        return sign * SP, [change, given, balanced, *steady]

    @property
    def _steady_channels(self) -> range:
        return range(3, 3 + len(self.actions))
