"""Poles by vector fitting, as starts for the descent.

The method is that of Gustavsen and Semlyen (IEEE Transactions on Power Delivery, 1999), with the
relaxed normalization of Gustavsen (the same journal, 2006). Take a real block-diagonal A with any
stable poles, and let x(s) = (sI - A)^-1 b. For the samples g_j of each channel j, with weights w_j,

    minimize  sum over j and k of  |w_j(s_k) (C_j x(s_k) + D_j - sigma(s_k) g_j(s_k))|^2,
    where     sigma(s) = c x(s) + d  has a mean real part of 1 over the samples.

This is linear in C, D, c and d. The poles of A cancel in g_j = (C_j x + D_j) / sigma, which leaves
the zeros of sigma as its poles. They are the eigenvalues of A - b c / d. Mirrored into the left
half-plane, they give the next A.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array
from ..linalg.triangular import as_real
from ..lti import frequency
from ..optimize.models.bounds import Bounds
from ..optimize.models.data import DataTable
from ..optimize.models.input_normal import InputNormal
from ..optimize.models.settings import SETTINGS
from ..runtime import Run

_SETTLED = 0.01  # change of sigma over the samples, below which the poles have stopped moving
_ALIKE = 0.1  # distance between two poles, over the decay rate, below which they are one
_FEW_PAIRS = 8  # below which the search by itself finds out how many poles are real
_STEPS_AT_HIGH_ORDER = 20  # where each is expensive, and spare poles would wander for ever
_BLOCK = 16  # columns that the QR factorization takes at a time
_FIRST_DAMPING = 0.01  # damping ratio of the first poles


def find_starts(table: DataTable, order: int, bounds: Bounds, run: Run) -> list[InputNormal]:
    """Return the distinct results from the usual choices of first poles, for a model with one
    input.
    """
    low, high = frequency.unwarp(table.inner[[0, -1]], table.discrete)
    results: list[Array] = []
    choices: list[tuple[Any, int]] = [(np.linspace, 0), (np.geomspace, 0), (np.linspace, 1)]
    steps = order  # a higher order needs more of them
    if order > SETTINGS.high_fit_order:
        choices, steps = choices[:2], _STEPS_AT_HIGH_ORDER
    for spaced, fewer_pairs in choices:
        pairs = order // 2 - fewer_pairs
        if fewer_pairs and pairs < _FEW_PAIRS:
            continue
        places = frequency.warp(spaced(low, high, pairs), table.discrete)
        real = -np.geomspace(table.inner[0], table.inner[-1], order - 2 * pairs)
        poles = np.r_[real, places * (1j - _FIRST_DAMPING)]
        with suppress(np.linalg.LinAlgError):
            poles = relocate_poles(table, poles, steps, run)
            if not any(_are_alike(poles, other) for other in results):
                results.append(poles)
    return [_make_input_normal(poles, bounds) for poles in results]


def relocate_poles(table: DataTable, poles: Array, steps: int, run: Run) -> Array:
    """Take up to so many steps. Of each complex pair, `poles` has the upper one only."""
    s = 1j * table.omega
    for _ in range(steps):
        if run.expired:
            break
        A, b, signals = _realize(poles, s)
        sigma = _solve_for_sigma(signals, table)
        zeros = np.linalg.eigvals(A - np.outer(b, sigma[:-1] / sigma[-1]))
        zeros = zeros[zeros.imag >= 0]
        poles = -abs(zeros.real) + 1j * zeros.imag
        if abs(sigma @ signals - 1).max() < _SETTLED:
            break
    return poles


def _realize(poles: Array, s: Array) -> tuple[Array, Array, Array]:
    """Return A, b, and as rows the samples of x and of the constant 1."""
    real = poles[poles.imag == 0].real
    pairs = poles[poles.imag > 0]
    first = len(real) + np.arange(len(pairs))
    second = first + len(pairs)
    A = np.diag(np.r_[real, pairs.real, pairs.real])
    A[first, second] = pairs.imag
    A[second, first] = -pairs.imag
    b = np.r_[np.ones(len(real) + len(pairs)), np.zeros(len(pairs))]

    shifted = s - pairs.real[:, None]
    turn = pairs.imag[:, None]
    inverse = 1 / ((shifted - 1j * turn) * (shifted + 1j * turn))
    rows = 1 / (s - real[:, None]), shifted * inverse, -turn * inverse, np.ones(len(s))
    return A, b, np.vstack(rows)


def _solve_for_sigma(signals: Array, table: DataTable) -> Array:
    """Return c and d as one vector."""
    count, samples = signals.shape
    channels = table.measured.reshape(samples, -1).T
    weights = table.entry_weights.reshape(samples, -1).T

    # In the QR factorization of a channel's equations, the last rows are free of C_j and D_j.
    blocks = []
    for g, w in zip(channels, weights, strict=True):
        columns = as_real(np.vstack([signals * w, signals * (w * g)])).T
        factored = la.lapack.dgeqrt(min(_BLOCK, *columns.shape), columns, overwrite_a=True)[0]
        blocks.append(np.triu(factored[count : 2 * count, count:]))

    size = np.linalg.norm(weights * channels)
    equations = np.vstack([*blocks, size * signals.real.mean(axis=1)])
    if not np.isfinite(equations).all():
        raise np.linalg.LinAlgError("a pole lies on a sample")
    wanted = np.zeros(len(equations))
    wanted[-1] = size
    units = np.linalg.norm(equations, axis=0) + TINY
    solution = la.lstsq(equations / units, wanted, check_finite=False, lapack_driver="gelsy")[0]
    return np.asarray(solution / units)


def _are_alike(poles: Array, others: Array) -> bool:
    """Whether each of the poles has one of the others well within its own half-power width."""
    distances = abs(poles[:, None] - others).min(axis=1)
    return bool(np.all(distances < _ALIKE * abs(poles.real)))


def _make_input_normal(poles: Array, bounds: Bounds) -> InputNormal:
    """Return the input-normal form with these poles, once they are moved into the bounds."""
    sections: list[tuple[float, ...]] = []
    for pole in poles.tolist():
        if pole.imag:
            sections.append(bounds.clip_pair(-2 * pole.real, abs(pole) ** 2))
        else:
            sections.append((bounds.clip_real(pole.real),))
    return InputNormal.from_sections(sections)
