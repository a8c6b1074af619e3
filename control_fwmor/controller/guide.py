"""A good controller of full order, which guides the search for a small one.

Its loop tells the search which frequencies matter, its reductions are starts, and its norm says how
much there is to gain. The regularization of `full_order.py` is made smaller step by step. That
raises the gain on a singular plant, so each step must lower the norm noticeably.
"""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..linalg.base import Breakdown, largest
from ..lti import frequency
from ..lti.schur import factor
from ..lti.system import System
from ..runtime import Run
from .full_order import Regularized
from .generalized import GeneralizedPlant
from .synthesis import synthesize

logger = logging.getLogger(__name__)

_FIRST_SIZES = (1e-1, 1.0, 1e-2, 1e-3, 1e-5)  # of the regularization, until one gives a stable loop
_ROUNDS = 8  # in which the regularization is fitted to the last loop
_WORTH = 1.01  # ratio by which a smaller one must lower the norm
_MATCHED = 1.1  # times the best norm, which sound formulas reach again
_BISECTED = 1.004  # ratio to which the least gamma is bracketed, and by which it is then exceeded
_BACK_OFF = (1, 1.05, 1.5)  # times that gamma; near the least one, the formulas can lose all digits
_LARGE = 100  # states from which, if the user has given a K, only one regularization is tried,
_ONE_SIZE = 1e-3  # of this size
_MOST_TRIES = 40


class Guide(NamedTuple):
    K: System
    norm: float
    is_optimal: bool = False  # whether the norm has stopped falling, so that it is near the least
    cautious: System | None = None  # the first design, which has a low gain

    @property
    def usual_gain(self) -> float:
        """The peak gain of the cautious design, integral action aside."""
        if self.cautious is None:
            return 0.0
        K = factor(self.cautious)
        omega = np.median(abs(frequency.axis_poles(K))) * np.geomspace(1, 100, 10)
        return largest(frequency.on_axis(K)(omega))


def find_guide(plant: GeneralizedPlant, run: Run, known: Guide | None = None) -> Guide:
    """Return the best controller found, which is `known` unless another is noticeably better."""
    if known and run.expired:
        return known
    if known and plant.G.n > _LARGE:
        better = _improve(plant, Regularized(plant, _ONE_SIZE), known.norm / _WORTH**2, run)
        return (better or known)._replace(is_optimal=True)
    best = _design_guide(plant, run) or known
    if best is None:
        raise ValueError(
            f"no controller of any order could be computed that stabilizes {plant.label or 'G'}: "
            "it has an unstable mode that the controls hardly reach or the measurements hardly "
            "show, or entries of extreme size; scale its signals, or add an actuator or a sensor"
        )
    logger.info("a controller of full order has the norm %.6g", best.norm)
    if known and known.norm <= _WORTH * best.norm:
        return best._replace(K=known.K, norm=known.norm)
    return best


def _design_guide(plant: GeneralizedPlant, run: Run) -> Guide | None:
    for size in _FIRST_SIZES:
        regularized = Regularized(plant, size)
        if best := _measure(plant, regularized.design_h2()):
            break
    else:
        with suppress(Breakdown, np.linalg.LinAlgError):
            return _measure(plant, synthesize(plant.P, 2.0)[0])
        return None

    cautious = best.K
    for _ in range(_ROUNDS):
        if run.expired:
            break
        regularized.fit_to_loop()
        found = _improve(plant, regularized, best.norm / _WORTH, run)
        if found is None:
            # That says nothing if the formulas have broken down, and cannot even match the best.
            again = _improve(plant, regularized, _MATCHED * best.norm, run, bisects=False)
            return best._replace(is_optimal=again is not None, cautious=cautious)
        best = found
    return best._replace(cautious=cautious)


def _improve(
    plant: GeneralizedPlant, regularized: Regularized, wanted: float, run: Run, bisects: bool = True
) -> Guide | None:
    """Return a controller with a norm below `wanted`, if this regularization has one."""
    if plant.h2 or not (wanted > 0 and plant.G.n and regularized.design_hinf(wanted)):
        found = _measure(plant, regularized.design_h2())  # whose equations fail less often
        return found if found and found.norm < wanted else None

    low, high = 0.0, wanted
    ratio = _BISECTED**8  # by which gamma falls until it is out of reach; it is squared each time
    for _ in range(_MOST_TRIES if bisects else 0):
        if high <= _BISECTED * low or run.expired:
            break
        gamma = np.sqrt(low * high) if low else high / ratio
        ratio = min(ratio**2, 10)
        if regularized.design_hinf(gamma):
            high = gamma
        else:
            low = gamma
    best = None
    for times in _BACK_OFF:
        gamma = min(times * _BISECTED * high, wanted)
        found = _measure(plant, regularized.design_hinf(gamma))
        if found and found.norm < (best.norm if best else wanted):
            best = found
        if (best and best.norm <= _WORTH * gamma) or gamma == wanted:
            break
    return best


def _measure(plant: GeneralizedPlant, K: System | None) -> Guide | None:
    """Return None unless there is a controller, and its loop has a finite norm."""
    with suppress(Breakdown, np.linalg.LinAlgError):
        if K is not None and (norm := plant.measure(K)) < np.inf:
            return Guide(K, norm)
    return None
