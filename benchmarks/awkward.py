"""Random reduction problems: awkward in their mathematics, or made as engineers make theirs."""

from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.signal
import structures
from independent import exact_poles

import control_fwmor as fw

KINDS = (
    "plain", "non-minimal", "jordan", "non-normal", "light", "stiff", "delay", "all-pass",
    "unstable", "integrators", "no input", "static", "wide", "fast", "transfer function",
)  # fmt: skip
WEIGHTS = ("none", "scalar", "matrix", "band", "low", "high", "mimo", "unstable", "shared", "twice")


class Problem(NamedTuple):
    sys: Any
    r: int
    Wi: Any
    Wo: Any
    kept: int  # poles on or beyond the stability boundary
    label: str
    truth: Any = None  # what `sys` was made from, where that is better conditioned
    plant: Any = None  # where `sys` is a controller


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


def academic(rng, kind):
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
    return Problem(parts[0], r, parts[1], parts[2], kept, label)


def band_around(rng, centre, dt=0):
    width, kind = 10 ** rng.uniform(0.2, 1), rng.integers(4)
    if kind == 0:
        return None
    if kind == 1:
        return fw.lowpass(centre, dt=dt)
    return fw.bandpass(centre / width, min(centre * width, 3 / dt if dt else np.inf), dt=dt)


def spread(rng, _):
    """Poles up to 16 decades apart, in states that keep them apart, some with integrators."""
    n, p, m = rng.integers(4, 13), *rng.integers(1, 3, 2)
    decades, form = rng.uniform(6, 16), rng.choice(["modal", "chain", "physical"])
    A = modes(rng, n, decades=decades) * 10 ** rng.uniform(-3, 3)
    A = la.block_diag(A, -abs(la.eigvals(A)).min() * 10**decades)
    sizes = abs(A).max(axis=1)
    if form != "modal":  # each state follows the next ones, or leaks into its neighbours too
        A = A + 0.5 * np.eye(n + 1, k=2) * sizes[:, None]
    if form == "physical":
        A = A + 0.01 * np.eye(n + 1, k=-2) * sizes[:, None] * rng.uniform(-1, 1)
    B, C = sizes[:, None] * rng.standard_normal((n + 1, m)), rng.standard_normal((p, n + 1))
    sys, kept = ct.ss(A, B, C, 0), int(np.sum(exact_poles(A).real >= 0))
    centre = rng.choice(sizes)
    if rng.random() < 0.25:
        sys, kept = sys + ct.ss(0, rng.standard_normal((1, m)), centre * C[:, :1], 0), kept + 1
    r = int(rng.integers(kept + 1, max(n, kept + 2)))
    label = f"{form} states, {decades:.0f} decades, n={sys.nstates}, {r=}"
    return Problem(sys, r, band_around(rng, centre), None, kept, label)


def controller(rng, kind):
    """What python-control's synthesis returns for a stable lag or servo plant."""
    s, unit = ct.tf("s"), 10 ** rng.uniform(-1, 2)
    P = ct.tf(10 ** rng.uniform(0, 2.5), 1)
    for _ in range(rng.integers(2, 4)):
        P /= s / (unit * 10 ** rng.uniform(-1.5, 1)) + 1
    if rng.integers(2):
        w = unit * 10 ** rng.uniform(0.5, 1.5)
        P *= w * w / (s * s + rng.uniform(0.02, 0.4) * w * s + w * w)
    P = ct.ss(P)
    if kind == "lqg":
        F = ct.lqr(P.A, P.B, P.C.T @ P.C, 10 ** rng.uniform(-8, 0))[0]
        L = ct.lqe(P.A, P.B, P.C, 1, 10 ** rng.uniform(-10, 0))[0]
        K = ct.ss(P.A - P.B @ F - L @ P.C, L, F, 0)
    else:
        W1 = (s / rng.uniform(1.3, 2) + unit) / (s + unit * 10 ** rng.uniform(-5, -2))
        W2 = ct.tf(10 ** rng.uniform(-2, 0), 1)
        if kind == "mixsyn":
            K = ct.mixsyn(P, W1, W2, None)[0]
        else:
            W3 = (s + 3 * unit) / (0.01 * s + 6 * unit)
            K = ct.hinfsyn(ct.augw(P, W1, W2, W3), 1, 1)[0]
    kept = int(np.sum(exact_poles(K.A).real >= 0))
    r = int(rng.integers(kept, max(K.nstates, kept + 1)))
    return Problem(
        K, r, band_around(rng, unit), None, kept, f"{kind}, n={K.nstates}, {r=}", plant=P
    )


def mesh(rng, _):
    elements, clamped = int(10 ** rng.uniform(0.7, 2.1)), rng.random() < 0.75
    damping = (10 ** rng.uniform(-1, 0.5) * (clamped or rng.integers(2)), 10 ** rng.uniform(-6, -4))
    beam = structures.beam(elements, rng.uniform(0.5, 3), rng.uniform(0.01, 0.05), clamped, damping)
    sparse = clamped and rng.random() < 0.4
    kept = 0 if clamped else 1 if damping[0] else 2  # one force and one sensor show one rigid mode
    first = beam.frequencies()[0 if clamped else 2]
    band, r = fw.bandpass(first / 3, first * rng.uniform(5, 40)), kept + int(rng.integers(2, 8))
    label = f"beam of {elements} elements, {clamped=}, {sparse=}, {r=}"
    return Problem(beam.sparse() if sparse else beam.dense(), r, band, band, kept, label, beam)


def fir(rng, _):
    taps, dt = 2 * int(rng.integers(8, 70)) + 1, 10.0 ** -rng.integers(0, 6)
    window = ["hamming", "blackman", ("kaiser", 6)][rng.integers(3)]
    h = scipy.signal.firwin(
        taps, rng.uniform(0.05, 0.5), window=window, pass_zero=rng.random() < 0.7
    )
    sys, r = ct.tf(h, np.eye(1, taps)[0], dt), int(rng.integers(2, 9))
    return Problem(
        sys, r, band_around(rng, rng.uniform(0.2, 1) / dt, dt), None, 0, f"{taps} taps, {r=}"
    )


def polynomial(rng, _):
    """A transfer function of order 8 to 24, as a product of factors or from a filter design."""
    n, unit, kind = int(rng.integers(8, 25)), 10 ** rng.uniform(-3, 5), rng.integers(3)
    if kind == 0:
        num, den = scipy.signal.butter(n, unit, analog=True)
    elif kind == 1:
        num, den = scipy.signal.cheby1(min(n, 16), 1, unit, analog=True)
    else:
        den = np.poly(unit * modes(rng, n, decades=4))
        num = np.poly(unit * modes(rng, n - int(rng.integers(1, 4)), decades=4))
    kept = int(rng.random() < 0.25)
    sys, r = ct.tf(num, np.r_[den, [0] * kept]), kept + int(rng.integers(2, 8))
    return Problem(
        sys, r, band_around(rng, unit), None, kept, f"order {len(den) - 1}, kind {kind}, {r=}"
    )


MAKERS = dict.fromkeys(KINDS, academic) | {
    "spread": spread,
    "mixsyn": controller,
    "hinfsyn": controller,
    "lqg": controller,
    "mesh": mesh,
    "fir": fir,
    "polynomial": polynomial,
}
# Half of all problems are of the engineers' kinds.
ROTA = (*MAKERS, *tuple(MAKERS)[len(KINDS) :], "spread")


def problem(rng, kind):
    return MAKERS[kind](rng, kind)
