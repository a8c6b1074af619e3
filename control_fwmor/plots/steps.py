"""The plot of the step responses of a model and of its reductions."""

from typing import Any

import control as ct
import numpy as np

from ..lti.curves import StepCurves
from .figure import Figure

_MOST_CHANNELS = 6


def draw_steps(
    curves: StepCurves,
    labels: list[str],
    dt: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """Draw each channel on its own axes, or if there are many, each output.

    The first of the curves is that of the full model, and the others have the `labels`.
    """
    times, responses, by_decades = curves
    _, outputs, inputs = responses[0].shape
    apart = inputs if ax is None and outputs * inputs <= _MOST_CHANNELS else 1
    with Figure(ax, outputs * apart, title, "Step responses") as figure:
        for row, axes in enumerate(figure.axes):
            name = f"u[{row % apart}] to y[{row // apart}]" if apart > 1 else f"Output {row}"
            name = name if len(figure.axes) > 1 else "Response to a unit step"
            axes.set(xscale="log" if by_decades else "linear", yscale="linear", ylabel=name)
        for k, (label, values) in enumerate(zip(["full model", *labels], responses, strict=True)):
            look = {"color": f"C{k - 1}", "linestyle": "--", **style} if k else {"color": "black"}
            for i, j in np.ndindex(outputs, inputs):
                text = label if i == j == 0 else None
                row = i * apart + j % apart
                figure.draw_line(row, times * (dt or 1), values[:, i, j], label=text, **look)
        figure.axes[-1].set(xlabel="Time [s]")
        return figure.finish()
