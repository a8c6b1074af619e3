"""Time and error beside release 0.2.0, which is taken from the history of this checkout.

python benchmarks/release.py [part of the name of a case ...]

Each side has one thread and a process of its own. Release 0.2.0 needs rslab 1.14, or none.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import controllers
import jobs
import numpy as np
import objectives
import problems
import structures
from tables import markdown
from timing import timed

import control_fwmor as fw

ROOT, RELEASE = Path(__file__).parents[1], "c8b7a12"
TURNS, ENOUGH = 3, 8  # at most, and the seconds after which a case has no further turn


def reduce(make, r, method="fwh2red", p=2):
    model, Wi, Wo = make()

    def measure(found):
        models = found if isinstance(found, list) else [found]
        return statistics.geometric_mean(fw.weighted_error(model, one, Wi, Wo, p) for one in models)

    return partial(getattr(fw, method), model, r, Wi, Wo), measure


def make_block(cells, ports, size=(1.0, 0.25, 0.2), top=2e4):
    """A steel cantilever, with forces and sensors at the same random places."""
    M, K = structures.block(cells, size)
    B = np.zeros((M.shape[0], ports))
    B[np.random.default_rng(0).choice(len(B), ports, replace=False), range(ports)] = 1
    return fw.second_order(M, 10 * M + 1e-6 * K, K, B, B.T), fw.band(0, top), None


def fit(name, r):
    data = objectives.measured(name)
    return partial(fw.fitfrd, data, r), partial(fw.weighted_error, data)


def reduce_in_loop(seed):
    job = jobs.observer(np.random.default_rng(seed))
    return partial(fw.conred, job.P, job.K, job.r), None  # the releases minimize different things


def reduce_design(name, r):
    G, _, K, p = controllers.published(name)
    return partial(fw.lftred, G, K, r, p), lambda Kr: fw.weighted_error(
        G.lft(Kr), 0 * G.lft(Kr), p=p
    )


def plain_iss():
    return fw.examples.slicot("iss"), None, None


CASES = {
    "`fwh2red`, beam, 5": partial(reduce, problems.beam, 5),
    "`fwh2red`, beam, 1 to 20": partial(reduce, problems.beam, range(1, 21)),
    "`fwh2red`, ISS, 10": partial(reduce, problems.iss, 10),
    "`fwh2red`, ISS, 50": partial(reduce, problems.iss, 50),
    "`fwh2red`, plate with 20 ports, 40": partial(
        reduce, partial(make_block, (16, 12, 1), 20, (1.0, 0.7, 0.01), 3e4), 40
    ),
    "`fwh2red`, block with 9,720 unknowns, 20": partial(
        reduce, partial(make_block, (60, 8, 5), 3), 20
    ),
    "`fwhinfred`, ISS, 12": partial(reduce, plain_iss, 12, "fwhinfred", "inf"),
    "`fitfrd`, mirror, 28": partial(fit, "mirror", 28),
    "`conred`, an observer": partial(reduce_in_loop, 2),
    "`lftred`, HE6, 8": partial(reduce_design, "he6", 8),
}


def run_here(name):
    work, measure = CASES[name]()
    result, seconds = timed(work)
    print(json.dumps([seconds, measure and float(measure(result))]))


def run_from(folder, name):
    """Return the seconds and the error, with the package that lies in this folder."""
    paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", __file__, "--here", name]
    return json.loads(subprocess.check_output(command, env=env))


def main(wanted):
    rows, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "control_fwmor"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        for name in CASES:
            if wanted and not any(part in name for part in wanted):
                continue
            turns = []
            while len(turns) < TURNS and sum(old[0] + new[0] for old, new in turns) < ENOUGH:
                turns.append((run_from(folder, name), run_from(ROOT, name)))
            (before, old_error), (now, error) = map(min, zip(*turns, strict=True))
            ratios.append(now / before)
            change = f"{error / old_error:.3f}" if error else ""
            rows.append([name, f"{now:#.2g}", f"{ratios[-1]:.2f}", change])
    markdown(["Call, model, order", "Seconds", "Time ratio", "Error ratio"], rows)
    print(f"geometric mean of the time ratios: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    run_here(sys.argv[2]) if sys.argv[1:2] == ["--here"] else main(sys.argv[1:])
