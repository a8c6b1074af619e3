"""Time and memory, as ratios to a peer in the same run, with default thread settings.

python benchmarks/speed.py [dense] [optimal] [high] [controller] [sparse] [startup]
"""

import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import control as ct
import numpy as np
import peers
import problems

import control_fwmor as fw


def seconds(work, repeats=3):
    """The least time of several runs, back to back like Octave's: an idle core starts slowly."""
    time.sleep(0.2)  # lets the idle BLAS threads of the other side go to sleep
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def report(what, ours, peer, theirs, target, unit="s"):
    if theirs is None:
        print(f"{what}: {ours:.3g} {unit}; {peer} is absent (install octave and octave-control)")
        return
    line = f"{what}: {ours:.3g} {unit}; {peer}: {theirs:.3g} {unit}; ratio {ours / theirs:.3g}"
    if target is not None:
        line += f" (target {target}: {'met' if ours <= target * theirs else 'MISSED'})"
    print(line, flush=True)


def duel(what, work, peer, timed_peer, target, rounds, repeats=2):
    """Ours and the peer take turns, so that a slow spell of the machine hits both."""
    turns = [(timed_peer(), seconds(work, repeats)) for _ in range(rounds)]
    theirs, ours = zip(*turns, strict=True)
    report(what, min(ours), peer, None if None in theirs else min(theirs), target)


def dense():
    for make, r, repeats in ((problems.beam, 5, 20), (problems.dense_penzl, 6, 2)):
        G, Wi, Wo = make()
        name = f"{make.__name__}, r={r}"
        call = f"Gr = btamodred(G, {r}, 'left', Wo, 'right', Wi)"
        octave = partial(peers.octave, call, repeats, G=G, Wi=Wi, Wo=Wo)
        fwbt = partial(fw.fwbt, G, r, Wi, Wo)
        duel(f"fwbt, {name}", fwbt, "Octave's btamodred", octave, 1.0, 3, repeats)

        fwhmor = partial(fw.fwh2red, G, r, Wi, Wo, refine=False)
        steps = fwhmor(full_output=True)[1].iterations
        literal = partial(seconds, partial(peers.algorithm_1, G, fwbt(), Wi, Wo, steps), 1)
        duel(f"refine=False, {name}, {steps} steps", fwhmor, "literal", literal, 0.15, 1)

    n = 2000
    G = problems.rotated(ct.ss(-np.diag(np.arange(1.0, n + 1)), np.ones((n, 1)), np.ones(n), 0))
    for reduce in (fw.fwbt, fw.fwh2red):
        tracemalloc.start()
        reduce(G, 6, Wi, Wo, full_output=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report(
            f"{reduce.__name__}, peak at n={n}", peak / 1e6, "one matrix", 8e-6 * n * n, 20, "MB"
        )


def optimal():
    for make, r, target, rounds in (
        (problems.beam, 5, 0.5, 2),
        (problems.dense_penzl, 6, 0.5, 2),
        (problems.iss, 10, 2, 4),
    ):
        G, Wi, Wo = make()
        ours, irka = partial(fw.fwh2red, G, r, Wi, Wo), partial(peers.irka, G, r)
        what = f"fwh2red, {make.__name__}, r={r}"
        duel(what, ours, "pyMOR's IRKA", partial(seconds, irka, 2), target, rounds)


def high():
    for make in (problems.beam, problems.iss):
        G, Wi, Wo = make()
        for r in (30, 50):
            ours = seconds(partial(fw.fwh2red, G, r, Wi, Wo), 1)
            theirs = seconds(partial(peers.irka, G, r), 1)
            report(f"fwh2red, {make.__name__}, r={r}", ours, "pyMOR's IRKA", theirs, None)


def controller():
    P, W1 = fw.examples.slicot("iss"), ct.ss(-1.5 * np.eye(3), np.eye(3), 20 * np.eye(3), 0)
    octave = partial(peers.octave, "[K, N, gamma] = ncfsyn(P, W1, [], 1.1)", 2, P=P, W1=W1)
    duel("ncfsyn, ISS", partial(fw.ncfsyn, P, W1), "Octave's ncfsyn", octave, 0.5, 2)
    conred = partial(fw.conred, P, fw.ncfsyn(P, W1)[0], 2)
    duel("conred, ISS, r=2", conred, "Octave's ncfsyn", octave, 3, 1)


def sparse():
    G, Wi, Wo = problems.convection_diffusion(200)
    ours, theirs = seconds(partial(fw.fwh2red, G, 6, Wi, Wo)), seconds(partial(peers.irka, G, 6), 1)
    report("fwh2red, n=40,000", ours, "pyMOR's IRKA", theirs, 0.5)


def startup():
    script = (
        "from time import perf_counter as now; a = now(); import control; b = now();"
        "import control_fwmor; print(now() - b, b - a)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(7)]
    ours, theirs = np.array(runs, float).min(axis=0)
    report("import control_fwmor", ours, "import control", theirs, 0.1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ReductionWarning)
    groups = {
        group.__name__: group for group in (dense, optimal, high, controller, sparse, startup)
    }
    for name in sys.argv[1:] or groups:
        groups[name]()
