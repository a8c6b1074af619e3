"""How much work the multistart driver spends on one order."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..linalg.base import TINY

_ROUGHEST = 0.3  # share of its own squared error for which a step is always worth taking


class Stage(NamedTuple):
    """The best `survivors` of the starts each take up to `max_steps` steps."""

    survivors: int
    max_steps: int
    p_norm: float = 0.0  # of the soft maximum, for a family that sharpens it stage by stage


@dataclass(frozen=True)
class Effort:
    """The work for one set of starts of one order."""

    stages: tuple[Stage, ...]
    tol: float  # share of the squared error that a step must predict
    new_starts: int = 0  # from each neighbouring order, for a family that has a choice of them
    uses_full_model: bool = True  # whether reductions of the full model are starts too
    level: float = 0.0  # the error at the order that is wanted, where this is another order

    def find_tol(self, error: float) -> float:
        """A result that only lends starts need not gain what the wanted order would not notice."""
        if error >= self.level:
            return self.tol
        return max(self.tol, min(self.tol * self.level**2 / (error**2 + TINY), _ROUGHEST))

    def shorten(self, share: float) -> Self:
        """Return the same stages with this share of their steps, and at least one."""
        steps = (math.ceil(share * stage.max_steps) for stage in self.stages)
        stages = (one._replace(max_steps=k) for one, k in zip(self.stages, steps, strict=True))
        return replace(self, stages=tuple(stages))


@dataclass(frozen=True)
class Budget:
    """The work for one order, and for the other orders that lend it starts."""

    own: Effort
    neighbours: Effort
    sweep: tuple[int, ...]  # the orders to visit in turn, as offsets from the order itself
    max_sweeps: int
    polish_tol: float  # share of the squared error that the last steps of the winner must predict
    climb: Effort | None = None  # for the far lower orders; None does not climb through them
