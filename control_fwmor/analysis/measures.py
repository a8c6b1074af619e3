"""The weighted error of a reduced model, and weighted Hankel singular values."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..fitting.samples import measure_misfit
from ..inputs import checks
from ..inputs.convert import convert_system
from ..inputs.measured import convert_network
from ..large.growth import Goal
from ..linalg.base import Array, largest
from ..lti import frequency, norms
from ..lti.schur import Schur, factor
from ..lti.stability import split, split_unstable
from ..lti.weights import Product
from ..pipeline.check import Call, Options, check_weighted_model
from ..pipeline.prepare import prepare
from ..problem.cross_check import CrossCheck
from ..problem.hidden import remove_hidden_parts
from ..problem.problem import Problem
from ..runtime import Run, public, warn

_CANCELS = 1e-7  # relative mismatch up to which unstable parts count as equal
_SAME_DC, _FAINT = (
    1e-6,
    1e-2,
)  # share of a final value, or of this much of the peak, that may differ
_FINER = 0.1  # a measurement asks this much more of a surrogate than a reduction does
_SPARSE_VALUES = 20  # Hankel singular values that are resolved for a sparse model


def check_models(sys: Any, rsys: list[Any], Wi: Any, Wo: Any) -> tuple[Call, list[Schur]]:
    """Return a call that estimates only where it must, and the reduced models if they fit."""
    others = [convert_system(one, "rsys") for one in rsys]
    call = check_weighted_model(sys, Wi, Wo, Options(), *others)
    model = call.model
    for other in others:
        if other.shape != model.shape:
            raise ValueError(
                f"rsys must have the shape of sys, {model.shape} outputs by inputs; "
                f"got {other.shape}"
            )
    call = replace(call, options=Options(solver="sparse" if model.large else "dense"))
    return call, [factor(other.dense(model.dt)) for other in others]


def prepare_pair(sys: Any, rsys: Any, Wi: Any, Wo: Any) -> tuple[Problem, Schur]:
    """Return the model, prepared for measuring the error of `rsys`, and `rsys` in Schur form."""
    other = convert_system(rsys, "rsys")
    checks.check_dense_size(other.n, other.name)
    visible = remove_hidden_parts(other, bool(other.dt))
    call, (reduced,) = check_models(sys, [visible.model], Wi, Wo)
    return prepare(call, Run("", False), Goal(measured=(reduced,))), reduced


@public
def weighted_error(sys: Any, rsys: Any, Wi: Any = None, Wo: Any = None, p: Any = 2) -> float:
    """The norm of ``Wo (sys - rsys) Wi``.

    It stays accurate when the error is 1e-8 of the model's norm. For a `SparseSystem` it is an
    estimate, aimed at four digits.

    Parameters
    ----------
    sys, rsys : system
        The model and its reduction. If `sys` is a ``control.frd``, the result is the RMS or the
        peak of the error at its samples.
    Wi, Wo : weight, optional
        The weights, as in `fwh2red`.
    p : 2 or "inf"
        The H2 norm or the H-infinity norm.

    Returns
    -------
    float
        ``inf`` if the weighted error is unstable, or for the H2 norm in continuous time if it
        has feedthrough, or with "step" if the final values differ. Unstable poles that cancel do
        not count.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> rsys = fw.fwbt(sys, 2, Wi, Wo)
    >>> [round(fw.weighted_error(sys, rsys, Wi, Wo, p), 4) for p in (2, "inf")]
    [0.008, 0.0471]
    """
    p = checks.check_norm_order(p)
    sys = convert_network(sys)
    if isinstance(sys, ct.FrequencyResponseData):
        return measure_misfit(sys, rsys, Wi, Wo, peak=p != 2)
    problem, reduced = prepare_pair(sys, rsys, Wi, Wo)
    error = form_error_system(problem, reduced)
    if error is None or (problem.step and not _has_final_value(problem, reduced)):
        return np.inf
    value = norms.h2_norm(error) if p == 2 else norms.hinf_norm(error)
    cross_check = CrossCheck(problem, split_unstable(reduced).stable)
    if problem.uncertainty or cross_check.sees_a_gap:
        h2 = value if p == 2 else problem.dynamic_error(split_unstable(reduced).stable)
        for message in [*problem.check_resolution(_FINER * h2), *cross_check.check_model(h2)][:1]:
            warn(message)
    return value


def _has_final_value(problem: Problem, reduced: Schur) -> bool:
    gap = norms.dc_gain(split_unstable(reduced).stable) - problem.dc_gain
    return largest(gap) <= _SAME_DC * (largest(problem.dc_gain) + _FAINT * problem.peak)


def form_error_system(problem: Problem, reduced: Schur) -> Schur | Product | None:
    """Return the weighted error without the unstable poles that cancel, or None if some do not."""
    kept = problem.kept
    parts = split_unstable(reduced)
    if kept.n and parts.rest.n < kept.n <= reduced.n:
        # The fast poles that set the model's time scale may be gone, so match the kept poles.
        distance = abs(reduced.poles[:, None] - kept.poles).min(axis=1)
        twins = split(reduced, distance <= np.sort(distance)[kept.n - 1])
        parts = twins if _agree(kept, twins.rest, problem.model) else parts
    difference = problem.model - parts.stable
    if largest(difference.D) <= 1e-12 * largest(reduced.D):
        difference = difference.strictly_proper()
    error = problem.weighted(difference)
    cancels = _agree(kept, parts.rest, problem.model)
    if isinstance(error, Product):
        return error if cancels else None
    Wi, Wo = problem.rational
    if cancels:
        return _drop_rounded_feedthrough(error, difference, Wi, Wo)
    # Zeros of the weights may still cancel what is left.
    unstable = Wo @ (kept - parts.rest) @ Wi
    marked = np.repeat([False, True, False], [Wo.n, kept.n + parts.rest.n, Wi.n])
    left_over = split(unstable, marked)
    if _agree(unstable, left_over.stable, left_over.stable):
        return _drop_rounded_feedthrough(error, difference, Wi, Wo) + left_over.stable
    return None


def _drop_rounded_feedthrough(error: Schur, difference: Schur, Wi: Schur, Wo: Schur) -> Schur:
    """Drop a feedthrough that vanishes but for rounding, as with weights of low rank."""
    noise = 1e-14 * abs(Wo.D) @ abs(difference.D) @ abs(Wi.D)
    return error.strictly_proper() if np.all(abs(error.D) <= noise) else error


def _agree(one: Schur, other: Schur, context: Schur) -> bool:
    """Whether two systems have the same response, at frequencies around their poles."""
    if one.n + other.n == 0:
        return True
    sizes = abs(frequency.axis_poles(one, other, context))
    slowest = abs(frequency.axis_poles(context)).min() if context.n else sizes.max()
    low = 0.1 * max(slowest, 1e-3 * abs(frequency.axis_poles(one, other)).max(), 1e-9 * sizes.max())
    omega = np.geomspace(low, 10 * max(sizes.max(), low), 24)
    points = frequency.points(omega * np.exp(0.3j), one.discrete)  # clear of undamped poles
    first, second = one.response(points), other.response(points)
    floor = 1e-5 * np.linalg.norm(context.response(points), axis=(1, 2))
    size = np.linalg.norm(first, axis=(1, 2)) + np.linalg.norm(second, axis=(1, 2)) + floor
    gaps = np.linalg.norm(first - second, axis=(1, 2))
    return bool(np.all(gaps <= _CANCELS * size + 1e-9 * size.max()))


@public
def weighted_hsv(sys: Any, Wi: Any = None, Wo: Any = None) -> Array:
    """Frequency-weighted Hankel singular values, by Enns' Gramians.

    A sharp fall after the first r values suggests the order r.

    Parameters
    ----------
    sys : system
    Wi, Wo : weight, optional
        The weights, as in `fwh2red`.

    Returns
    -------
    ndarray
        One value per state, largest first, with ``inf`` for each unstable pole. For a
        `SparseSystem`, estimates of the first 20.

    Examples
    --------
    >>> fw.weighted_hsv(ct.tf(1, [1, 1]), Wi=4).round(6).tolist()
    [2.0]
    """
    call = check_models(sys, [], Wi, Wo)[0]
    problem = prepare(call, Run("", False), Goal(_SPARSE_VALUES, measures_only=True))
    values = np.r_[np.full(problem.kept.n, np.inf), problem.enns.hsv, np.zeros(problem.dropped)]
    if problem.uncertainty is None and not call.model.algebraic:  # hidden states have the value 0
        values = np.pad(values, (0, call.model.n - len(values)))
    is_whole = problem.uncertainty is None and not call.model.large
    return values if is_whole else values[:_SPARSE_VALUES]
