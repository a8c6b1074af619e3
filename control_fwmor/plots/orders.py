"""Plots against the order of the reduced model."""

from typing import Any

import control as ct
import numpy as np

from ..linalg.base import Array
from .figure import Figure


def draw_loops_by_order(
    orders: Array,
    values: Array,
    what: str,
    full: float | None,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """`what` names the `values`, and `full` is that of the full controller if it has one."""
    rising = np.argsort(orders)
    orders, values = orders[rising], values[rising]
    with Figure(ax, 1, title, f"{what} by order") as figure:
        shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        line = figure.draw_line(0, orders, shown, **{"marker": "o", "label": "reduced", **style})
        if full is not None and np.isfinite(full):
            figure.draw_line(
                0, orders[[0, -1]], [full] * 2, color="black", lw=1, label="full controller"
            )
        if np.isinf(values).any():
            look = {"marker": "x", "color": line.get_color(), "label": "unstable"}
            figure.draw_marks(orders[np.isinf(values)], 0.97, **look)
        figure.axes[0].set(xlabel="Order", ylabel=what)
        return figure.finish(counted=True)


def draw_methods_by_order(
    orders: tuple[int, ...],
    errors: dict[str, Array],
    stable: dict[str, Array],
    labels: list[str],
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """Draw the `errors` of each method, with a cross at each order that is not `stable`."""
    rising = np.argsort(orders)
    x = np.array(orders)[rising]
    rows = 0
    with Figure(ax, 1, title, "Weighted error by order") as figure:
        for k, (method, text) in enumerate(zip(errors, labels, strict=True)):
            y = errors[method][rising]
            look = {"marker": "osD^v"[k % 5], "fillstyle": "none", "label": text, **style}
            line = figure.draw_line(0, x, np.where(np.isfinite(y) & (y > 0), y, np.nan), **look)
            if not stable[method].all():
                look = {"marker": "x", "color": line.get_color(), "label": f"{text}: unstable"}
                figure.draw_marks(x[~stable[method][rising]], 0.97 - 0.04 * rows, **look)
                rows += 1
        axes = figure.axes[0]
        low, high = axes.get_ylim()
        axes.set(
            xlabel="Order",
            ylabel="Weighted H2 error",
            ylim=(low, high * (high / low) ** (0.05 * rows)),
        )
        return figure.finish(counted=True)
