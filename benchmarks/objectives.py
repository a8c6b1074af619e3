"""`fitfrd` beside vector fitting, and `fwhinfred` beside Octave. Every side has one thread.

python benchmarks/objectives.py [fit] [cable] [growth] [peak]
"""

import os
import sys
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path

import control as ct
import numpy as np
import peers
import problems
from tables import markdown
from threadpoolctl import threadpool_limits
from timing import timed

import control_fwmor as fw

SHAPES = {"two_mass": (2, 1), "mirror": (3, 3), "four_port": (4, 4)}
OCTAVE = {"hnamodred": ("", "-conj"), "btamodred": ("",)}
FITS = (
    ("two_mass", (0, 0), (4, 6, 10)),
    ("mirror", (0, 0), (10, 20, 30)),
    ("four_port", (0, 0), (10, 20, 30)),
    ("four_port", (1, 0), (10, 20, 30)),
    ("two_mass", None, (6, 10)),
    ("mirror", None, (30, 60)),
    ("four_port", None, (40, 80)),
)


def measured(name, channel=None):
    path = Path(os.environ["CONTROL_FWMOR_DATA"], "measured", f"{name}.csv")
    table = np.loadtxt(path, delimiter=",", skiprows=1).T
    values = (table[1::2] + 1j * table[2::2]).reshape(*SHAPES[name], -1)
    return ct.frd(values[channel] if channel else values, 2 * np.pi * table[0])


def misfit(values, data):
    return np.linalg.norm(values - data.frdata) / np.linalg.norm(data.frdata)


def vector_fitting(data, states):
    """The least error of four usual starts, and the time of that one run."""
    runs, poles = [], states // min(data.frdata.shape[:2])
    for start in product((0, 2), ("lin", "log")):
        values, times = zip(*(peers.vector_fit(data, poles, *start) for _ in range(3)), strict=True)
        runs.append((misfit(values[0], data), min(times)))
    return min(runs)


def fit():
    rows, single = [], []
    for name, channel, orders in FITS:
        data = measured(name, channel)
        for r in orders:
            rsys, ours = timed(partial(fw.fitfrd, data, r), 3 if channel else 1)
            error = misfit(rsys(1j * data.omega, squeeze=False), data)
            other, theirs = vector_fitting(data, r)
            which = "all" if channel is None else f"{channel[0] + 1}{channel[1] + 1}"
            cells = f"{error:#.3g}", f"{other:#.3g}", f"{ours:.2f}", f"{ours / theirs:.1f}"
            rows.append([name, which, r, *cells])
            single += [ours / theirs] * bool(channel)
    markdown(["Data", "Channel", "States", "Error", "Peer's", "Seconds", "Time ratio"], rows)
    print(f"single channels: geometric mean {np.exp(np.mean(np.log(single))):.1f}\n")


def cable():
    """Vector fitting has one start here, with evenly spaced poles, as suits a delay."""
    rows = []
    for r in (100, 400):
        data = problems.cable(r / 23, reflects=True)
        rsys, ours = timed(partial(fw.fitfrd, data, r))
        values, theirs = peers.vector_fit(data, r, 0, "lin") if r == 100 else (np.nan, np.nan)
        errors = fw.weighted_error(data, rsys) / fw.weighted_error(data, 0), misfit(values, data)
        rows.append([r, *(f"{one:#.3g}" for one in (*errors, ours, ours / theirs))])
    markdown(["States", "Error", "Peer's", "Seconds", "Time ratio"], rows)


def growth():
    """The building with 2% of noise, fitted with 20 states."""
    rows, rng = [], np.random.default_rng(0)
    for count in (1000, 10_000):
        omega = np.geomspace(1, 100, count)
        noise = 0.02 * rng.standard_normal((count, 2)) @ [1, 1j]
        data = ct.frd(fw.examples.slicot("building")(1j * omega) * (1 + noise), omega)
        seconds = timed(partial(fw.fitfrd, data, 20))[1]
        tracemalloc.start()
        fw.fitfrd(data, 20)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        theirs = vector_fitting(data, 20)[1]
        rows.append([count, f"{seconds:.2f}", f"{megabytes:.0f}", f"{theirs:.2f}"])
    markdown(["Samples", "Seconds", "MB", "Peer's seconds"], rows)


def bump(w):
    """A gain of 1 at w and 0.1 far from it. Hankel-norm approximation needs such a floor."""
    return ct.ss(ct.tf([0.1, 0.4 * w, 0.1 * w * w], [1, 0.4 * w, w * w]))


def peak_of(G, rsys, Wi, Wo):
    if rsys is None or rsys.poles().real.max() >= 0:
        return np.inf
    error = G - rsys if Wi is None else (G - rsys) * Wi
    return ct.linfnorm(error if Wo is None else Wo * error, 1e-6)[0]


def octave_peak(peer, G, r, Wi, Wo):
    """With the better way of passing the weights, where there are two. Both keep their gain."""
    weights = {side: W for side, W in (("right", Wi), ("left", Wo)) if W is not None}
    ways = {"".join(f", '{side}{way}', {side}" for side in weights) for way in OCTAVE[peer]}
    models = (peers.octave_model(f"{peer}(G, {r}{way})", G=G, **weights) for way in ways)
    return min(peak_of(G, one, Wi, Wo) for one in models)


def peak():
    (beam, *papers), rows = problems.beam(), []
    building, cdplayer = (fw.examples.slicot(name) for name in ("building", "cdplayer"))
    for name, G, Wi, Wo in (
        ("Beam, the paper's weights", beam, *papers),
        ("Beam, bumps", beam, bump(7), bump(16)),
        ("Building, bump", building, bump(17), None),
        ("Building", building, None, None),
        ("CD player", cdplayer, None, None),
    ):
        shares, times, orders = [], [], range(2, 13)
        for r in orders:
            rsys, ours = timed(partial(fw.fwhinfred, G, r, Wi, Wo), 1)
            times.append(ours / timed(partial(fw.fwh2red, G, r, Wi, Wo), 1)[1])
            least = peak_of(G, rsys, Wi, Wo)
            shares.append([least / octave_peak(peer, G, r, Wi, Wo) for peer in OCTAVE])
            print(name, r, f"{least:.5g}", np.round(shares[-1], 4), f"{times[-1]:.1f}", flush=True)
        cells = [
            f"{x[x > 0].min():.2f} to {x.max():.3f}" if x.any() else "no result"
            for x in np.transpose(shares)
        ]
        rows.append([name, *cells, f"{np.median(times):.1f}", f"{max(times):.1f}"])
    markdown(["Model", "`hnamodred`", "`btamodred`", "Median time", "Longest"], rows)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for Octave
    groups = {group.__name__: group for group in (fit, cable, growth, peak)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or groups:
            groups[name]()
