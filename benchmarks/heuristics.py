"""What each special case of the search is worth. Each is turned off in turn, on one thread.

python benchmarks/heuristics.py models|loops [name ...]

For each it prints the ratios of the errors, off over on, and the ratio of the numbers of steps.
"""

import shutil
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import awkward
import control as ct
import controllers
import jobs
import numpy as np
import objectives
import problems
from tables import markdown
from threadpoolctl import threadpool_limits
from timing import timed

import control_fwmor as fw
from control_fwmor.optimize.loops.settings import SETTINGS as LOOPS
from control_fwmor.optimize.models.settings import SETTINGS as MODELS
from control_fwmor.runtime import Run

FLOOR = 1e-7  # relative error below which a result counts as exact
STEP_FLOOR = 0.01  # the same for the change of a step response

OFF_FOR_MODELS = {
    "stops_at_known_minima": {"pruning": replace(MODELS.pruning, stops_at_known_minima=False)},
    "pace": {"pruning": replace(MODELS.pruning, pace=0.0)},
    "lead": {"pruning": replace(MODELS.pruning, lead=0.0)},
    "nodes_per_state": {"nodes_per_state": 10**6},
    "climbing_entries": {"climbing_entries": np.inf},
    "starts_at_bounds": {"starts_at_bounds": False},
    "damped_starts": {"damped_starts": 0},
    "joins_real_poles": {"joins_real_poles": False},
    "visible_gain": {"visible_gain": 0.0},
    "held_gain": {"held_gain": 0.0},
    "slow_share": {"slow_share": 1e-6},
    "free_cost": {"free_cost": 0.0},
    "cost_of_gain_bound": {"cost_of_gain_bound": np.inf},
    "limited_tol": {"limited_tol": 0.0},
    "damping_by_effect": {"damping_by_effect": 0.0},
}
OFF_FOR_LOOPS = {
    "max_gap": {"pruning": replace(LOOPS.pruning, max_gap=np.inf)},
    "pace": {"pruning": replace(LOOPS.pruning, pace=0.0)},
    "first_nodes": {"first_nodes": 5},
    "same_score": {"same_score": 0.0},
    "sweep": {"sweep": (2, 1, 0, -2, -1, 0)},
    "idle_slowdowns": {"idle_slowdowns": (1,)},
    "removes_modes": {"removes_modes": False},
    "useless_speed": {"useless_speed": 1e12},
    "idle_step": {"idle_step": np.inf},
}


def find_error(reduce, *arguments):
    return max(reduce(*arguments, full_output=True)[1].relative_error, FLOOR)


def list_model_cases():
    cases = {}
    for make, orders, peak_orders in (
        (problems.beam, (3, 5, 14, 20), (4, 8)),
        (problems.building, (4, 9, 22), (6, 18)),
        (problems.cdplayer, (6, 10, 20), (7,)),
        (problems.iss, (10, 20, 36), ()),
    ):
        model, Wi, Wo = make()
        for reduce, wanted in ((fw.fwh2red, orders), (fw.fwhinfred, peak_orders)):
            for r in wanted:
                call = partial(find_error, reduce, model, r, Wi, Wo)
                cases[f"{reduce.__name__} {make.__name__} {r}"] = call
    sharp = fw.examples.slicot("cdplayer")  # whose first peak is 10,000 times the error
    cases["fwhinfred cdplayer 7, no weights"] = partial(find_error, fw.fwhinfred, sharp, 7)
    for name, low, high, r in (("beam", 5, 10, 6), ("building", 12, 16, 5), ("iss", 8, 11, 10)):
        band = fw.band(low, high)  # under which the bound on the gain is active
        cases[f"band {name}"] = partial(find_error, fw.fwh2red, fw.examples.slicot(name), r, band)
    with tempfile.TemporaryDirectory() as folder:
        shutil.unpack_archive(Path(__file__).parents[1] / "notebooks" / "bracket.tar.xz", folder)
        bracket = fw.load(folder, forces=(737, 3), sensors=(737, 3), zeta=0.01)
    reduce = partial(fw.fwh2red, feedthrough="optimal")
    cases["band bracket"] = partial(find_error, reduce, bracket, 12, fw.band(2000, 4000, Hz=True))
    for name, channel, orders in objectives.FITS[:4]:
        data = objectives.measured(name, channel)
        for r in orders[:2]:
            cases[f"fitfrd {name} {channel} {r}"] = partial(find_error, fw.fitfrd, data, r)
    for seed in range(40):
        problem = awkward.problem(
            np.random.default_rng(seed), awkward.ROTA[seed % len(awkward.ROTA)]
        )
        cases[f"awkward {seed}"] = partial(find_error, fw.fwh2red, *problem[:4])
    return cases


def list_loop_cases():
    def find_norm(G, K, r, p):
        return fw.lftred(G, K, r, p, full_output=True)[1].norm_after

    def find_step_change(P, K, r, sign=-1):
        return max(fw.conred(P, K, r, sign=sign, full_output=True)[1].step_change, STEP_FLOOR)

    cases = {}
    for name, orders, tuned in (
        ("four_disk", (1, 2, 3), (2,)),
        ("four_disk_lqg", (2,), (3,)),
        ("himat", (1, 3), (2,)),
        ("himat_mu", (3,), ()),
        ("mixed_siso", (0, 2), (2,)),
        ("mixed_mimo", (1, 2), (2,)),
        ("he6", (2,), ()),
        ("cm1", (0, 2), ()),
        ("je1", (0, 3), ()),
    ):
        G, P, K, p = controllers.published(name)
        cases |= {f"lftred {name} {r}": partial(find_norm, G, K, r, p) for r in orders}
        cases |= {f"conred {name} {r}": partial(find_step_change, P, K, r, 1) for r in tuned}
    s = ct.tf("s")  # the optimal controller has a uselessly fast pole
    P, weights = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2, ((s / 1.5 + 10) / (s + 1e-3), s**0)
    G, K = ct.augw(P, *weights), ct.mixsyn(P, *weights)[0]
    cases |= {f"lftred mixsyn {r}": partial(find_norm, G, K, r, "inf") for r in (2, 3)}
    cases["conred mixsyn 2"] = partial(find_step_change, P, K, 2)
    for seed, make in enumerate(2 * (jobs.drive, jobs.heater, jobs.observer)):
        job = make(np.random.default_rng(seed))
        cases[f"{make.__name__} {seed}"] = partial(find_step_change, job.P, job.K, job.r)
    return cases


@contextmanager
def change(settings, changes):
    """The settings are frozen, as the package itself never changes them."""
    with mock.patch.dict(vars(settings), changes):
        yield


def run_cases(cases):
    """Return the error of each case, and the steps and the seconds of all."""
    with mock.patch.object(Run, "step") as step:
        errors, seconds = timed(lambda: np.array([case() for case in cases.values()]))
    return errors, step.call_count, seconds


def compare(settings, switches, cases):
    errors, steps, seconds = run_cases(cases)
    print(f"{len(cases)} cases take {steps} steps and {seconds:.0f} s", flush=True)
    rows = []
    for name, changes in switches.items():
        with change(settings, changes):
            errors_off, steps_off, _ = run_cases(cases)
        ratios = np.where(errors_off == errors, 1, errors_off / errors)  # both may be inf
        worst = f"{ratios.max():.3f} ({list(cases)[ratios.argmax()]})"
        cost = f"{steps_off / steps:.2f}"
        rows.append([f"`{name}`", np.sum(ratios > 1.01), worst, np.sum(ratios < 0.99), cost])
        print(*rows[-1], flush=True)
    markdown(["Turned off", "Worse by 1%", "Worst", "Better by 1%", "Steps"], rows)


if __name__ == "__main__":
    group, *names = sys.argv[1:]
    settings, switches, list_cases = {
        "models": (MODELS, OFF_FOR_MODELS, list_model_cases),
        "loops": (LOOPS, OFF_FOR_LOOPS, list_loop_cases),
    }[group]
    with threadpool_limits(1), np.errstate(all="ignore"):
        compare(settings, {name: switches[name] for name in names or switches}, list_cases())
