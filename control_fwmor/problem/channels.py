"""Errors that a small total hides: a lost channel, and a band where the Bode plots differ."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.base import TINY, Array
from ..lti import frequency, norms
from ..lti.schur import Schur
from ..lti.weights import Inverse, is_relative
from .cross_check import make_rough_grid
from .problem import Problem

_LOST = 0.25  # relative error of an output or an input from which it counts as lost,
_HIDDEN = 10  # if that is this many times the relative error of the whole
_DUST = 1e-14  # share of the largest channel's gain at which a channel is only rounding
_NO_MATCH = 0.15  # relative error at one frequency, 1.4 dB, that spoils the match of a Bode plot
USELESS = 0.3  # the same, 3 dB, where the method has made it as small as it can
_NODES = 3  # per panel, for norms that are right to two digits
_LISTED = 8  # channels, at most, in one message
_UNLIKE = 8  # ratio of gains from which channels count as being in different units
_SWEEPS = 20  # over the rows and the columns, to find scales for both


class Lost(NamedTuple):
    """An output or an input, with its relative error."""

    at_input: bool
    channel: int
    error: float


def find_lost_channels(errors: Array, sizes: Array, sides: Sequence[bool]) -> list[Lost]:
    """Find the channels whose error is far above that of the whole.

    `errors` and `sizes` are norms of each entry of the error and of the model, shaped (output,
    input). `sides` says where to look: False for the outputs, and True for the inputs.
    """
    least = max(_LOST, _HIDDEN * np.linalg.norm(errors) / (np.linalg.norm(sizes) + TINY))
    lost = []
    for at_input in sides:
        error, size = (np.linalg.norm(M, axis=0 if at_input else 1) for M in (errors, sizes))
        marked = (error > least * size) & (size > _DUST * size.max())
        lost += [Lost(at_input, int(k), float(error[k] / size[k])) for k in np.flatnonzero(marked)]
    return lost


def describe_lost_channels(lost: list[Lost], sizes: Array, source: object) -> str:
    """Name the channels by the labels of the user's `source`, and give scales that cure them."""
    cures = []
    for weight, scales in zip(("Wo", "Wi"), _find_equalizing_scales(sizes), strict=True):
        if scales.max() > 2 * scales.min():
            numbers = ", ".join(f"{x:.2g}" for x in scales)
            shown = f"[{numbers}]" if len(scales) <= _LISTED else "1 / the gain of each channel"
            cures.append(f"{weight}=numpy.diag({shown})")
    return (
        f"{_name_channels(lost, source)}, because the error counts channels of small gain for "
        f"little; if they matter, as they do where the units differ, give {' and '.join(cures)}, "
        "or multiply the weights that you have by that"
    )


def _name_channels(lost: list[Lost], source: object) -> str:
    names = []
    for one in lost[:_LISTED]:
        kind = "input" if one.at_input else "output"
        labels = getattr(source, f"{kind}_labels", None)
        name = repr(labels[one.channel]) if labels else str(one.channel)
        names.append(f"{kind} {name} is {one.error:.0%} off")
    if len(lost) > _LISTED:
        names.append(f"{len(lost) - _LISTED} more are lost")
    return ", ".join(names)


def check_relative_units(
    values: Array, errors: Array, other: Array, at_input: bool, source: object
) -> list[str]:
    """Warn if unlike units on the far side of a relative weight have spoilt a channel.

    Wo="relative" undoes the units of the outputs, but not those of the inputs. `values`, `errors`
    and the `other` weight are samples, and `at_input` tells whether Wi is the relative one.
    """
    if at_input:
        values, errors, other = (M.transpose(0, 2, 1) for M in (values, errors, other))
    if not find_sides_without_scales(other[:, :1, :1], other):
        return []

    def column_norms(M: Array, scales: Array) -> Array:
        row_gains = np.linalg.norm(values * scales, axis=2, keepdims=True) + TINY
        return np.asarray(np.linalg.norm(other[:, :1, :1] * M * scales / row_gains, axis=(0, 1)))

    scales = np.ones(values.shape[2])
    sizes = column_norms(values, scales)
    used = sizes > _DUST * sizes.max()
    for _ in range(_SWEEPS):
        scales[used] /= column_norms(values, scales)[used]
        scales[used] /= scales[used].min()
    shares = used * column_norms(errors, scales) / (column_norms(values, scales) + TINY)
    lost = [Lost(not at_input, int(k), float(shares[k])) for k in np.flatnonzero(shares > _LOST)]
    if not lost or sizes.max() < _UNLIKE * sizes[used].min():
        return []
    weight, side = ("Wi", "outputs") if at_input else ("Wo", "inputs")
    numbers = ", ".join(f"{x:.2g}" for x in scales)
    return [
        f"{_name_channels(lost, source)}, because {weight}='relative' does not undo the units of "
        f"the {side}, which differ widely; multiply the {side} by [{numbers}] first, and divide "
        "those of the result by the same numbers"
    ]


def find_sides_without_scales(left: Array, right: Array) -> list[bool]:
    """Return the sides whose sampled weight treats all channels alike: the user chose no scales."""
    sides = []
    for at_input, W in ((False, left), (True, right)):
        count = W.shape[1]
        if 1 < count == W.shape[2] and np.allclose(W, W[:, :1, :1] * np.eye(count), atol=TINY):
            sides.append(at_input)
    return sides


def check_lost_channels(problem: Problem, reduced: Schur, source: object) -> Iterator[str]:
    """Warn of lost channels. A rough grid finds suspects, and a fine one decides."""
    model, Wi, Wo = problem.model, problem.Wi, problem.Wo
    if model.D.size == 1:
        return
    omega, q = make_rough_grid(problem, reduced)
    if is_relative(Wi, Wo):
        points = frequency.points(omega, model.discrete)
        at_input = isinstance(Wi, Inverse)
        values, other = model.response(points), (Wo if at_input else Wi).response(points)
        errors = values - reduced.response(points)
        values = values + problem.kept.response(points)
        yield from check_relative_units(values, errors, other, at_input, source)
        return
    lost, _ = _find_lost_on_grid(problem, reduced, omega, q)
    if not lost:
        return
    poles = frequency.axis_poles(model, reduced, Wi, Wo)
    edges = frequency.partition(poles, breaks=frequency.breaks(Wi, Wo))
    fine, weights = frequency.nodes(edges[:-1], edges[1:], _NODES, model.discrete)
    inside = (fine >= omega.min()) & (fine <= omega.max())
    lost, sizes = _find_lost_on_grid(problem, reduced, fine[inside], weights[inside])
    if lost:
        yield describe_lost_channels(lost, sizes, source)


def _find_lost_on_grid(
    problem: Problem, reduced: Schur, omega: Array, q: Array
) -> tuple[list[Lost], Array]:
    """Return the lost channels, and the weighted norm of each entry of the model."""
    points = frequency.points(omega, reduced.discrete)
    left, right = problem.Wo.response(points), problem.Wi.response(points)
    values = problem.model.response(points)

    def entry_norms(G: Array) -> Array:
        return np.asarray(np.sqrt(np.tensordot(q, abs(left @ G @ right) ** 2, 1)))

    errors, sizes = entry_norms(values - reduced.response(points)), entry_norms(values)
    if problem.kept.n:  # a channel is not lost while the kept poles carry it
        sizes = np.maximum(sizes, entry_norms(values + problem.kept.response(points)))
    return find_lost_channels(errors, sizes, find_sides_without_scales(left, right)), sizes


def check_bode_match(problem: Problem, reduced: Schur, is_least_peak: bool) -> Iterator[str]:
    """Warn if a relative error is large at some frequency, however small its mean is.

    A method that minimizes the peak reports that error itself, so it warns only of a useless one.
    """
    if not is_relative(problem.Wi, problem.Wo):
        return
    omega, error = norms.find_peak(problem.weighted(problem.model - reduced))
    if is_least_peak:
        if error > USELESS * problem.weighted_peak:
            yield describe_failed_match(error / problem.weighted_peak)
    elif error > _NO_MATCH * problem.weighted_peak:
        place = frequency.unwarp(omega, problem.period if reduced.discrete else 0)
        yield (
            f"the relative error reaches {error / problem.weighted_peak:.0%} at {place:.3g} rad/s, "
            "so the Bode plots do not match there; the H2 error is a mean in which each rad/s "
            "counts alike, so for a Bode match call fwhinfred with the same arguments, or ask for "
            "a higher order"
        )


def describe_failed_match(relative_error: float) -> str:
    return (
        f"the relative error reaches {relative_error:.0%}, so the Bode plots may differ all over "
        "the band; the band holds more resonances and notches than this order can follow, so "
        "narrow it, or ask for a higher order"
    )


def _find_equalizing_scales(sizes: Array) -> tuple[Array, Array]:
    """Find scales that give all rows one norm, and all columns too, by Sinkhorn's method."""
    rows, columns = np.ones(len(sizes)), np.ones(sizes.shape[1])
    sizes = np.maximum(sizes, _DUST * sizes.max())
    for _ in range(_SWEEPS):
        rows = 1 / np.linalg.norm(sizes * columns, axis=1)
        columns = 1 / np.linalg.norm(rows[:, None] * sizes, axis=0)
    return rows / rows.min(), columns / columns.min()
