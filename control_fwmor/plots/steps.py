"""The plot of the step responses of a model and of its reductions."""

from typing import Any

import control as ct
import numpy as np

from ..lti.step import StepResponse
from .figure import Figure

_SHOWS = 0.005  # share of its whole change from which a response has left one of its ends
_LONG = 300  # ratio of the last such time to the first, from which time is shown by decades


def draw_steps(
    full: StepResponse,
    reduced: dict[str, StepResponse],
    dt: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """Draw each output on its own axes, with a line for a step at each input."""
    _, outputs, inputs = full.values.shape
    change = np.ptp(full.values, axis=0)
    has_left, is_away = (
        (abs(full.values - full.values[end]) > _SHOWS * change).any(axis=(1, 2)) for end in (0, -1)
    )
    moving = full.times[has_left & is_away] if (has_left & is_away).any() else np.ones(1)
    # An oscillation lasts far longer than it takes to rise too, but is read on a linear axis.
    is_monotone = np.all(abs(np.diff(full.values, axis=0)).sum(axis=0) <= 3 * change)
    by_decades = is_monotone and moving[-1] > _LONG * moving[0]
    shown = moving[0] / 3 if by_decades else 0, moving[-1] * (3 if by_decades else 1.3)

    with Figure(ax, outputs, title, "Step responses") as figure:
        for k, (label, response) in enumerate({"full model": full, **reduced}.items()):
            look = {"color": f"C{k - 1}", "linestyle": "--", **style} if k else {"color": "black"}
            inside = response.times[(response.times > shown[0]) & (response.times < shown[1])]
            times = np.r_[shown[0], inside, shown[1]]
            values = response.at(times)
            for i, j in np.ndindex(outputs, inputs):
                text = label if i == j == 0 else None
                figure.draw_line(i, times * (dt or 1), values[:, i, j], label=text, **look)
        for i, axes in enumerate(figure.axes):
            name = f"Output {i}" if len(figure.axes) > 1 else "Response to a unit step"
            axes.set(xscale="log" if by_decades else "linear", yscale="linear", ylabel=name)
        figure.axes[-1].set(xlabel="Time [s]")
        return figure.finish()
