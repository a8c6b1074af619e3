"""Time and memory, as ratios to a peer in the same run.

python benchmarks/speed.py [blas] [peers] [sweeps] [cores] [growth] [startup]

Each measurement runs in a process of its own, with one thread for every side. The group `cores`
gives a process one core or two, which needs Linux.
"""

import multiprocessing
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import control as ct
import design
import numpy as np
import peers
import problems
import scipy.linalg as la
from tables import markdown
from threadpoolctl import threadpool_info
from timing import timed

import control_fwmor as fw

ENOUGH = 8  # seconds after which a duel has no further round


def seconds(work, repeats=1):
    return timed(work, repeats, pause=0.2).seconds


def against_irka(make, r):
    G, Wi, Wo = make()

    def theirs():
        found = []
        took = seconds(lambda: found.append(peers.irka(G, r)))
        return took, found[0].converged

    return partial(seconds, partial(fw.fwh2red, G, r, Wi, Wo)), theirs


def against_btamodred(make, r, repeats):
    G, Wi, Wo = make()
    call = f"Gr = btamodred(G, {r}, 'left', Wo, 'right', Wi)"
    return (
        partial(seconds, partial(fw.fwbt, G, r, Wi, Wo), repeats),
        lambda: (peers.octave(call, repeats, G=G, Wi=Wi, Wo=Wo), True),
    )


def against_literal(make, r):
    G, Wi, Wo = make()
    ours = partial(fw.fwh2red, G, r, Wi, Wo, refine=False)
    steps = ours(full_output=True)[1].iterations
    literal = partial(peers.algorithm_1, G, fw.fwbt(G, r, Wi, Wo), Wi, Wo, steps)
    return partial(seconds, ours), lambda: (seconds(literal), True)


def against_ncfsyn(r=None):
    P, W1 = fw.examples.slicot("iss"), ct.ss(-1.5 * np.eye(3), np.eye(3), 20 * np.eye(3), 0)
    design = partial(fw.ncfsyn, P, W1)
    ours = design if r is None else partial(fw.conred, P, design()[0], r)
    call = "[K, N, gamma] = ncfsyn(P, W1, [], 1.1)"
    return partial(seconds, ours), lambda: (peers.octave(call, 2, P=P, W1=W1), True)


heat = partial(problems.convection_diffusion, 200)
DUELS = (
    ("`fwh2red`, beam, 5", "IRKA", partial(against_irka, problems.beam, 5)),
    ("`fwh2red`, dense 1006, 6", "IRKA", partial(against_irka, problems.dense_penzl, 6)),
    ("`fwh2red`, ISS, 10", "IRKA", partial(against_irka, problems.iss, 10)),
    ("`fwh2red`, ISS, 50", "IRKA", partial(against_irka, problems.iss, 50)),
    ("`fwh2red`, sparse 40,000, 6", "IRKA", partial(against_irka, heat, 6)),
    ("`ncfsyn`, ISS", "Octave's `ncfsyn`", against_ncfsyn),
    ("`conred`, ISS, 2", "Octave's `ncfsyn`", partial(against_ncfsyn, 2)),
    ("`fwbt`, beam, 5", "`btamodred`", partial(against_btamodred, problems.beam, 5, 10)),
    (
        "`fwbt`, dense 1006, 6",
        "`btamodred`",
        partial(against_btamodred, problems.dense_penzl, 6, 2),
    ),
    ("`refine=False`, beam, 5", "Literal", partial(against_literal, problems.beam, 5)),
)


def duel(sides):
    """Ours and the peer take turns, so that a slow spell of the machine hits both."""
    warnings.simplefilter("ignore", fw.ReductionWarning)
    (ours, theirs), turns, began = sides(), [], time.perf_counter()
    while len(turns) < 5 and time.perf_counter() < began + ENOUGH:
        turns.append((min(ours(), ours()), *theirs()))
        if turns[-1][1] is None:
            raise SystemExit("install octave, octave-control and libopenblas0-pthread")
    return np.min(turns, axis=0)


def in_process(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


def print_blas():
    for pool in threadpool_info():
        owner = Path(pool["filepath"]).parent.name
        print(f"{owner}: {pool['internal_api']} {pool['version']}, {pool.get('architecture')}")
    print("Octave:", peers.find_octave_blas())


def against_peers():
    rows = []
    for what, peer, sides in DUELS:
        ours, theirs, done = in_process(partial(duel, sides))
        ratio = f"{ours / theirs:#.2g}" + " †" * (not done)
        rows.append([what, f"{ours:#.3g}", peer, f"{theirs:#.3g}", ratio])
        print(*rows[-1], file=sys.stderr)
    markdown(["Call, model, order", "Seconds", "Peer", "Seconds", "Ratio"], rows)


def reduce(make, r, **options):
    G, Wi, Wo = make()
    return partial(fw.fwh2red, G, r, Wi, Wo, **options)


def time_sweep(make):
    return seconds(reduce(make, 20), 3), seconds(reduce(make, range(1, 21)), 2)


def sweeps():
    rows = []
    for make in (problems.beam, problems.iss, problems.dense_penzl, heat):
        alone, swept = in_process(partial(time_sweep, make))
        name = getattr(make, "__name__", "sparse 40,000")
        rows.append([name, f"{alone:#.2g}", f"{swept:#.2g}", f"{swept / alone:.1f}"])
    markdown(["Model", "Order 20, seconds", "Orders 1 to 20", "Ratio"], rows)


def reduce_for_plants(count, r, **options):
    plants, K = design.vary_plants(count)
    return partial(fw.conred, plants, K, r, **options)


def time_on_cores(make_work, kind, count):
    """Return the least time of two calls, and the poles of each result."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
    with kind(2) if count > 1 else nullcontext() as executor:
        found, took = timed(make_work(executor=executor), 2)
    models = found if isinstance(found, list) else [found]
    return took, np.concatenate([np.sort_complex(one.poles()) for one in models])


def cores():
    rows, sweep = [], range(1, 21)
    processes = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))
    plate = partial(problems.convection_diffusion, 400)
    for name, make_work, kind in (
        ("Beam, orders 1 to 20", partial(reduce, problems.beam, sweep), processes),
        ("ISS, orders 1 to 20", partial(reduce, problems.iss, sweep), processes),
        ("Sparse, 160,000 states, order 6", partial(reduce, plate, 6), processes),
        ("The same with threads", partial(reduce, plate, 6), ThreadPoolExecutor),
        ("`conred`, four plants, order 2", partial(reduce_for_plants, 4, 2), processes),
    ):
        works = (partial(time_on_cores, make_work, kind, count) for count in (1, 2))
        (one, poles), (two, others) = map(in_process, works)
        rows.append(
            [name, f"{one:#.2g}", f"{two / one:.2f}", f"{abs(others / poles - 1).max():.0g}"]
        )
    markdown(["Job", "Seconds on one core", "Ratio on two", "Change of the poles"], rows)


def structure(n, channels):
    """Modes with 2% damping from 1 to 100 rad/s, in a dense basis."""
    rng, w = np.random.default_rng(0), np.geomspace(1, 100, n // 2)
    A = la.block_diag(*([[0, x], [-x, -0.04 * x]] for x in w))
    B, C = rng.standard_normal((2, 10, n))[:, :channels]
    return problems.rotated(ct.ss(A, B.T, C, 0))


def reduce_structure(n, r, channels):
    return partial(fw.fwh2red, structure(n, channels), r, fw.bandpass(3, 30))


def cost(make_work, *sizes):
    work = make_work(*sizes)
    took = seconds(work, 2)
    tracemalloc.start()
    timed(work)
    return took, tracemalloc.get_traced_memory()[1] / 1e6


def growth():
    rows = []
    for name, make_work, small, large in (
        ("States", reduce_structure, (200, 5, 1), (2000, 5, 1)),
        ("Order", reduce_structure, (200, 5, 1), (200, 50, 1)),
        ("Ports", reduce_structure, (200, 5, 1), (200, 5, 10)),
        ("Plants", reduce_for_plants, (1, 2), (10, 2)),
    ):
        base, grown = (in_process(partial(cost, make_work, *sizes)) for sizes in (small, large))
        rows.append([name, f"{base[0]:#.2g}", f"{base[1]:.1f}", *np.divide(grown, base).round(1)])
    markdown(["Ten times the", "From seconds", "From MB", "Time", "Memory"], rows)


def startup():
    script = (
        "from time import perf_counter as now; a = now(); import control; b = now();"
        "import control_fwmor; print(now() - b, b - a)"
    )
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(7)]
    ours, theirs = np.array(runs, float).min(axis=0)
    print(f"importing control_fwmor adds {ours / theirs:.1%} to importing control")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    groups = {"blas": print_blas, "peers": against_peers}
    groups |= {group.__name__: group for group in (sweeps, cores, growth, startup)}
    for name in sys.argv[1:] or groups:
        groups[name]()
