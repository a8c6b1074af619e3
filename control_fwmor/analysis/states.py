"""The maps between the states of a model and those of a reduction.

With x(s) = (sI - A)^-1 B Wi and the same xr(s) of the reduced model, the V that minimizes the H2
norm of x - V xr is P12 Pr^-1. Likewise, W = Q12 Qr^-1 minimizes the H2 norm of the difference of
the free responses, Wo C (sI - A)^-1 - Wo Cr (sI - Ar)^-1 W'. Both are solved here as least-squares
problems on a quadrature rule. That serves every weight, and does not square the condition number.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..inputs.convert import convert_system
from ..linalg.base import TINY, Array
from ..linalg.triangular import as_real
from ..lti import frequency
from ..lti.schur import Schur
from ..lti.stability import unstable_poles
from ..lti.system import System
from ..lti.weights import Weight, resolve_relative
from ..pipeline.check import Options, check_weighted_model
from ..runtime import public, warn
from .state_responses import DenseStates, SparseStates, States

_NODES = 5  # per panel
_DISCOUNT = 1e-3  # share of the slowest pole, at which responses fade if a pole is on the boundary
_CHUNK = 2**21  # complex entries held at once
_POOR = 0.5  # share of the states' response that V may miss without a warning
_WILD = 1.5  # times the free responses without a weight, from which those with one get a warning


@public
def state_maps(sys: Any, rsys: Any, Wi: Any = None, Wo: Any = None) -> tuple[Array, Array]:
    """Return the maps V and W between the states of a model and of any reduction of it.

    In a simulation from rest, ``V @ xr`` is the best linear estimate of the model's whole state.
    From ``xr0 = W.T @ x0``, the free response of `rsys` is nearest to that of `sys` from ``x0``.

    Parameters
    ----------
    sys : StateSpace or SparseSystem
        The states of a `second_order` model are its positions, and then its velocities.
    rsys : StateSpace
        A reduced model with the same inputs and outputs, from any method.
    Wi, Wo : weight, optional
        As in `fwh2red`. `Wi` says for which inputs V is best, and `Wo` says which part of the free
        response W matches. As a rule, give the band of the reduction as `Wi`, and leave `Wo` out.

    Returns
    -------
    V, W : ndarray
        Each has a row for each state of `sys`, and a column for each state of `rsys`.

    Warns
    -----
    ReductionWarning
        If ``V @ xr`` misses most of the states' response, as when the outputs do not show it, or if
        `Wo` spoils the free response at other frequencies.

    Examples
    --------
    >>> sys = ct.ss(np.diag([-1.0, -3.0, -50.0]), np.ones((3, 1)), np.ones((1, 3)), 0)
    >>> rsys = fw.fwh2red(sys, 2)
    >>> V, W = fw.state_maps(sys, rsys)
    >>> x0 = np.array([1.0, 1.0, 0.0])
    >>> full, small = ct.initial_response(sys, 3, x0), ct.initial_response(rsys, 3, W.T @ x0)
    >>> V.shape, bool(abs(full.outputs[-1] - small.outputs[-1]) < 0.05)
    ((3, 2), True)
    """
    for name, given in (("sys", sys), ("rsys", rsys)):
        if not hasattr(given, "B") and not hasattr(given, "to_matrices"):
            raise TypeError(
                f"{name} must be a state-space model, as its states are to be mapped; got "
                f"{type(given).__name__}. Use control.ss on it, and simulate that same object"
            )
    other = convert_system(rsys, "rsys")
    call = check_weighted_model(sys, Wi, Wo, Options(), other)
    model = call.model
    if other.shape != model.shape or not isinstance(other.system, System):
        raise ValueError(
            f"rsys must be a StateSpace with the shape of sys, {model.shape} outputs by inputs; "
            f"got a {type(rsys).__name__} of shape {other.shape}"
        )
    if other.n > model.n:
        raise ValueError(
            f"rsys has {other.n} states and sys only {model.n}; give the full model first"
        )
    if not (model.n and other.n):
        return np.zeros((model.n, other.n)), np.zeros((model.n, other.n))

    reduced = DenseStates(other.dense(model.dt))
    weights = resolve_relative(call.Wi, call.Wo, reduced.model)
    if isinstance(model.system, System):
        full: States = DenseStates(model.dense(model.dt))
    else:
        full = SparseStates(model, reduced.model, *weights)

    forced = _make_rule(full.model, reduced.model, weights[0], transposed=False)
    fit, missed = _regress(full.respond, reduced.respond, forced, full.measure_size)
    V = np.linalg.solve(reduced.lift(np.eye(other.n)).T, full.lift(fit).T).T

    def match_free_response(weight: Weight) -> Array:
        rule = _make_rule(full.model, reduced.model, weight, transposed=True)
        return full.lift_dual(_regress(full.observe, reduced.observe, rule, None)[0])

    dual = match_free_response(weights[1])
    W = np.linalg.solve(reduced.lift_dual(np.eye(other.n)).T, dual.T).T
    if len(weights[1].poles):
        everywhere = Schur.static(np.eye(reduced.model.p), reduced.model.discrete)
        rule = _make_rule(reduced.model, reduced.model, everywhere, transposed=True)
        outputs = reduced.observe(rule.points) * rule.weights[0, 0]
        root = la.qr(as_real(outputs).T, mode="economic")[1]
        plain = match_free_response(everywhere)
        if la.norm(dual @ root.T) > _WILD * la.norm(plain @ root.T):
            warn(
                "state_maps: W matches the free response where Wo looks, but from W.T @ x0 it can "
                "be far off at other frequencies, as with a spike at the start; V is not affected. "
                "For a simulation, leave Wo out"
            )
    if missed > _POOR:
        warn(
            f"state_maps: V @ xr misses {missed:.0%} of the response of the states of sys, because "
            "rsys holds only what the outputs show; W is not affected. For a better V, give the "
            "band of the reduction as Wi, or reduce with more outputs or to a higher order"
        )
    return V, W


class _Rule(NamedTuple):
    points: Array
    weights: Array  # shaped (channel, weighted channel, point), with the root of the rule's weight


def _make_rule(full: Schur, reduced: Schur, weight: Weight, transposed: bool) -> _Rule:
    """With poles on the boundary, the points lie just outside it, as if all signals faded."""
    discrete = full.discrete
    poles = frequency.axis_poles(full, reduced)
    shift = 0.0
    if any(unstable_poles(one).any() for one in (full, reduced)):
        stable = np.concatenate([one.poles[~unstable_poles(one)] for one in (full, reduced)])
        sizes = abs(stable - discrete) if len(stable) else abs(poles)
        shift = _DISCOUNT * float(sizes.min())
        poles = np.r_[poles - shift, -shift]
    poles = np.r_[poles, frequency.axis_poles(weight) if len(weight.poles) else []]
    edges = frequency.partition(poles, breaks=frequency.breaks(weight))
    omega, q = (part.ravel() for part in frequency.nodes(edges[:-1], edges[1:], _NODES, discrete))
    values = frequency.on_axis(weight)(omega) * np.sqrt(q)[:, None, None]
    seen = values.any(axis=(1, 2))
    values = values[seen].transpose(2, 1, 0) if transposed else values[seen].transpose(1, 2, 0)
    return _Rule(frequency.from_axis(shift + 1j * omega[seen], discrete), values)


def _regress(
    full: Callable[[Array], Array],
    reduced: Callable[[Array], Array],
    rule: _Rule,
    measure_size: Callable[[Array], float] | None,
) -> tuple[Array, float]:
    """Return the real M that minimizes ||full - M reduced||, and the share that it misses.

    Both functions return signals shaped (signal, channel, point).
    """

    def sample(function: Callable[[Array], Array], part: slice) -> Array:
        weighted = np.einsum("ick,cjk->ikj", function(rule.points[part]), rule.weights[..., part])
        return as_real(weighted)

    known = sample(reduced, slice(None))
    units = la.norm(known, axis=1) + TINY
    U, strengths, Vt = la.svd(known / units[:, None], full_matrices=False)
    rank = int(np.sum(strengths > 1e-12 * strengths[0]))

    width = 2 * rule.weights.shape[1]
    count = len(sample(full, slice(1)))
    step = max(_CHUNK // (count * max(rule.weights.shape[:2])), 1)
    projected = np.zeros((count, rank))
    total = 0.0
    for first in range(0, len(rule.points), step):
        signals = sample(full, slice(first, first + step))
        projected += signals @ Vt[:rank, first * width : (first + step) * width].T
        total += measure_size(signals) ** 2 if measure_size else 0.0
    explained = measure_size(projected) ** 2 / (total + TINY) if measure_size and total else 1.0
    return projected / strengths[:rank] @ U[:, :rank].T / units, max(1 - explained, 0) ** 0.5
