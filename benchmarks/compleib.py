"""`lftsyn` on every plant of COMPleib at orders 0 to 3, beside `lftred` of release 0.2.0.

python benchmarks/compleib.py [--plants HE1,NN2] [--orders 0,1] [--timed 0,2] [--table FILE]

The release is taken from git. It needs a full controller, and gets that of `lftsyn`, whose time is
not counted. Each side runs in processes of its own, with one thread. The plants are those of
F. Leibfritz's COMPleib 1.1.
"""

import argparse
import csv
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import control as ct
import numpy as np
from timing import timed

import control_fwmor as fw

HERE = Path(__file__).parent
RELEASE = "c8b7a12"
LEVEL = 1.01  # ratio within which two norms count as equal


def open_data():
    return np.load(Path(os.environ["CONTROL_FWMOR_DATA"], "compleib.npz"))


def read_plant(name):
    with open_data() as stored:
        A, B1, B2, C1, C2, D11, D12, D21 = (
            stored[f"{name}_{M}"] for M in ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")
        )
    D = np.block([[D11, D12], [D21, np.zeros((len(C2), B2.shape[1]))]])
    return ct.ss(A, np.c_[B1, B2], np.r_[C1, C2], D), len(C2), B2.shape[1]


def judge(G, K):
    """The norm by python-control alone. It is inf if the loop is unstable or cannot be closed."""
    try:
        T = G.lft(K)
    except ValueError:
        return np.inf
    return float(ct.linfnorm(T, 1e-8)[0]) if T.poles().real.max() < 0 else np.inf


def design(name, r):
    G, nmeas, ncon = read_plant(name)
    K, seconds = timed(lambda: fw.lftsyn(G, nmeas, ncon, r))
    return judge(G, K), seconds


def design_full_order(name):
    """The controller that `lftsyn` itself starts from."""
    from control_fwmor.controller.generalized import check_plants
    from control_fwmor.controller.guide import find_guide
    from control_fwmor.runtime import Run, public

    K, norm, *_ = public(find_guide)(check_plants(*read_plant(name)).plants[0], Run("", False))
    return (K.A, K.B, K.C, K.D), norm


def reduce_with_release(name, r, matrices):
    assert not hasattr(fw, "lftsyn")
    G = read_plant(name)[0]
    try:
        K, seconds = timed(lambda: fw.lftred(G, ct.ss(*matrices), r))
    except ValueError:
        return np.inf, np.nan
    return judge(G, K), seconds


def run_all(function, tasks, workers):
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*tasks, strict=True)))


def run_release(tasks, workers):
    archive = subprocess.check_output(["git", "archive", RELEASE, "control_fwmor"], cwd=HERE.parent)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        sys.path.insert(0, folder)  # which the new processes inherit
        try:
            return run_all(reduce_with_release, tasks, workers)
        finally:
            sys.path.remove(folder)


def read_best_known():
    """The least norms from HIFOO 3.5, or from earlier runs of `lftred` with gains below 1e4."""
    with open(HERE / "compleib_known.csv", encoding="utf-8") as file:
        return {
            (row["plant"], int(row["order"])): float(row["norm"]) for row in csv.DictReader(file)
        }


def compare(title, ratios):
    values = np.array(list(ratios.values()))
    better = {case: round(ratio, 3) for case, ratio in ratios.items() if ratio < 1 / LEVEL}
    worse = {case: round(ratio, 3) for case, ratio in ratios.items() if ratio > LEVEL}
    print(f"against {title}, of {len(values)}: median ratio {np.median(values):.4f}")
    print(f"  {len(better)} better: {better}\n  {len(worse)} worse: {worse}")


def main():
    with open_data() as stored:
        every = sorted({key.rsplit("_", 1)[0] for key in stored})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", default=",".join(every))
    parser.add_argument("--orders", default="0,1,2,3")
    parser.add_argument("--timed", default="", help="the orders at which release 0.2.0 runs too")
    parser.add_argument("--table", help="a CSV file for every figure")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names, orders = given.plants.split(","), [int(r) for r in given.orders.split(",")]

    full = {name: design_full_order(name) for name in names}
    cases = [(name, r) for name in names for r in orders]
    ours = dict(zip(cases, run_all(design, cases, given.workers), strict=True))
    shared = [(name, r) for name, r in cases if str(r) in given.timed.split(",")]
    tasks = [(name, r, full[name][0]) for name, r in shared]
    release = dict(zip(shared, run_release(tasks, given.workers), strict=True))
    known = read_best_known()

    with open(given.table, "w", encoding="utf-8") if given.table else io.StringIO() as file:
        rows = ["plant,order,lftsyn,best known,lftred of 0.2.0,full order"]
        for case in cases:
            norms = ours[case][0], known.get(case), release.get(case, [None])[0], full[case[0]][1]
            cells = ("" if norm is None else f"{norm:.5g}" for norm in norms)
            rows.append(",".join([case[0], str(case[1]), *cells]))
        print(*rows, sep="\n", file=file if given.table else sys.stdout)
    for r in orders:
        failed = [name for name in names if ours[name, r][0] == np.inf]
        line = f"order {r}: {len(names) - len(failed)} of {len(names)} stabilized, all but {failed}"
        if (names[0], r) in release:
            line += f"; 0.2.0: {sum(release[name, r][0] < np.inf for name in names)}"
        print(line)
    compare("the best known", {one: ours[one][0] / known[one] for one in cases if one in known})
    print(f"median seconds: {np.nanmedian([seconds for _, seconds in ours.values()]):.2f}")
    if not shared:
        return
    stable = [one for one in shared if release[one][0] < np.inf]
    compare("0.2.0", {one: ours[one][0] / release[one][0] for one in stable})
    new, old = (np.nanmedian([side[one][1] for one in shared]) for side in (ours, release))
    print(f"median seconds: lftsyn {new:.2f}, lftred of 0.2.0 {old:.2f}, ratio {new / old:.2f}")


if __name__ == "__main__":
    main()
