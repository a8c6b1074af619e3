"""PID controllers beside the tuning rules, and the time for many plants.

python benchmarks/design.py [rules] [plants]

The rules are Skogestad's SIMC (2003), with the closed-loop time constant equal to the dead time and
his half rule, and the closed-loop rule of Ziegler and Nichols (1942). Their derivatives have a
filter of a tenth of the derivative time. The tanks are those of Johansson (2000).
"""

import sys
import warnings

import control as ct
import numpy as np
from tables import markdown
from timing import timed

import control_fwmor as fw

s = ct.tf("s")


def weigh(P, bandwidth, effort):
    """The generalized plant for S, K S and T, with the same weights on every channel."""
    weights = (s / 2 + bandwidth) / (s + 1e-3 * bandwidth), ct.tf(effort, 1), ct.tf(0.5, 1)
    return ct.ss(ct.augw(P, *(ct.append(*[ct.ss(W)] * P.noutputs) for W in weights)))


def list_processes():
    """Each with its weights, and for each loop the gain, the lags and the dead time.

    A zero in the right half-plane counts as dead time.
    """
    late = ct.ss(2 / (20 * s + 1) / (4 * s + 1)) * ct.ss(ct.tf(*ct.pade(6, 3)))
    A = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], 2)
    tanks = ct.ss(A, [[0.0833, 0], [0, 0.0628], [0, 0.0479], [0.0312, 0]], np.eye(2, 4) / 2, 0)
    return {
        "Four lags": (ct.ss(1 / (s + 1) ** 4), 0.25, 0.05, [(1, [1, 1, 1, 1], 0)]),
        "Dead time": (late, 0.05, 0.1, [(2, [20, 4], 6)]),
        "Inverse response": (ct.ss((1 - 2 * s) / (s + 1) ** 3), 0.12, 0.1, [(1, [1, 1, 1], 2)]),
        "Tanks, 2 by 2": (tanks, 0.05, 0.1, [(2.58, [62], 0), (2.83, [90], 0)]),
    }


def tune_by_simc(gain, lags, dead, structure, bandwidth):
    """Where there is no dead time, the closed-loop time constant follows the bandwidth."""
    kept = len(structure) - 1
    lags = np.r_[lags, 0.0, 0.0]
    dead = dead + lags[kept] / 2 + lags[kept + 1 :].sum()
    lags[kept - 1] += lags[kept] / 2
    first, *second = sorted(lags[:kept], reverse=True)
    total = 2 * dead or 1 / bandwidth
    K = first / gain / total * (1 + 1 / (min(first, 4 * total) * s))
    return K * (second[0] * s + 1) / (second[0] / 10 * s + 1) if any(second) else K


def tune_by_ziegler_nichols(P, structure):
    """None for a loop that no gain brings to oscillate."""
    ultimate, _, omega, _ = ct.margin(P)
    if not np.isfinite(ultimate):
        return None
    period = 2 * np.pi / omega
    if structure == "pi":
        return 0.45 * ultimate * (1 + 1.2 / (period * s))
    return 0.6 * ultimate * (1 + 2 / (period * s) + period / 8 * s / (period / 80 * s + 1))


def judge(P, G, K, bandwidth):
    """The norm, the peak sensitivity, and the time until the error stays below 2% of a step."""
    S = ct.feedback(ct.ss([], [], [], np.eye(P.noutputs)), P * K)
    if S.poles().real.max() >= 0:
        return "unstable"
    times = np.linspace(0, 60 / bandwidth, 6000)
    errors = abs(np.asarray(ct.step_response(S, times, squeeze=False).outputs)).max(axis=(0, 1))
    settled = times[np.flatnonzero(errors > 0.02)[-1]]
    return f"{ct.linfnorm(G.lft(K))[0]:.2f}, {ct.linfnorm(S)[0]:.2f}, {settled:.0f} s"


def rules():
    rows = []
    for name, (P, bandwidth, effort, loops) in list_processes().items():
        G, size = weigh(P, bandwidth, effort), P.noutputs
        for structure in ("pi", "pid")[: 3 - size]:
            simc = [tune_by_simc(*loop, structure, bandwidth) for loop in loops]
            classic = [tune_by_ziegler_nichols(P[k, k], structure) for k in range(size)]
            row = [judge(P, G, fw.lftsyn(G, size, size, structure=structure), bandwidth)]
            for parts in (simc, classic):
                applies = all(part is not None for part in parts)
                K = ct.append(*map(ct.ss, parts)) if applies else None
                row.append(judge(P, G, K, bandwidth) if applies else "does not apply")
            rows.append([name, structure.upper(), *row])
    markdown(["Process", "Structure", "`lftsyn`", "SIMC", "Ziegler-Nichols"], rows)


def vary_plants(count):
    """Return processes whose gain and lag are up to 30% off, and a controller for the first."""
    changes = np.r_[[[1, 1]], np.random.default_rng(0).uniform(0.7, 1.3, (9, 2))]
    processes = [ct.ss(gain / (lag * s + 1) ** 4) for gain, lag in changes[:count]]
    return processes, fw.lftsyn(weigh(processes[0], 0.25, 0.05), 1, 1)


def plants():
    processes, K = vary_plants(10)
    family = [weigh(P, 0.25, 0.05) for P in processes]
    calls = {
        "`lftsyn`, order 0": lambda n: fw.lftsyn(family[:n], 1, 1, 0),
        "`lftsyn`, order 2": lambda n: fw.lftsyn(family[:n], 1, 1, 2),
        "`lftsyn`, PID": lambda n: fw.lftsyn(family[:n], 1, 1, structure="pid"),
        "`lftred`, order 2": lambda n: fw.lftred(family[:n], K, 2),
        "`conred`, order 2": lambda n: fw.conred(processes[:n], K, 2),
    }
    rows = []
    for name, call in calls.items():
        one, ten = (timed(lambda n=n, call=call: call(n)).seconds for n in (1, 10))
        rows.append([name, f"{one:.1f}", f"{ten:.1f}", f"{ten / one:.1f}"])
    markdown(["Seconds", "One plant", "Ten plants", "Ratio"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "connect", FutureWarning)  # from within `control.augw`
    for group in sys.argv[1:] or ("rules", "plants"):
        {"rules": rules, "plants": plants}[group]()
