"""Random problems of every awkward kind: no crash, hang, NaN or unannounced instability.

python benchmarks/stress.py [--count 2000] [--first 0] [--workers 2]
"""

import argparse
import signal
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
import scipy.linalg as la

import control_fwmor as fw

KINDS = (
    "plain", "non-minimal", "jordan", "non-normal", "light", "stiff", "delay", "all-pass",
    "unstable", "integrators", "no input", "static", "wide", "fast", "transfer function",
)  # fmt: skip
WEIGHTS = ("none", "scalar", "matrix", "band", "low", "high", "mimo", "unstable", "shared", "twice")
CALLS = (
    (fw.fwh2red, {}),
    (fw.fwh2red, {}),
    (fw.fwh2red, {"init": "modal", "stop": "optimality"}),
    (fw.fwh2red, {"refine": False, "stop": "error"}),
    (fw.fwitia, {}),
    (fw.fwitia, {"init": "modal"}),
    (fw.fwbt, {}),
    (fw.fwbt, {"method": "matchdc"}),
    (fw.fwbt, {"gramians": "lin-chiu"}),
    (fw.fwbt, {"gramians": "stable"}),
    (fw.fwbt, {"gramians": "approximate"}),
)
LIMIT = 120  # seconds after which a problem counts as a hang


def modes(rng, n, damping=(0.02, 1), decades=2):
    blocks = []
    while n:
        w, zeta = 10 ** (decades * rng.uniform(-0.5, 0.5)), np.exp(rng.uniform(*np.log(damping)))
        pair = n > 1 and rng.random() < 0.7
        blocks.append([[-zeta * w, w], [-w, -zeta * w]] if pair else [[-w]])
        n -= 1 + pair
    return la.block_diag(*blocks)


def model(rng, kind):
    """A continuous model, and how many of its poles are unstable."""
    n, p, m = rng.integers(2, 13), *rng.integers(1, 4, 2)
    if kind == "wide":
        n, p, m = rng.integers(2, 5), *rng.integers(4, 8, 2)
    if kind == "transfer function":  # at higher orders, rounded coefficients lose the model
        n = min(n, 6)
    if kind == "static":
        return ct.ss([], [], [], rng.standard_normal((p, m)), 0), 0
    if kind == "delay":
        return ct.ss(ct.tf(*ct.pade(1, n)) * ct.tf(1, [1, 1])), 0
    A, kept = modes(rng, n), 0
    if kind == "jordan":
        A = np.eye(n, k=1) - np.eye(n)
    elif kind == "non-normal":
        A = A + 10 ** (4 / n) * np.triu(rng.standard_normal((n, n)), 2)
    elif kind == "light":
        A = modes(rng, n, damping=(1e-7, 1e-3))
    elif kind == "stiff":
        A = modes(rng, n, decades=8)
    elif kind == "fast":
        A = A * 1e3
    elif kind == "non-minimal":
        A = la.block_diag(A, A)
    elif kind in ("unstable", "integrators"):
        kept = int(rng.integers(1, 3))
        A = la.block_diag(
            A, np.eye(kept, k=1) if kind == "integrators" else -modes(rng, kept, decades=1)
        )
    B, C = rng.standard_normal((len(A), m)), rng.standard_normal((p, len(A)))
    if kind == "non-minimal":
        B[n:] = B[:n] * rng.integers(2)
    elif kind == "no input":
        B = 0 * B
    elif kind == "all-pass":  # all Hankel singular values are equal
        skew = np.triu(rng.standard_normal(A.shape), 1)
        A, C = skew - skew.T - B @ B.T / 2, -B.T
    Q = np.linalg.qr(rng.standard_normal(A.shape))[0]
    D = rng.standard_normal((len(C), m)) * rng.integers(2)
    return ct.ss(Q.T @ A @ Q, Q.T @ B, C @ Q, D), kept


def weight(rng, kind, sys, channels):
    """A continuous weight for an input side with this many channels."""
    w, other = 10 ** rng.uniform(-1, 0.5), rng.integers(1, 4)
    if kind == "none":
        return None
    if kind == "scalar":
        return ct.ss([], [], [], rng.uniform(0.1, 5), 0)
    if kind == "matrix":
        return ct.ss([], [], [], rng.standard_normal((channels, other)), 0)
    if kind == "mimo":
        B, C, D = (
            rng.standard_normal(shape) for shape in ((3, other), (channels, 3), (channels, other))
        )
        return ct.ss(modes(rng, 3), B, C, D * rng.integers(2))
    if kind == "unstable":
        return ct.ss(ct.tf([1, 2], [1, -w]))
    if kind == "shared":  # has one of the model's poles as a pole, or cancels it
        pole = next((pole for pole in sys.poles() if pole.real < -1e-3), -1 + 0j)
        own, more = np.poly([pole, pole.conjugate()]).real, [1, 2 * w, w * w]
        return ct.ss(ct.tf(own, more) if rng.integers(2) else ct.tf(more, own))
    if kind == "twice":
        return fw.lowpass(w) + fw.lowpass(w)
    return {"band": fw.bandpass(w, 3 * w), "low": fw.lowpass(w, 3), "high": fw.highpass(w)}[kind]


def problem(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    sys, kept = model(rng, kind)
    names = rng.choice(WEIGHTS, 2)
    Wi, Wo = weight(rng, names[0], sys, sys.ninputs), weight(rng, names[1], sys, sys.noutputs)
    parts = [sys, Wi, Wo and ct.ss(Wo.A.T, Wo.C.T, Wo.B.T, Wo.D.T, 0)]
    discrete, units = rng.random() < 0.4, rng.random() < 0.4 and kind != "transfer function"
    speed = 10 ** rng.uniform(-9, 9) if units and not discrete else 1
    for k, part in enumerate(parts):
        if part is None:
            continue
        if discrete:
            part = ct.c2d(part, 0.2, "tustin") if part.nstates else ct.ss([], [], [], part.D, 0.2)
        if units:
            t, gain = 10 ** rng.uniform(-8, 8, part.nstates), 10 ** rng.uniform(-12, 12)
            A, B = speed * part.A * t / t[:, None], speed * part.B / t[:, None]
            part = ct.ss(A, B, gain * part.C * t, gain * part.D, part.dt)
        parts[k] = part
    if kind == "transfer function":
        parts[0] = ct.tf(parts[0])
    r = int(rng.integers(kept, sys.nstates + 2))
    label = f"{kind}, {names[0]}/{names[1]}, n={sys.nstates}, r={r}, {discrete=}, {units=}"
    return parts[0], r, parts[1], parts[2], CALLS[rng.integers(len(CALLS))], kept, label


def caught(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("error")
        warnings.simplefilter("always", fw.ReductionWarning)
        return function(*args, **kwargs), " ".join(str(warning.message) for warning in found)


def check(sys, r, Wi, Wo, call, kept):
    reduce, options = call
    (rsys, info), said = caught(reduce, sys, r, Wi, Wo, full_output=True, **options)
    assert all(np.isfinite(M).all() for M in (rsys.A, rsys.B, rsys.C, rsys.D)), "not finite"
    assert not np.isnan(info.error), "the error is NaN"
    assert info.kept == kept, f"kept {info.kept} poles of {kept}"
    assert rsys.nstates == r or said, "another order, unannounced"
    poles = rsys.poles()
    unstable = np.sum(abs(poles) >= 1 if rsys.dt else poles.real >= 0) > kept
    assert not unstable or "unstable" in said, "unstable, unannounced"
    scale = info.error / info.relative_error if 0 < info.relative_error < np.inf else 0
    measured = caught(fw.weighted_error, sys, rsys, Wi, Wo)[0]
    if info.stable and info.relative_error > 1e-6:
        assert np.isclose(measured, info.error, 1e-3, 1e-7 * scale), f"{measured} != {info.error}"
    if reduce is fw.fwh2red and options.get("refine", True):
        assert info.stable and not unstable, "the refinement is unstable"
        for rival, more in ((fw.fwbt, {}), (fw.fwh2red, {"refine": False, **options})):
            other = caught(rival, sys, r, Wi, Wo, full_output=True, **more)[0][1]
            assert info.error <= other.error * (1 + 1e-5) + 1e-8 * scale, (
                f"{info.error} is worse than {other.error} of {other.method}"
            )
        return "refinement not converged" if not info.converged else "warned" if said else "clean"
    return "warned" if said else "clean"


def hang(*_):
    raise TimeoutError(f"no result after {LIMIT} s")


def run(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        *arguments, label = problem(seed)
    signal.signal(signal.SIGALRM, hang)
    signal.alarm(LIMIT)
    began = time.perf_counter()
    try:
        outcome = check(*arguments)
    except Exception as failure:
        outcome, (reduce, options) = "FAILED", arguments[4]
        place = traceback.extract_tb((failure.__cause__ or failure).__traceback__)[-1]
        print(
            f"seed {seed}: {label}, {reduce.__name__} {options}: {failure!r} in {place.name}",
            flush=True,
        )
    signal.alarm(0)
    return outcome, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 2000), ("first", 0), ("workers", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers) as pool:
        outcomes, seconds = zip(
            *pool.map(run, range(given.first, given.first + given.count)), strict=True
        )
    print(
        dict(Counter(outcomes)),
        f"slowest: {max(seconds):.1f} s, seed {given.first + np.argmax(seconds)}",
    )
    raise SystemExit("FAILED" in outcomes)


if __name__ == "__main__":
    main()
