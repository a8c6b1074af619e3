"""Seeded random controllers, which lead to minima that no reduction of a full controller is near.

They also leave the saddle points of a plant with a symmetry, where the descent from a start with
that symmetry would stay.
"""

import numpy as np

from ...linalg.base import TINY, Array
from ...lti import frequency
from ...lti.schur import factor
from ...lti.system import System
from .reference import Reference

_LOOP_GAINS = (-1.0, 1.0)  # range of the logarithm to base 10 of the loop gain of a start
_SWEEPS = 3  # of the scaling of rows and columns


class RandomControllers:
    def __init__(self, reference: Reference, seed: int) -> None:
        self._plant = factor(reference.plant)
        sizes = abs(reference.poles)
        highest = max(reference.bandwidth, float(np.median(sizes)))
        self._range = np.log([min(float(np.quantile(sizes, 0.2)), highest / 10), highest])
        self._rng = np.random.default_rng(seed)

    def draw(self, order: int) -> System:
        """Return a controller whose loop gain is near 1 at a random frequency."""
        rng, plant = self._rng, self._plant
        omega = np.exp(rng.uniform(self._range[0], self._range[1], 1))
        rows, columns = _equilibrate(abs(frequency.on_axis(plant)(omega)[0]))
        gain = 10 ** rng.uniform(*_LOOP_GAINS) / np.sqrt(max(plant.D.shape))
        rates = omega * np.exp(rng.standard_normal(order))
        turn = rng.standard_normal((order, order)) * np.sqrt(np.outer(rates, rates) / 2)
        A = turn - turn.T - np.diag(rates)
        B = rates[:, None] * rng.standard_normal((order, plant.p)) / rows
        C = gain * rng.standard_normal((plant.m, order)) / columns[:, None]
        D = gain * rng.standard_normal((plant.m, plant.p)) / np.outer(columns, rows)
        if plant.discrete:  # the same poles on the common axis
            inverse = np.linalg.inv(np.eye(order) - A)
            A, B = inverse @ (np.eye(order) + A), 2 * inverse @ B
        return System(A, B, C, D, plant.discrete)

    def shake(self, K: System) -> System:
        """Return K with its gains changed by about half, and with a little of a random one."""
        noise = self.draw(K.n)

        def change(M: Array, other: Array) -> Array:
            return np.asarray(M * (1 + 0.5 * self._rng.standard_normal(M.shape)) + 0.1 * other)

        B, C = change(K.B, 0 * K.B), change(K.C, 0 * K.C)
        return System(K.A, B, C, change(K.D, noise.D), K.discrete)


def _equilibrate(gains: Array) -> tuple[Array, Array]:
    """Return scales under which each row and each column has a largest entry near 1."""
    rows, columns = np.ones(len(gains)), np.ones(gains.shape[1])
    for _ in range(_SWEEPS):
        scaled = gains / np.outer(rows, columns)
        by_row, by_column = scaled.max(axis=1), scaled.max(axis=0)
        rows = rows * np.sqrt(np.where(by_row > TINY, by_row, 1))
        columns = columns * np.sqrt(np.where(by_column > TINY, by_column, 1))
    return rows, columns
