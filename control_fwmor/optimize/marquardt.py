"""Levenberg-Marquardt steps within a box. A subclass says what is minimized, and over what."""

from abc import ABC, abstractmethod
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
import scipy.linalg as la

from ..linalg.base import Array, largest
from ..runtime import Run

_FIRST_DAMPING = 1e-2  # a start is rough, so its first steps are cautious
_LEAST_DAMPING = 1e-12  # keeps the normal equations definite
_BOLDER, _SHORTER = 30, 4  # divides the damping of a timid step; multiplies that of a long one
_FASTEST_RELIEF = 0.2  # least factor on the damping after a good step, in Nielsen's rule
_CONVERGED = 1e-4  # share of the squared error that a last step may still promise
_TRIALS = 40  # of one step, which span all useful dampings
_AT_BOUND = 1e-9  # distance, in the chart's units, at which a coordinate has reached its bound


class Box(Protocol):
    """Coordinates around the present model, in which a step of 1 is a large one."""

    lower: Array
    upper: Array


_Chart = TypeVar("_Chart", bound=Box)


class Marquardt(ABC, Generic[_Chart]):
    longest = 3.0  # step, in the chart's units

    def __init__(self) -> None:
        self._damping = _FIRST_DAMPING
        self.history: list[float] = []
        self.remaining = np.inf  # share of the squared error that the last step promised

    @property
    @abstractmethod
    def error(self) -> float: ...

    @property
    @abstractmethod
    def order(self) -> int: ...

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether there is nothing left to gain."""

    @abstractmethod
    def _linearized(self) -> tuple[_Chart, Array, Array]:
        """A chart, H and g: a step x removes the share 2 g'x - x'Hx of the squared error."""

    @abstractmethod
    def _try(self, chart: _Chart, step: Array) -> float:
        """Move if the step lowers the error, and return the share of its square that is gone."""

    def _stiffened(self, chart: _Chart, H: Array, damping: float) -> Array:
        """H with more damping in directions where the chart's units understate a step."""
        return H

    @property
    def errors(self) -> tuple[float, ...]:
        """The history, ending in the present error."""
        return (*self.history[:-1], self.error)

    def converged(self, run: Run) -> bool:
        return self.remaining <= _CONVERGED and not run.expired

    def advance(self, steps: int, tol: float, run: Run) -> Self:
        """Take up to `steps` steps, while they promise more than `tol` of the squared error."""
        for _ in range(steps):
            if self.finished:
                self.remaining = 0.0
            if self.remaining <= tol or run.expired:
                break
            self._step(tol)
            run.step(f"order {self.order}, error {self.error:.4g}")
        return self

    def _step(self, tol: float) -> None:
        chart, H, g = self._linearized()
        growth, bolder = 2.0, True
        for _ in range(_TRIALS):
            step = _bounded_step(self._stiffened(chart, H, self._damping), g, self._damping, chart)
            if step is None or largest(step) > self.longest:
                self._damping, bolder = _SHORTER * self._damping, False
                continue
            promised = float(2 * g @ step - step @ H @ step)
            if promised <= tol and bolder and self._damping > _LEAST_DAMPING:
                self._damping /= _BOLDER
                continue
            if 0 <= promised <= tol:
                self.remaining = promised
                return
            gained = self._try(chart, step) if promised > 0 else 0.0
            if gained > 0:
                relief = max(_FASTEST_RELIEF, 1 - (2 * (gained / promised) - 1) ** 3)
                self._damping = max(self._damping * relief, _LEAST_DAMPING)
                self.remaining = max(promised, gained)
                self.history.append(self.error)
                return
            self._damping, growth, bolder = self._damping * growth, 2 * growth, False
        self.remaining = 0.0


def _bounded_step(H: Array, g: Array, damping: float, chart: Box) -> Array | None:
    """Solve the damped normal equations, holding at its bound each coordinate that passes it."""
    M = H + np.diag(damping + 1e-15 * H.diagonal())
    step = np.zeros(len(g))
    free = ~(((chart.lower > -_AT_BOUND) & (g < 0)) | ((chart.upper < _AT_BOUND) & (g > 0)))
    while free.any():
        if free.all():
            _, step, failed = la.lapack.dposv(M, g)
        else:
            rows = M[free]
            rhs = g[free] - rows[:, ~free] @ step[~free]
            _, step[free], failed = la.lapack.dposv(rows[:, free], rhs)
        if failed or not np.isfinite(step).all():
            return None
        outside = (step < chart.lower) | (step > chart.upper)
        if not outside.any():
            break
        step, free = step.clip(chart.lower, chart.upper), free & ~outside
    return step
