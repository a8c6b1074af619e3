"""The tuned numbers of the search among models, each with its reason.

`benchmarks/heuristics.py` turns each special case off in turn, and prints what that costs.
"""

from dataclasses import dataclass, replace

from ..budget import Budget, Effort, Stage
from ..multistart import Pruning


@dataclass(frozen=True)
class Settings:
    # The four levels of effort. Most starts show their worth within three steps.
    thorough: Effort = Effort((Stage(8, 3), Stage(3, 6), Stage(2, 20)), tol=1e-4, new_starts=3)
    light: Effort = Effort((Stage(4, 3), Stage(2, 6), Stage(1, 20)), tol=1e-4, new_starts=2)
    brief: Effort = Effort((Stage(2, 3), Stage(1, 5)), tol=1e-3, new_starts=2)
    quick: Effort = Effort((Stage(1, 3),), tol=1e-3, new_starts=1, uses_full_model=False)

    # A step costs about the cube of the number of entries of B. Up to `low_order` it is cheap in
    # any case. The effort falls at `few_entries`, and again at `many_entries`.
    low_order: int = 16
    few_entries: int = 24
    many_entries: int = 64
    # Beyond this, the climb takes half the time, and loses to balanced truncation's start as often
    # as it wins.
    climbing_entries: int = 100
    # With so many ports the model's own modes are the best poles, and one swap of a pair will do.
    swapping_entries: int = 400
    # Above this order, vector fitting gives better starts than a climb does, in far less time. A
    # fit can then crawl for hundreds of steps, so each must gain this share of the squared error.
    high_fit_order: int = 60
    high_fit_tol: float = 2e-3

    # Dropping slow starts and repeated ones spares a fifth of the steps.
    pruning: Pruning = Pruning(stops_at_known_minima=True, pace=0.3, lead=0.01)
    # Two starts have met if their errors and all their poles are within these relative distances.
    same_error: float = 0.01
    same_poles: float = 0.1

    # The Hessian is summed over this many nodes for each state, and for a few states more. Two
    # would just determine a model and its derivatives.
    nodes_per_state: int = 4
    spare_states: int = 4

    # A new real pole is also tried near both bounds, where it acts as an integrator or as a gain.
    starts_at_bounds: bool = True
    # Close real poles move as one section, so that they can meet and turn complex.
    joins_real_poles: bool = True

    # Spare states make a flat valley, along which a polish can crawl for a thousand steps. So once
    # the error is a share of the model's norm that no plot shows, each round after the patient ones
    # must lower it by the share `visible_gain` of that norm.
    patient_rounds: int = 2
    invisible_error: float = 1e-3
    visible_gain: float = 1e-6
    # Under a bound it can crawl at any error, and with far slower steps. So after these rounds,
    # each must gain this share of the error.
    held_rounds: int = 5
    held_gain: float = 1e-3

    # Out of band, a spare pole drifts towards the axis for a tiny gain, and then rings or creeps
    # long after the model has settled. Such a pole decays at less than `slow_share` of the model's
    # slowest rate. The `settling_shares` of that rate are then tried as margins, and the first is
    # taken that raises the error by no more than the share `cost_of_settling`.
    slow_share: float = 0.5
    settling_shares: tuple[float, ...] = (0.9, 0.5, 0.2)
    cost_of_settling: float = 0.01

    # Under a bound on the gain, starts with more damping flatten the sharp peaks that break it.
    damped_starts: int = 7
    # No further start is tried once the bound costs no more than this share of the error.
    free_cost: float = 0.001
    # If it costs more than this share, the whole search is run under it, as the best model may then
    # have quite other poles.
    cost_of_gain_bound: float = 0.005
    # Passivity usually costs a few percent, so it must cost more before that is worth the time.
    cost_of_passivity: float = 0.05
    # Steps under the bound are expensive and converge linearly, so with more than `few_entries`
    # the polish ends at this share of the squared error.
    limited_tol: float = 1e-5

    # In a peak error, a matched resonance has no share in the Hessian, yet the least move of its
    # pole makes a peak. So a step is also damped by its mean squared effect, with this weight.
    damping_by_effect: float = 10.0


SETTINGS = Settings()

# Adding a section and then removing another one swaps them.
_SWEEP = (1, 2, 1, 0, -1, -2, 0)
SWAP = (2, 0)  # the shortest sweep


def choose_budget(order: int, inputs: int) -> Budget:
    """Spend less on each start as its steps get more expensive."""
    s = SETTINGS
    entries = order * inputs
    full = Budget(s.thorough, s.brief, _SWEEP, max_sweeps=3, polish_tol=1e-10, climb=s.quick)
    if order <= s.low_order:
        return full if entries <= s.few_entries else replace(full, own=s.light)
    if entries <= s.many_entries:
        return replace(full, own=s.light, polish_tol=1e-7)
    low = replace(economize(full), polish_tol=2e-5)
    if inputs == 1 or entries <= s.climbing_entries:
        return low
    sweep = _SWEEP if entries <= s.swapping_entries else SWAP
    return replace(low, sweep=sweep, climb=None)


def economize(budget: Budget) -> Budget:
    """Return the budget for a search that needs few starts, or can afford no more."""
    return replace(budget, own=SETTINGS.brief, neighbours=SETTINGS.quick, max_sweeps=2)
