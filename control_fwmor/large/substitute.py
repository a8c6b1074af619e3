"""Small dense substitutes for a sparse weight, and for a sparse plant in a loop."""

from dataclasses import replace

import numpy as np

from ..inputs.convert import NamedSystem, TimeBase
from ..linalg import frequency, norms
from ..linalg.balancing import Balancing
from ..linalg.base import TINY, largest
from ..linalg.schur import Schur, factor
from ..linalg.system import System, plain
from ..problem.loop import Loop
from ..problem.problem import Problem
from ..runtime import Run, warn
from .growth import Goal
from .stand_in import sparse_problem

_DENSE = 500  # states up to which a sparse weight or plant is simply made dense
_WEIGHT = Goal(max_error=1e-2)  # a stand-in is 1000 times as accurate as its goal
_FIRST, _IN_LOOP, _UNSTABLE = (Goal(max_error=error) for error in (0.1, 0.1, 1e-4))
_TRIMMED = 1e-9  # share of the first Hankel value below which a stand-in's states are dropped
_ROUGH = 1e-2  # relative error of a weight, or of a margin, that gets a warning


def is_large(system: NamedSystem) -> bool:
    return system.large and system.n > _DENSE


def small_weight(weight: NamedSystem, dt: TimeBase) -> NamedSystem:
    """The weight itself, or a stand-in for it at all frequencies."""
    if not is_large(weight):
        return weight
    problem = _stand_in(weight, dt, _WEIGHT)
    if (problem.uncertainty or 0) > _ROUGH * problem.norm:
        warn(
            f"the sparse weight {weight.name} was resolved only to "
            f"{(problem.uncertainty or 0) / problem.norm:.1g} of its norm, so the weighted error "
            "is doubtful; reduce it first, with fwh2red in the band that matters"
        )
    return replace(weight, system=_trimmed(problem), large=False, response=None, estimated=True)


def loop_with(plant: NamedSystem, K: System, sign: int, dt: TimeBase) -> Loop:
    """The loop with the plant, or with a stand-in that is accurate where the loop looks."""
    if not is_large(plant):
        return Loop(plant.dense(dt), K, sign)
    loop = Loop(_trimmed(_stand_in(plant, dt, _FIRST)), K, sign)
    if loop.stable:  # a change of the plant enters the four blocks through these
        whole, (p, m) = loop.four_blocks, plant.shape
        Wo = replace(whole, B=whole.B[:, :p], D=whole.D[:, :p])
        Wi = replace(whole, C=sign * whole.C[p:], D=sign * whole.D[p:] + np.eye(m, p + m, p))
        problem = _stand_in(plant, dt, _IN_LOOP, Wi, Wo)
    else:
        problem = _stand_in(plant, dt, _UNSTABLE)
    loop = Loop(_trimmed(problem), K, sign, estimated=True)
    for doubt in problem.doubts:
        warn(doubt)
    if (gap := _gap(loop, problem)) > _ROUGH:
        warn(
            f"the stand-in for the sparse plant {plant.name} is off by {gap:.1g} in the loop, so "
            "margins and stability are doubtful; reduce the plant first, with fwh2red in a band "
            "that covers the controller's"
        )
    return loop


def _stand_in(
    system: NamedSystem, dt: TimeBase, goal: Goal, Wi: Schur | None = None, Wo: Schur | None = None
) -> Problem:
    plain_o, plain_i = (Schur.static(np.eye(count), bool(dt)) for count in system.shape)
    with Run(f"sparse {system.name}") as run:
        found = sparse_problem(
            system, Wi or plain_i, Wo or plain_o, "sparse", None, goal, None, run
        )
    assert found is not None
    return found


def _trimmed(problem: Problem) -> System:
    balancing = Balancing.of(problem.model)
    shown = int(np.sum(balancing.hsv > _TRIMMED * largest(balancing.hsv)))
    return plain(balancing.truncated(min(shown, balancing.rank()))) + problem.kept


def _gap(loop: Loop, problem: Problem) -> float:
    """The largest change of the four blocks that exact solves show, where those peak."""
    rough = (problem.uncertainty or 0) / (problem.norm + TINY)
    if not loop.stable:
        return rough
    whole = loop.four_blocks
    sizes = abs(frequency.axis_poles(whole))
    omega, peak = norms.peak(whole)
    points = frequency.points(np.array([omega]).clip(sizes.min(), sizes.max()), whole.discrete)
    P, K = problem.original.response(points)[0][0], factor(loop.K).response(points)[0]
    eye = np.eye(len(P))
    exact = np.vstack([eye, K]) @ np.linalg.solve(eye - loop.sign * P @ K, np.hstack([eye, P]))
    return max(rough, float(np.linalg.norm(exact - whole.response(points)[0], 2) / peak))
