"""What `passive` asks of a reduction, and the warnings about a model that is not passive."""

from collections.abc import Iterator

import numpy as np

from ..linalg.base import Array, largest
from ..lti import frequency, norms
from ..lti.passivity import (
    ROUNDING,
    Lack,
    Passivity,
    find_port_scales,
    hermitian_part,
    resolve_poles,
)
from ..lti.schur import Schur
from ..problem.problem import Problem
from ..runtime import describe_poles

_NOTICEABLE = 1e-7  # share of the peak gain from which a model counts as active
_LOOKED_AT = 1e-2  # share of the weights' peak gain from which a surrogate can be trusted
_BESIDE = 1e-3  # relative distance from a kept pole at which its residue shows
_LOSSLESS = 1e-6  # share of the response there that rounding may make active


def make_passivity(problem: Problem, kind: bool | str) -> Passivity:
    """Return the demand on the stable part, which together with the kept poles must be passive.

    Undamped poles store energy and lose none. So they add nothing to the Hermitian part, but for a
    constant in discrete time.
    """
    if kind == "scattering":
        return Passivity(scattering=True)
    offset: Array | float = 0.0
    if problem.kept.n and problem.kept.discrete:
        offset = hermitian_part(problem.kept.response(np.array([-1.0 + 0j])))[0].real
    return Passivity(False, offset, find_port_scales(_sample(problem)[1]))


def check_model(problem: Problem, passivity: Passivity) -> Iterator[str]:
    name = problem.name
    if problem.kept.n and not _are_passive(problem.kept, passivity):
        yield (
            f"{name} is not passive, and nor is the result, because of "
            f"{describe_poles(problem.kept.poles)} on or beyond the stability boundary; only the "
            "stable part was made passive, so check the signs of the inputs and outputs"
        )
    omega, values = _sample(problem)
    lack = passivity.find_worst_sample(omega, values)
    doubt = 0.0
    if problem.uncertainty and lack.share > _NOTICEABLE:  # then ask the large model itself
        points = frequency.points(np.array([lack.omega]), problem.model.discrete)
        exact, noise = problem.original.response(points)
        exact = exact - problem.kept.response(points)
        lack = lack._replace(size=float(passivity.measure_lacks(exact + passivity.offset)[0]))
        doubt = largest(noise) * len(exact[0])
    if lack.size > _NOTICEABLE * lack.peak + doubt:
        period = problem.period if problem.model.discrete else 0.0
        yield (
            f"{name} is not passive: {describe_lack(lack, passivity, period)}; the result is "
            f"passive, so it cannot follow {name} there. If that is no small flaw, check the "
            f"order and the signs of the ports, and {suggest_other_kind(passivity)}"
        )


def suggest_other_kind(passivity: Passivity) -> str:
    if passivity.scattering:
        return "note that an impedance, an admittance or a mobility needs passive=True"
    return "note that scattering parameters need passive='scattering'"


def describe_lack(lack: Lack, passivity: Passivity, period: float) -> str:
    place = f"at {frequency.unwarp(lack.omega, period):.4g} rad/s"
    if passivity.scattering:
        return f"{place} the gain is {1 + lack.size:.6g}, which is above 1"
    return (
        f"{place} the real part (for several ports, the least eigenvalue of the Hermitian part) is "
        f"{-lack.size:.3g}, or {100 * lack.share:.3g}% of the peak gain below 0"
    )


def _sample(problem: Problem) -> tuple[Array, Array]:
    """Sample the stable part wherever it can be trusted."""
    omega = resolve_poles(frequency.axis_poles(problem.model))
    if problem.local:
        weights = [norms.gains(frequency.on_axis(W)(omega)) for W in (problem.Wi, problem.Wo)]
        gains = weights[0] * weights[1]
        omega = omega[gains >= _LOOKED_AT * gains.max()]
    return omega, frequency.on_axis(problem.model)(omega)


def _are_passive(kept: Schur, passivity: Passivity) -> bool:
    """A passive system has no negative real part beyond the boundary, and a pole shows it there."""
    if passivity.scattering:
        return False
    poles = kept.poles
    poles = (poles - 1) / (poles + 1) if kept.discrete else poles
    steps = _BESIDE * np.where(poles != 0, abs(poles), largest(poles) or 1.0)
    s = np.ravel(poles[:, None] + steps[:, None] * np.exp(1j * np.array([-1.5, 0, 1.5, np.pi])))
    s = np.r_[s[s.real > 0], 1j * resolve_poles(poles[poles.real < 0] + 0j) * (1 - 1j * _BESIDE)]
    values = kept.response(frequency.from_axis(s, kept.discrete)) - passivity.offset
    return bool(np.all(passivity.measure_lacks(values) <= _LOSSLESS * norms.gains(values)))


def require_passive_dc_gain(steady: Array, passivity: Passivity, peak: float, name: str) -> None:
    lack = passivity.measure_lacks((steady + passivity.offset)[None])[0]
    if lack > ROUNDING * (1 if passivity.scattering else peak):
        raise ValueError(
            f"the DC gain of {name} is not passive, so no passive model can match it; leave out "
            "passive, or else match_dc or the weight 'step'"
        )
