"""The Levenberg-Marquardt method within a box. A subclass says what is minimized, and over what.

Around the present point, a step x is predicted to remove the share 2 g'x - x'H x of the squared
error, where H is positive semidefinite and g is minus the gradient of log(error). The step solves

    (H + damping I) x = g,

with each coordinate that would leave its bounds held on them. A step that lowers the error is
taken, and the damping then follows the ratio of the actual to the predicted reduction (Nielsen,
"Damping parameter in Marquardt's method", 1999). Otherwise the damping grows.
"""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array, largest
from ..runtime import Run

_FIRST_DAMPING = 1e-2  # a start is rough, so its first steps are cautious
_LEAST_DAMPING = 1e-12  # keeps the normal equations definite
_TOO_SHORT = 30  # divides the damping of a step that is predicted to gain too little
_TOO_LONG = 4  # multiplies the damping of a step that leaves the trusted region
_LEAST_FACTOR = 0.2  # by which a good step multiplies the damping, in Nielsen's rule
_CONVERGED = 1e-4  # share of the squared error that a last step may still predict
_AS_PREDICTED = 0.1  # share by which a gain may differ from its prediction, near a minimum
_FASTEST = 0.05  # least ratio of the gains of two steps in a row that is counted on
_TRIALS = 40  # dampings that one step tries; if all fail, only rounding errors are left to gain
_AT_BOUND = 1e-9  # distance at which a coordinate has reached its bound


class Box(Protocol):
    """Bounds on a step from the present point, in units in which a step of 1 is a large one."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...


class QuadraticModel(NamedTuple):
    """A step x removes the share 2 g'x - x'H x of the squared error."""

    H: Array
    g: Array


_Coordinates = TypeVar("_Coordinates", bound=Box)


class Marquardt(ABC, Generic[_Coordinates]):
    """One start on its way down to a local minimum."""

    longest_step = 3.0  # in any one coordinate
    converges_steadily = False  # whether the gains of its last steps fall by a constant factor

    def __init__(self) -> None:
        self._damping = _FIRST_DAMPING
        self.history: list[float] = []  # the error after each step
        self._gained = TINY  # the share of the squared error that the last step removed
        # The share that the next step is expected to remove. It is 0 once no step helps.
        self.remaining = np.inf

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
    def linearize(self) -> tuple[_Coordinates, QuadraticModel]:
        """Return local coordinates around the present point, and the model of the error in them."""

    @abstractmethod
    def _try_step(self, coords: _Coordinates, step: Array) -> float:
        """Move if the step lowers the error, and return the share of its square that is gone."""

    def _add_damping(self, coords: _Coordinates, H: Array, damping: float) -> Array:
        """Return H with more damping in any direction where even a short step is risky."""
        return H

    def _solve_step(self, coords: _Coordinates, H: Array, g: Array, damping: float) -> Array | None:
        """Solve the damped normal equations within the bounds. None means that they failed."""
        return _solve_in_box(H, g, damping, coords)

    @property
    def score(self) -> float:
        """The logarithm of what is minimized. It is infinite at a point that is not feasible."""
        return math.log(self.error + TINY)

    @property
    def violation(self) -> float:
        """How far the point is from feasible. It ranks points whose scores are equal."""
        return 0.0

    @property
    def errors(self) -> tuple[float, ...]:
        """The history, ending in the present error."""
        return (*self.history[:-1], self.error)

    def has_converged(self, run: Run) -> bool:
        return self.remaining <= _CONVERGED and not run.expired

    def advance(self, steps: int, tol: float, run: Run) -> Self:
        """Take up to `steps` steps, while they predict more than `tol` of the squared error."""
        for _ in range(steps):
            if self.finished:
                self.remaining = 0.0
            if self.remaining <= tol or run.expired:
                break
            self._take_step(tol)
            run.step(f"order {self.order}, error {self.error:.4g}")
        return self

    def _take_step(self, tol: float) -> None:
        coords, (H, g) = self.linearize()
        growth = 2.0
        may_lower_damping = True  # until a step has proved too long
        is_first_short = True
        for _ in range(_TRIALS):
            damped = self._add_damping(coords, H, self._damping)
            step = self._solve_step(coords, damped, g, self._damping)
            if step is None or largest(step) > self.longest_step:
                self._damping *= _TOO_LONG
                may_lower_damping = False
                continue

            predicted_reduction = float(2 * g @ step - step @ H @ step)
            if predicted_reduction <= tol and may_lower_damping and self._damping > _LEAST_DAMPING:
                if is_first_short and self._is_stationary(coords, H, g, tol):
                    self._damping = _LEAST_DAMPING
                    self.remaining = max(predicted_reduction, 0.0)
                    return
                is_first_short = False
                self._damping /= _TOO_SHORT
                continue
            if 0 <= predicted_reduction <= tol:
                self.remaining = predicted_reduction
                return

            actual_reduction = self._try_step(coords, step) if predicted_reduction > 0 else 0.0
            if actual_reduction > 0:
                ratio = actual_reduction / predicted_reduction
                factor = max(_LEAST_FACTOR, 1 - (2 * ratio - 1) ** 3)
                self._damping = max(self._damping * factor, _LEAST_DAMPING)
                is_trusted = may_lower_damping and abs(ratio - 1) < _AS_PREDICTED
                self._foresee(max(predicted_reduction, actual_reduction), is_trusted)
                self.history.append(self.error)
                return
            self._damping *= growth
            growth *= 2
            may_lower_damping = False
        self.remaining = 0.0

    def _foresee(self, gained: float, is_trusted: bool) -> None:
        """Estimate what the next step would gain, which can spare the work of finding out."""
        pace = gained / self._gained if self.converges_steadily and is_trusted else 1.0
        self.remaining = gained * min(max(pace, _FASTEST), 1.0)
        self._gained = gained

    def _is_stationary(self, coords: _Coordinates, H: Array, g: Array, tol: float) -> bool:
        """Whether even a step without damping would gain too little."""
        step = self._solve_step(coords, H, g, _LEAST_DAMPING)
        return step is not None and bool(0 <= 2 * g @ step - step @ H @ step <= tol)


def _solve_in_box(H: Array, g: Array, damping: float, box: Box) -> Array | None:
    """Solve the damped normal equations, holding at its bound each coordinate that passes it.

    Returns None if rounding errors have made the equations indefinite.
    """
    M = H.copy()
    M.flat[:: len(M) + 1] += damping + 1e-15 * H.diagonal()
    step = np.zeros(len(g))
    free = ~(((box.lower > -_AT_BOUND) & (g < 0)) | ((box.upper < _AT_BOUND) & (g > 0)))
    while free.any():
        if free.all():
            _, step, failed = la.lapack.dposv(M.T, g)  # which has the order that LAPACK wants
        else:
            rows = M[free]
            rhs = g[free] - rows[:, ~free] @ step[~free]
            _, step[free], failed = la.lapack.dposv(rows[:, free], rhs)
        if failed or not np.isfinite(step).all():
            return None
        outside = (step < box.lower) | (step > box.upper)
        if not outside.any():
            break
        step = step.clip(box.lower, box.upper)
        free = free & ~outside
    return step
