"""The plot of feedback loops, side by side in frequency and in time."""

from typing import Any

import control as ct

from ..lti.curves import LoopCurves
from .figure import Figure, choose_frequency_axis


def draw_loops(
    plants: list[list[LoopCurves | None]],
    label: str,
    dt: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """Draw for each plant the full loop, if there is one, and then the result under `label`.

    None stands for an unstable loop.
    """
    axis = choose_frequency_axis()
    has_full = len(plants[0]) > 1
    default_title = "Full and reduced loop" if has_full else "Closed loop"
    with Figure(ax, 2, title, default_title, beside=True) as figure:
        if len(figure.axes) != 2:
            raise ValueError("ax must be two Axes: for the sensitivity, and the step response")

        def draw(curves: LoopCurves | None, text: str, look: dict[str, Any]) -> None:
            if curves is None:
                figure.draw_line(0, [], [], label=f"{text}: unstable", **look)
                return
            figure.draw_line(0, curves.omega / axis.unit, curves.sensitivity, label=text, **look)
            drawstyle = "steps-post" if dt else None
            figure.draw_line(1, curves.times, curves.steps, drawstyle=drawstyle, **look)

        for k, loops in enumerate(plants):
            prefix = f"plant {k}, " if len(plants) > 1 else ""
            look = {"color": f"C{k}"}
            if has_full:
                draw(loops[0], f"{prefix}full controller", look if prefix else {"color": "black"})
                look["linestyle"] = "--"
            draw(loops[-1], prefix + label, look | style)
        figure.axes[0].set(xscale="log", xlabel=axis.label, ylabel="Sensitivity")
        figure.axes[1].set(
            yscale="linear", xlabel="Time [s]", ylabel="Response to a reference step"
        )
        figure.axes[1].ticklabel_format(axis="x", scilimits=(-2, 4))
        return figure.finish()
