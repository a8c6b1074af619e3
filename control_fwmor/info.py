"""The report that comes with a reduced model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .linalg.base import Array
from .lti.curves import sample_loops, sample_steps
from .lti.schur import Schur
from .plots.figure import Figure
from .plots.loops import draw_loops
from .plots.orders import draw_loops_by_order
from .plots.steps import draw_steps

_PAIRS = {
    "closed-loop norm": "norm",
    "coprime margin": "margin",
    "peak sensitivity": "sensitivity",
    "steady-state error": "steady_state_error",
    "gain margin factor": "gain_margin",
    "phase margin, deg": "phase_margin",
}


class ShownLoop(NamedTuple):
    """What `plot_loop` draws of one plant."""

    # With the full controller if there is one, and with the result. None is an unstable loop.
    sensitivities: tuple[Schur | None, ...]
    dt: float


class ShownSteps(NamedTuple):
    """What `plot` draws after a reduction with the weight "step"."""

    full: Schur
    reduced: Schur
    kept: Schur  # the poles that both have besides
    dt: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReductionInfo:
    """What `full_output=True` adds to a reduced model. Fields that do not apply are None.

    Attributes
    ----------
    method : str
    order : int
    error, relative_error : float
        The weighted H2 error, and its ratio to the weighted H2 norm of the model. Kept poles, such
        as integrators and rigid modes, count in that norm only where they make it much smaller, or
        where a weight is "relative". From `fwhinfred` they are peaks, and from `fitfrd` RMS values.
        With `magnitude`, `error` is in decibels, and `relative_error` is that ratio less 1. From
        `ncfmr`, both are the peak error of the coprime factors, whose norm is 1. Where tuning has
        moved an unstable pole, the weighted error is infinite, and `error` has `closed_loop_error`
        in its place.
    stable : bool
        Whether the result is stable, apart from the poles counted in `kept`.
    kept : int
        The number of unstable poles and integrators that were kept exactly.
    dropped : int
        The number of such poles that were left out, because the response does not show them.
    converged : bool
        For a controller, it is False too if the loop is unstable.
    iterations : int
    history : tuple of float
        For each step, the stopping criterion; for the refinement, the weighted H2 error.
    active_bounds : tuple of str
        Holds "margin" or "speed" if that bound holds back a pole of the refined model, and
        "gain" or "passive" if `max_gain` or `passive` changed the result.
    estimated : bool
        Whether `error`, `hsv` and the figures of a loop come from the small surrogate of a sparse
        model, weight or plant.
    hsv : ndarray
        Weighted Hankel singular values of the stable part.
    V, W : ndarray
        For a projection, the bases with rsys = (W'AV, W'B, CV, D) and W'EV = I.
    closed_loop_stable : bool
    closed_loop_error : float
        For a controller: the H2 norm of the change in the sensitivity function S.
    step_change : float
        For a controller: the most that an output differs from that of the full loop, at any time
        after a step in any reference, as a share of the step.
    output_scales : ndarray
        The size of each output that counts as 1 in `step_change`, and in the `error` of a tuned
        controller. They are in the order of the inputs of K, and all are 1 unless the loop shows
        that the outputs are in unlike units.
    norm_before, norm_after : float
        From `lftred`: the closed-loop norm with the full and with the reduced controller. From
        `lftsyn`, this and all other figures "before" are None.
    margin_before, margin_after : float
        `ncfmargin` of the two loops.
    sensitivity_before, sensitivity_after : float
        The peak gain of S.
    steady_state_error_before, steady_state_error_after : float
        The gain of S at zero frequency: the worst error that a unit step leaves.
    gain_margin_before, gain_margin_after, phase_margin_before, phase_margin_after : float
        For a stable loop with one input and one output, as a factor and in degrees. The loop turns
        unstable if its gain is multiplied by that factor, so one below 1 means a fall of the gain.
    gains : dict of ndarray
        For a PI or a PID controller: "kp", "ki", "kd" and "tf", each with one value per channel.
        A PI controller has zeros for the last two.
    plants : tuple of ReductionInfo
        For a controller: the report on each plant by itself. Each figure of the loop that is
        described above is the worst of these.
    worst_plant : int
        The index of the plant with the largest `norm_after`, or from `conred` the largest
        `step_change`.
    """

    method: str
    order: int
    error: float | None = None
    relative_error: float | None = None
    stable: bool
    kept: int = 0
    dropped: int = 0
    converged: bool
    iterations: int = 0
    history: tuple[float, ...] = ()
    active_bounds: tuple[str, ...] = ()
    estimated: bool = False
    hsv: Array | None = None
    V: Array | None = None
    W: Array | None = None
    closed_loop_stable: bool | None = None
    closed_loop_error: float | None = None
    step_change: float | None = None
    output_scales: Array | None = None
    norm_before: float | None = None
    norm_after: float | None = None
    margin_before: float | None = None
    margin_after: float | None = None
    sensitivity_before: float | None = None
    sensitivity_after: float | None = None
    steady_state_error_before: float | None = None
    steady_state_error_after: float | None = None
    gain_margin_before: float | None = None
    gain_margin_after: float | None = None
    phase_margin_before: float | None = None
    phase_margin_after: float | None = None
    gains: dict[str, Array] | None = None
    plants: tuple["ReductionInfo", ...] | None = None
    worst_plant: int | None = None
    _error: str = "weighted H2 error"  # what `error` is
    _measure: str = ""
    _steps: ShownSteps | None = None
    _loops: tuple[ShownLoop, ...] = ()  # one for each plant

    def __repr__(self) -> str:
        rows = self._describe_model()
        if self.closed_loop_stable is not None:
            rows |= self._describe_loop()
        lines = [f"  {label:<18} {text}" for label, text in rows.items()]
        return "\n".join([f"{self.method}, {self._size}", *lines])

    @property
    def _size(self) -> str:
        if self.gains is None:
            return f"order {self.order}"
        return "PID" if self.gains["tf"].any() else "PI"

    def _describe_model(self) -> dict[str, str]:
        rows = {}
        if self.error is not None:
            rows[self._error] = f"{self.error:.5g} (relative {self.relative_error:.3g})"
            if self.estimated:
                rows[self._error] += ", an estimate"
        for key, values in (self.gains or {}).items():
            if key in ("kp", "ki") or self._size == "PID":
                rows[key] = ", ".join(f"{value:.6g}" for value in values)
        rows["stable"] = _word(self.stable)
        if self.gains:
            rows["stable"] += ", but for its integral action"
        elif self.kept:
            rows["stable"] += f", but for {self.kept} kept pole{'s' if self.kept > 1 else ''}"
        if self.dropped:
            rows["dropped"] = f"{self.dropped} hidden poles"
        rows["converged"] = _word(self.converged)
        if self.iterations:
            rows["converged"] += f" ({self.iterations} steps)"
        if self.active_bounds:
            rows["active bounds"] = ", ".join(self.active_bounds)
            if self.closed_loop_stable is None and {"gain", "margin"} & set(self.active_bounds):
                rows["active bounds"] += " (look at error_plot outside the band or the data)"
        return rows

    def _describe_loop(self) -> dict[str, str]:
        rows = {"closed loop stable": _word(bool(self.closed_loop_stable))}
        if not self.closed_loop_stable:
            rows["closed loop stable"] += self._name_plant("closed_loop_stable")
        if self.estimated:
            rows["closed loop stable"] += ", by estimates"
        for label, key in _PAIRS.items():
            before, after = getattr(self, f"{key}_before"), getattr(self, f"{key}_after")
            shown = "none" if after is None else f"{after:.4g}"
            if before is not None:
                rows[label] = f"{before:.4g} before, {shown} after"
            elif after is not None:
                rows[label] = shown
            if after is not None:
                rows[label] += self._name_plant(f"{key}_after")
        if self.step_change is not None:
            rows["closed-loop error"] = f"{self.closed_loop_error:.5g}"
            rows["closed-loop error"] += self._name_plant("closed_loop_error")
            rows["step response"] = f"changes by up to {self.step_change:.2g} of the step"
            rows["step response"] += self._name_plant("step_change")
        return rows

    def _name_plant(self, field: str) -> str:
        if self.plants is None or len(self.plants) == 1:
            return ""
        return f" (plant {find_worst(self.plants, field)})"

    def plot_loop(
        self, *, ax: Any = None, title: str | None = None, **style: Any
    ) -> ct.ControlPlot:
        """Plot the sensitivity and the step response, with the full and the reduced controller.

        Several plants each get a colour. `ax` is two Axes. Other keywords go to matplotlib, for
        the loops with the result.
        """
        if not self._loops:
            raise ValueError(
                "this result has no loop to plot; use the info of conred, lftred or lftsyn"
            )
        dt = self._loops[0].dt
        label = style.pop("label", self._size)
        curves = sample_loops([one.sensitivities for one in self._loops], dt)
        return draw_loops(curves, label, dt, ax, title, style)

    def plot(
        self, *, ax: Any = None, label: str | None = None, title: str | None = None, **style: Any
    ) -> ct.ControlPlot:
        """Plot `history` against the step, or with the weight "step" the two step responses.

        Other keywords go to matplotlib.
        """
        if self._steps:
            full, reduced, kept, dt = self._steps
            curves = sample_steps([full, reduced], kept)
            return draw_steps(curves, [label or self._size], dt, ax, title, style)
        if not self.history:
            raise ValueError(
                f"this {self.method} result took no steps, so it has no history to plot; "
                "plot the info of an iterative method below the model's minimal order, and give "
                "it enough maxtime"
            )
        with Figure(ax, 1, title, "Convergence") as figure:
            remark = "" if self.stable else " (unstable)"
            label = label or f"{self.method}, order {self.order}{remark}"
            steps = np.arange(1, len(self.history) + 1)
            figure.draw_line(0, steps, self.history, **{"marker": ".", "label": label, **style})
            figure.axes[0].set(xlabel="Step", ylabel=self._measure[:1].upper() + self._measure[1:])
            return figure.finish(counted=True)


class ReductionInfos(list[ReductionInfo]):
    """The reports of several controllers, or of several models with the weight "step"."""

    def plot(self, *, ax: Any = None, title: str | None = None, **style: Any) -> ct.ControlPlot:
        """Plot the closed-loop norm against the order, or for `conred` the `step_change`.

        For models, plot the step responses.
        """
        if steps := {info._size: info._steps for info in self if info._steps}:
            full, _, kept, dt = next(iter(steps.values()))
            curves = sample_steps([full, *(one.reduced for one in steps.values())], kept)
            return draw_steps(curves, list(steps), dt, ax, title, style)
        is_norm = self[0].norm_after is not None
        what = "Closed-loop norm" if is_norm else "Change of the step response"
        figures = [info.norm_after if is_norm else info.step_change for info in self]
        values = np.array([np.inf if figure is None else figure for figure in figures])
        orders = np.array([info.order for info in self])
        return draw_loops_by_order(orders, values, what, self[0].norm_before, ax, title, style)


def find_worst(plants: Sequence[ReductionInfo], field: str) -> int | None:
    """Return the index of the plant with the worst value in a field, or None if none has one."""
    values = {k: getattr(one, field) for k, one in enumerate(plants)}
    known = {k: value for k, value in values.items() if value is not None}
    if not all(np.isscalar(value) for value in known.values()):
        return min(known)
    if field.startswith("gain_margin"):  # a factor, which may be below 1
        return min(known, key=lambda k: abs(np.log(known[k])), default=None)
    if "margin" in field or field == "closed_loop_stable":
        return min(known, key=known.__getitem__, default=None)
    return max(known, key=known.__getitem__, default=None)


def _word(truth: bool) -> str:
    return "yes" if truth else "NO"
