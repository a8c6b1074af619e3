"""The last cutting planes, which take a fit from within a tolerance to strictly passive.

Planes that touch the passive set only approach it. So these lie a small margin inside it, and the
Hamiltonian test says where more are needed. The margin fades towards an end of the axis where the
response is fixed, as nothing could provide it there.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array
from ..nearest_point import find_nearest_point
from .constraints import Constraints, Planes
from .fit import Fit

_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3)  # as shares of the peak gain; each is tried in turn
_ROUNDS = 15  # of planes, for each margin
_LIKE_THE_ERROR = 0.01  # share of the coefficients whose change costs as much as the whole error


def certify(fit: Fit, limits: Sequence[Constraints], pins: Array) -> Array:
    """Return coefficients near those of `fit` that pass all tests, or else its own."""
    form, start = fit.form, fit.coefficients
    watched = {one: one.find_violations(form.A, form.B, start) for one in limits}
    if not any(len(omega) for omega in watched.values()) or len(pins) == start.size:
        return start
    for one in limits:
        chosen = one.choose_frequencies(fit.grid.samples.s.imag, form.poles)
        watched[one] = np.union1d(watched[one], chosen)

    moves = _list_moves(fit, pins)
    normals = np.zeros((0, len(moves)))
    rooms = shapes = np.zeros(0)
    coefficients = start
    for margin in np.repeat(_MARGINS, _ROUNDS):
        found = _find_planes(fit, coefficients, watched)
        if not found:
            return coefficients
        for planes in found:
            slopes = planes.differentiate_in_coefficients(form)
            normals = np.vstack([normals, np.tensordot(slopes, moves, ((1, 2), (1, 2)))])
            rooms = np.r_[rooms, planes.measure_room(slopes, start)]
            shapes = np.r_[shapes, planes.condition.shape_margin(form.A, form.B, planes)]
        nearest = find_nearest_point(normals, rooms - margin * shapes)
        nearest = nearest or find_nearest_point(normals, rooms)
        if nearest is None:
            break
        coefficients = start + np.tensordot(nearest[0], moves, 1)
    return start


def _find_planes(fit: Fit, coefficients: Array, watched: dict[Constraints, Array]) -> list[Planes]:
    """Look at the `watched` frequencies first. Any that the costlier test finds are added."""
    A, B = fit.form.A, fit.form.B

    def inspect() -> list[Planes]:
        seen = (
            one.inspect(fit.form, coefficients, one.watch(fit.form, omega), "final")
            for one, omega in watched.items()
        )
        return [one.planes for one in seen if one.planes and one.excess]

    if found := inspect():
        return found
    for one, omega in watched.items():
        watched[one] = np.union1d(omega, one.find_violations(A, B, coefficients))
    return inspect()


def _list_moves(fit: Fit, pins: Array) -> Array:
    """Return changes of the coefficients that keep the pins, and are orthonormal in their cost.

    The weighted norm alone would allow huge changes where the weights do not look, and each of
    those would break passivity anew.
    """
    free = la.null_space(pins).T if len(pins) else np.eye(fit.coefficients.size)
    moves = fit.from_orthonormal(free)
    price = fit.error / (_LIKE_THE_ERROR * la.norm(fit.coefficients) + TINY)
    stacked = np.hstack([free, price * moves.reshape(len(moves), -1)])
    root = np.linalg.qr(stacked.T, mode="r")
    return np.tensordot(la.solve_triangular(root, np.eye(len(root))).T, moves, 1)
