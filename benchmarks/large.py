"""Large models: time, peak memory and the true error in the band. Every side has one thread.

python benchmarks/large.py [rails] [solid] [solvers] [million] [dask]

Each measurement has a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import os
import re
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import structures
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from tables import markdown
from timing import timed

import control_fwmor as fw
from control_fwmor.sparse import rslab_solver
from control_fwmor.sparse.lu import Factorization

PATIENCE = 240  # seconds after which a peer is given up


def rail(n):
    path = Path(os.environ["CONTROL_FWMOR_DATA"], "real", f"rail_{n}.mat")
    return fw.load(path), (1e-3, 0.1), 20


def solid(cells):
    """A steel cantilever with about 1% damping, pushed and measured at a corner of its tip."""
    M, K = structures.block(cells)
    tip = np.eye(1, M.shape[0], M.shape[0] - 1).ravel()
    return fw.second_order(M, 10 * M + 3e-6 * K, K, tip, tip), (500, 20000), 20


def plate(side):
    """Heat in a square aluminium plate of 1 m, with a heater and a sensor on small patches."""
    line = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    x = np.arange(1, side + 1) / (side + 1)
    heater, sensor = (np.outer(*[abs(x - at) < 0.05] * 2).ravel() * 1.0 for at in (0.3, 0.5))
    return (
        fw.SparseSystem(9.7e-5 * sp.kronsum(line, line), heater, sensor / sensor.sum()),
        (1e-3, 0.1),
        6,
    )


def ours(model, band, r, **options):
    W = fw.bandpass(*band)
    with warnings.catch_warnings():
        warnings.simplefilter("error", fw.ReductionWarning)
        return fw.fwh2red(model, r, W, W, **options)


def without_rslab(*problem):
    rslab_solver._library = lambda: None
    return ours(*problem)


def pymor(reductor):
    def reduce(model, _, r):
        import peers

        return peers.reduced_by(reductor, model, r)

    return reduce


def one_lu(model, band, _):
    """SuperLU with the best options that we know, at the middle of the band."""
    Z = sp.csc_array(model._pencil().at(1j * np.sqrt(np.prod(band))))
    splu(Z, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=4, options={"SymmetricMode": True})


def find_modes(model, _, r):
    """The lowest modes by shift and invert, with the same solver. Each takes two states."""
    inverse = LinearOperator(model.K.shape, Factorization(model.K).solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(model.K.shape[0])
    eigsh(model.K, r // 2, model.M, sigma=0, OPinv=inverse, v0=start, tol=1e-8)


WORK = {
    "`fwh2red`": ours,
    "`fwh2red` without rslab": without_rslab,
    "pyMOR's balanced truncation": pymor("bt"),
    "One complex LU": one_lu,
    "`eigsh`": find_modes,
}


def peak_memory():
    """In GB, on Linux. `getrusage` would count that of the parent process too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-9


def use_one_thread():
    """Version 2 of rslab has threads of its own."""
    getattr(rslab_solver._library(), "set_threads", bool)(1)


def _measure(make, size, work, queue):
    problem = make(size)
    use_one_thread()
    began = time.perf_counter()
    rsys = WORK[work](*problem)
    seconds, memory = time.perf_counter() - began, peak_memory()
    queue.put((seconds, memory, rsys and (rsys.A, rsys.B, rsys.C, rsys.D)))


def measured(make, size, work):
    """Seconds, gigabytes and the reduced matrices; None if a peer takes too long."""
    context = multiprocessing.get_context("spawn")
    queue = context.Queue()
    process = context.Process(target=_measure, args=(make, size, work, queue))
    process.start()
    process.join(PATIENCE if "pyMOR" in work else None)
    if process.exitcode == 0:
        return queue.get()
    process.kill()
    return None


def table(make, size, works, points):
    """The error is the relative RMS error at `points` frequencies of the band, by exact solves."""
    model, band, r = make(size)
    s = 1j * np.geomspace(*band, points)
    exact, rows, found = model(s, squeeze=False).transpose(2, 0, 1), [], {}
    for work in works:
        found[work] = measured(make, size, work)
        if found[work] is None:
            rows.append([work, f"over {PATIENCE}", "", ""])
            continue
        seconds, memory, matrices = found[work]
        error = ""
        if matrices:
            A, B, C, D = matrices
            values = C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D
            error = f"{np.linalg.norm(values - exact) / np.linalg.norm(exact):.2g}"
        rows.append([work, f"{seconds:.3g}", f"{memory:.2f}", error])
    markdown([f"{make.__name__}, {model.nstates:,} states, r={r}", "Seconds", "GB", "Error"], rows)
    return found


def rails():
    table(rail, 20209, list(WORK)[:3], 12)
    table(rail, 79841, list(WORK)[:2], 12)


def solids():
    for cells in ((60, 8, 5), (70, 16, 13)):
        table(solid, cells, ["`fwh2red`", "`eigsh`"], 3)


def solvers():
    """One complex factorization of a 3-D mesh, by each solver."""
    import peers

    use_one_thread()
    model, band, _ = solid((48, 12, 10))
    Z, orderings = sp.csc_array(model._pencil().at(1j * band[1])), rslab_solver.Orderings()
    rows = [
        ["rslab", timed(lambda: Factorization(Z, orderings)).seconds],
        ["rslab, with the ordering reused", timed(lambda: Factorization(Z, orderings)).seconds],
        ["UMFPACK, in Octave", peers.umfpack(Z)],
    ]
    rslab_solver._library = lambda: None
    rows.append(["SuperLU", timed(lambda: Factorization(Z)).seconds])
    markdown([f"{Z.shape[0]:,} unknowns", "Seconds"], [[name, f"{t:#.2g}"] for name, t in rows])


def million():
    works = ["`fwh2red`", "One complex LU"]
    small, large = (table(plate, side, works, 4) for side in (316, 1000))
    for work in works:
        growth = [f"{large[work][k] / small[work][k]:.1f}" for k in (0, 1)]
        print(f"{work}: time grows {growth[0]} times, and memory {growth[1]} times")


def dask(side=500):
    """Through two workers, one of which is killed while it works."""
    from dask.distributed import Client, LocalCluster

    problem, options = plate(side), {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        killer = threading.Timer(side / 100, os.kill, (victim, 9))
        killer.start()
        began = time.perf_counter()
        spread = ours(*problem, executor=client.get_executor())
        print(f"{time.perf_counter() - began:.0f} s; a worker was lost: {not killer.is_alive()}")
        killer.cancel()
    alone, s = ours(*problem), 1j * np.geomspace(*problem[1], 20)
    print(f"relative difference from the local result: {abs(spread(s) / alone(s) - 1).max():.1g}")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    groups = {"rails": rails, "solid": solids, "solvers": solvers, "million": million, "dask": dask}
    for name in sys.argv[1:] or groups:
        groups[name]()
