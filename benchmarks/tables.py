"""The tables of errors in docs/, as Markdown.

python benchmarks/tables.py [orders] [gain] [iss] [irka]
"""

import sys
import warnings

import control as ct
import numpy as np
import peers
import problems

import control_fwmor as fw

METHODS = {
    "`fwbt`": "fwbt",
    "Lin-Chiu": ("fwbt", {"gramians": "lin-chiu"}),
    "stable": ("fwbt", {"gramians": "stable"}),
    "approximate": ("fwbt", {"gramians": "approximate"}),
    "`fwitia`": "fwitia",
    "`refine=False`": "fwhmor",
    "`fwh2red`": "fwh2red",
}


def markdown(header, rows):
    for row in (header, ["---:"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def cell(error, converged):
    return (f"{error:#.4g}" if np.isfinite(error) else "unstable") + " †" * (not converged)


def orders():
    G, Wi, Wo = problems.beam()
    table = fw.compare(G, range(2, 16), Wi, Wo, METHODS)
    rows = [
        [r, *(cell(table.error[name][k], table.converged[name][k]) for name in METHODS)]
        for k, r in enumerate(table.orders)
    ]
    markdown(["Order", *METHODS], rows)


def gain():
    """What the default bound on the peak gain changes."""
    rows, band = [], fw.bandpass
    for name, Wi, Wo, wanted in (
        ("beam", band(5, 10), band(10, 25), (5, 9)),
        ("cdplayer", band(1000, 5000), band(1000, 5000), (6, 9)),
    ):
        G = fw.examples.slicot(name)
        for r in wanted:
            models = [fw.fwh2red(G, r, Wi, Wo, max_gain=bound) for bound in (np.inf, 2)]
            peaks = [f"{ct.linfnorm(one)[0] / ct.linfnorm(G)[0]:.3g}" for one in models]
            free, held = (fw.weighted_error(G, one, Wi, Wo) for one in models)
            rows.append([name, r, *peaks, f"{held / free - 1:+.2%}"])
    markdown(["Model", "Order", "Peak without the bound", "With it", "Change of the error"], rows)


def iss():
    P, W1, wanted = fw.examples.slicot("iss"), ct.tf(20, [1, 1.5]), (2, 3, 4, 5, 10)
    methods = {
        "`fwbt`": {"method": "fwbt"},
        "`fwitia`": {"method": "fwitia"},
        "`refine=False`": {"refine": False},
        "`tune=False`": {"tune": False},
        "Default": {},
    }

    def loop_cell(info):
        margin = f"{info.margin_after:.3f}" if info.closed_loop_stable else "loop unstable"
        return f"{cell(info.error, info.converged)} ({margin})"

    for factor, shown in ((1.1, wanted), (1, [2])):
        K = fw.ncfsyn(P, W1, factor=factor)[0]
        print(f"factor {factor}: {K.nstates} states, margin {fw.ncfmargin(P, K):.3f}\n")
        columns = [
            map(loop_cell, fw.conred(P, K, shown, full_output=True, **options)[1])
            for options in methods.values()
        ]
        markdown(["Order", *methods], zip(shown, *columns, strict=True))


def irka():
    """Without weights, against pyMOR's IRKA."""
    rows = []
    for name in ("beam", "building", "cdplayer", "iss"):
        G = fw.examples.slicot(name)
        errors = [fw.weighted_error(G, one) for one in (fw.fwh2red(G, 10), peers.irka(G, 10).model)]
        rows.append([name, *(cell(error, True) for error in errors)])
    markdown(["Model", "`fwh2red`", "pyMOR's IRKA"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ReductionWarning)  # the tables say it
    groups = {group.__name__: group for group in (orders, gain, iss, irka)}
    for name in sys.argv[1:] or groups:
        groups[name]()
