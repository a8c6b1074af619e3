"""The report that comes with a reduced model."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .drawing import Figure
from .linalg.base import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReductionInfo:
    """What `full_output=True` adds to a reduced model. Fields that do not apply are None.

    Attributes
    ----------
    method : str
    order : int
    error, relative_error : float
        The weighted H2 error, and its ratio to the weighted H2 norm of the model's stable part.
    stable : bool
        Whether the result is stable, apart from the poles counted in `kept`.
    kept : int
        The number of unstable poles and integrators that were kept exactly.
    dropped : int
        The number of such poles that were left out, because the response does not show them.
    converged : bool
    iterations : int
    history : tuple of float
        For each step, the stopping criterion; for the refinement, the weighted H2 error.
    active_bounds : tuple of str
        Holds "margin" or "speed" if that bound holds back a pole of the refined model, and
        "gain" if `max_gain` changed the result.
    estimated : bool
        Whether `error` and `hsv` come from the small stand-in of a sparse model.
    hsv : ndarray
        Weighted Hankel singular values of the stable part.
    V, W : ndarray
        For a projection, the bases with rsys = (W'AV, W'B, CV, D) and W'EV = I.
    closed_loop_stable : bool
    margin_before, margin_after : float
        From `conred`: `ncfmargin` with the full and with the reduced controller.
    closed_loop_error : float
        From `conred`: the H2 norm of the change in the sensitivity function.
    """

    method: str
    order: int
    error: float
    relative_error: float
    stable: bool
    kept: int
    converged: bool
    iterations: int
    history: tuple[float, ...]
    active_bounds: tuple[str, ...]
    estimated: bool
    hsv: Array | None
    V: Array | None
    W: Array | None
    dropped: int = 0
    closed_loop_stable: bool | None = None
    margin_before: float | None = None
    margin_after: float | None = None
    closed_loop_error: float | None = None
    _measure: str = field(default="")

    def __repr__(self) -> str:
        error = f"{self.error:.5g} (relative {self.relative_error:.3g})"
        rows = {
            "weighted H2 error": error + (", an estimate" if self.estimated else ""),
            "stable": _word(self.stable)
            + (f", but for {self.kept} kept poles" if self.kept else ""),
            "dropped": f"{self.dropped} hidden poles" * bool(self.dropped),
            "converged": _word(self.converged)
            + f" ({self.iterations} steps)" * bool(self.iterations),
            "active bounds": ", ".join(self.active_bounds),
        }
        if self.closed_loop_stable is not None:
            rows["closed loop stable"] = _word(self.closed_loop_stable)
            rows["margin"] = f"{self.margin_before:.4g} before, {self.margin_after:.4g} after"
            rows["closed-loop error"] = f"{self.closed_loop_error:.5g}"
        lines = [f"  {label:<19}{text}" for label, text in rows.items() if text]
        return "\n".join([f"{self.method}, order {self.order}", *lines])

    def plot(
        self, *, ax: Any = None, label: str | None = None, title: str | None = None, **style: Any
    ) -> ct.ControlPlot:
        """Plot `history` against the step. Other keywords go to matplotlib."""
        if not self.history:
            raise ValueError(
                f"this {self.method} result took no steps, so it has no history to plot; "
                "plot the info of an iterative method below the model's minimal order"
            )
        with Figure(ax, 1, title, "Convergence") as figure:
            remark = "" if self.stable else " (unstable)"
            label = label or f"{self.method}, order {self.order}{remark}"
            steps = np.arange(1, len(self.history) + 1)
            figure.line(0, steps, self.history, **{"marker": ".", "label": label, **style})
            figure.axes[0].set(xlabel="Step", ylabel=self._measure[:1].upper() + self._measure[1:])
            return figure.finish(counted=True)


def _word(truth: bool) -> str:
    return "yes" if truth else "NO"
