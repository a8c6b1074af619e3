"""The tuned numbers of the search among controllers, each with its reason.

`benchmarks/heuristics.py` turns each special case off in turn, and prints what that costs.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..budget import Budget, Effort, Stage
from ..multistart import Pruning


class Polish(NamedTuple):
    p_norm: float
    nodes: int  # per panel
    max_steps: int


@dataclass(frozen=True)
class Settings:
    # A low p-norm smooths the peaks, so that the first steps are long.
    thorough: Effort = Effort((Stage(8, 10, 16), Stage(3, 20, 64), Stage(2, 20, 256)), tol=3e-4)
    light: Effort = Effort((Stage(4, 8, 16), Stage(1, 25, 64)), tol=3e-4)
    single: Effort = Effort((Stage(1, 8, 64), Stage(1, 20, 256)), tol=3e-4)  # for one good start
    # Above this order steps are expensive and starts are good, so the first stage has only this
    # many nodes in each panel. At lower orders that leads hard designs to worse minima.
    coarse_order: int = 6
    first_nodes: int = 3
    # The second polish is only for a peak, which can lie between the nodes of the first.
    polish: tuple[Polish, ...] = (Polish(1024, 8, 60), Polish(8192, 20, 10))
    # In a curved valley a polish is repeated, for as long as it lowers the score by this much.
    polish_rounds: int = 6
    crawling: float = 0.002

    # Higher orders are easier to stabilize, so a sweep comes down from them, and then up from
    # below.
    sweep: tuple[int, ...] = (4, 3, 2, 1, 0, -2, -1, 0)
    # Above this order, steps are slow and the reductions of the full controller are good starts.
    # There is then no sweep, and the number of steps falls with the fourth power of the order.
    high_order: int = 20
    # Above this order one step takes too long, and a start is returned as it is.
    highest_order: int = 60

    # A start whose norm is 35% behind the leader's after two stages hardly ever catches up. Nor
    # does one that would need more than 30 steps at its present pace.
    pruning: Pruning = Pruning(stops_at_known_minima=True, pace=0.03, lead=0.02, max_gap=0.3)
    # Two starts have met if their scores are this close. Their matrices cannot be compared.
    same_score: float = 2e-3

    # A design ends with rounds of random starts, and of random changes to its best result.
    random: Effort = Effort((Stage(0, 10, 16), Stage(2, 20, 64), Stage(1, 20, 256)), tol=3e-4)
    random_starts: int = 4
    shaken_starts: int = 1
    # Once a loop is stable, so many rounds in a row must fail to lower the score noticeably.
    patience: int = 2
    noticeable: float = 0.01
    random_rounds: int = 8
    # Above this order a random start is too far from any good controller to be worth its steps.
    highest_random_order: int = 6

    # A new state is tried at the bandwidth, and this many times more slowly.
    idle_slowdowns: tuple[float, ...] = (1, 10, 100)
    # A neighbour also gives a start without each of its modes, as balancing keeps the wrong ones.
    removes_modes: bool = True
    # A mode of the full controller that is this many times faster than the bandwidth is a mere
    # gain.
    useless_speed: float = 30.0

    # An unstable start gets this many steps to stabilize the loop. They aim at this share of the
    # full loop's decay and damping, so that the descent does not begin at the edge of stability.
    stabilizing_steps: int = 30
    stability_aim: float = 0.3
    # An idle state has no effect on the loop, so a step may change its drive only by this many
    # times its own size.
    idle_step: float = 3.0


SETTINGS = Settings()


def find_step_share(order: int) -> float:
    """Return the share of the usual steps that a controller of this order can afford."""
    return float(min(SETTINGS.high_order / max(order, 1), 1) ** 4)


def choose_budget(order: int) -> Budget:
    own = SETTINGS.thorough.shorten(find_step_share(order))
    max_sweeps = 2 if order <= SETTINGS.high_order else 0
    return Budget(own, SETTINGS.light, SETTINGS.sweep, max_sweeps, polish_tol=2e-5)
