"""State-space realizations of transfer functions that keep widely spread poles accurate."""

from collections.abc import Sequence
from functools import reduce
from operator import add, matmul

import numpy as np

from ..linalg import frequency
from ..linalg.balancing import Balancing
from ..linalg.base import Array, Breakdown, largest
from ..linalg.minimal import minimal
from ..linalg.schur import Schur, factor
from ..linalg.stability import split_unstable
from ..linalg.system import System, plain
from ..runtime import warn
from . import roots
from .checks import real_array


def from_polynomials(
    numerators: Sequence[Sequence[Array]],
    denominators: Sequence[Sequence[Array]],
    discrete: bool,
    name: str,
) -> System:
    """A matrix of ratios of polynomials. Poles that entries share are realized once."""
    p, m = len(numerators), len(numerators[0])
    entries, trusted = [], True
    for i, j in np.ndindex(p, m):
        label = name if p * m == 1 else f"entry [{i}, {j}] of {name}"
        num = np.trim_zeros(real_array(numerators[i][j], label).ravel(), "f")
        den = np.trim_zeros(real_array(denominators[i][j], label).ravel(), "f")
        if not len(den):
            raise ValueError(f"{label} has the denominator 0; give a nonzero polynomial")
        gain = num[0] / den[0] if len(num) else 0.0
        poles, reliable = roots.poles(den, discrete)
        trusted &= reliable
        entry = from_roots(roots.roots(num), poles, gain, discrete, label)
        row, column = np.eye(p)[:, [i]], np.eye(m)[[j]]
        B, C, D = entry.B @ column, row @ entry.C, row @ entry.D @ column
        entries.append(System(entry.A, B, C, D, discrete))
    if not trusted:
        warn(
            f"the poles of {name} lie so close together that rounding its coefficients changes "
            "its response, so the result is doubtful; build it in state space from the start, "
            "as in control.c2d(control.ss(G), dt) or control_fwmor.bandpass"
        )
    total = reduce(add, entries)
    return total if p * m == 1 or total.n == 0 else _without_copies(total)


def from_roots(zeros: Array, poles: Array, gain: float, discrete: bool, name: str) -> System:
    """A cascade of sections of order 1 and 2, each with the zeros nearest to its poles."""
    if len(zeros) > len(poles):
        raise ValueError(
            f"{name} is not proper: it has {len(zeros)} zeros and {len(poles)} poles; "
            "add fast poles, so that its gain stays finite at high frequency"
        )
    zero_pairs, real_zeros = _pairs_and_reals(zeros, name)
    pole_pairs, real_poles = _pairs_and_reals(poles, name)
    while len(pole_pairs) < len(zero_pairs):  # complex zeros need sections of order 2
        closest = int(np.argmin(np.diff(_sizes(real_poles, discrete))))
        pole_pairs.append(real_poles.pop(closest) + real_poles.pop(closest))
    groups = pole_pairs + real_poles
    sizes = _sizes(groups, discrete)
    assigned: list[list[complex]] = [[] for _ in groups]
    for some in zero_pairs + real_zeros[::-1]:
        room = np.array([len(g) - len(a) for g, a in zip(groups, assigned, strict=True)])
        distance = np.where(room >= len(some), abs(sizes - _sizes([some], discrete)), np.inf)
        assigned[int(np.argmin(distance))] += some
    sections = [_section(assigned[k], groups[k], discrete) for k in np.argsort(sizes)]
    return reduce(matmul, sections, System.static(np.array([[gain]], float), discrete))


def _pairs_and_reals(roots: Array, name: str) -> tuple[list[list[complex]], list[list[complex]]]:
    real = abs(roots.imag) <= 1e-14 * abs(roots)
    upper, lower = roots[~real & (roots.imag > 0)], roots[~real & (roots.imag < 0)].conj()
    gaps = abs(upper[:, None] - lower).min(axis=1, initial=np.inf)
    if len(upper) != len(lower) or np.any(gaps > 1e-9 * abs(upper)):
        raise ValueError(f"{name} is complex; give poles and zeros in conjugate pairs")
    return [[z, z.conjugate()] for z in upper], [[x] for x in sorted(roots[real].real, key=abs)]


def _sizes(groups: list[list[complex]], discrete: bool) -> Array:
    return np.log([abs(group[0] - discrete) + 1e-100 for group in groups])


def _section(zeros: list[complex], poles: list[complex], discrete: bool) -> System:
    a = poles[0].real
    through = float(len(zeros) == len(poles))
    remainder = np.prod(a - np.array(zeros)).real - through * np.prod(a - np.array(poles)).real
    if len(poles) == 1:
        A, B, C = [[a]], [[1.0]], [[remainder]]
    else:
        rate = largest(np.array(poles) - discrete) or largest(np.array(zeros) - discrete) or 1.0
        A, B = [[a, rate], [-(poles[0].imag ** 2) / rate, poles[1].real]], [[0.0], [1.0]]
        C = [[remainder / rate, (sum(poles) - sum(zeros)).real if through else len(zeros)]]
    return System(np.array(A), np.array(B), np.array(C, float), np.array([[through]]), discrete)


def _without_copies(system: System) -> System:
    """Drop states for as long as no entry of the response shows it."""
    whole = factor(system)
    try:
        parts = split_unstable(whole)
        balancing = Balancing.of(parts.stable)
    except Breakdown:
        return system
    sizes = np.unique(abs(frequency.axis_poles(whole)))
    points = frequency.points(1.37 * np.r_[sizes[sizes > 1e-7 * sizes[-1]]], system.discrete)
    exact = whole.response(points)
    allowed = 1e-7 * abs(exact) + 1e-12 * abs(exact).max(axis=(1, 2), keepdims=True)

    def smallest(part: Schur, candidates: list[System]) -> System:
        values = part.response(points)
        for candidate in candidates:
            if candidate.n < part.n and np.all(
                abs(factor(candidate).response(points) - values) <= allowed
            ):
                return plain(candidate)
        return plain(part)

    stable = smallest(
        parts.stable, [balancing.truncated(balancing.rank(tol)) for tol in (1e-9, 1e-11, 1e-13)]
    )
    rest = smallest(
        parts.rest, [minimal(parts.rest, tol, largest(whole.A)) for tol in (1e-6, 1e-8, 1e-11)]
    )
    return stable + rest if stable.n + rest.n < system.n else system
