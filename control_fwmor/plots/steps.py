"""The plot of the step responses of a model and of its reductions."""

from typing import Any

import control as ct
import numpy as np

from ..lti.curves import StepCurves
from .figure import Figure


def draw_steps(
    curves: StepCurves,
    labels: list[str],
    dt: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """Draw each output on its own axes, with a line for a step at each input.

    The first of the curves is that of the full model, and the others have the `labels`.
    """
    times, responses, by_decades = curves
    _, outputs, inputs = responses[0].shape
    with Figure(ax, outputs, title, "Step responses") as figure:
        for i, axes in enumerate(figure.axes):
            name = f"Output {i}" if len(figure.axes) > 1 else "Response to a unit step"
            axes.set(xscale="log" if by_decades else "linear", yscale="linear", ylabel=name)
        for k, (label, values) in enumerate(zip(["full model", *labels], responses, strict=True)):
            look = {"color": f"C{k - 1}", "linestyle": "--", **style} if k else {"color": "black"}
            for i, j in np.ndindex(outputs, inputs):
                text = label if i == j == 0 else None
                figure.draw_line(i, times * (dt or 1), values[:, i, j], label=text, **look)
        figure.axes[-1].set(xlabel="Time [s]")
        return figure.finish()
