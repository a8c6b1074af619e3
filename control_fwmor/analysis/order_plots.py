"""Plots against the order: Hankel singular values, and the errors of several methods."""

from typing import Any

import control as ct
import numpy as np

from ..drawing import Figure
from ..linalg.base import Array
from ..runtime import public
from .measures import weighted_hsv
from .plots import labels_of


@public
def hsv_plot(
    sys: Any,
    Wi: Any = None,
    Wo: Any = None,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
    **style: Any,
) -> ct.ControlPlot:
    """Plot the weighted Hankel singular values, down to the level of rounding errors.

    Triangles at the top mark unstable poles, which every reduction keeps.

    Parameters
    ----------
    sys : system
    Wi, Wo : weight, optional
    ax : Axes, optional
    label, title : str, optional
    **style
        Passed to matplotlib.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> cplt = fw.hsv_plot(*fw.examples.illustrative())
    >>> len(cplt.lines[0, 0][0].get_xdata())
    6
    """
    values = weighted_hsv(sys, Wi, Wo)
    index, finite = np.arange(1, len(values) + 1), np.isfinite(values)
    shown = finite & (values > 1e-15 * values[finite].max(initial=0))
    with Figure(ax, 1, title, "Weighted Hankel singular values") as figure:
        look = {"marker": ".", "label": label, **style}
        line = figure.line(0, index[shown], values[shown], **look)
        if not finite.all():
            figure.marks(index[~finite], 0.97, marker="^", color=line.get_color(), label="unstable")
        figure.axes[0].set(xlabel="State", ylabel="Hankel singular value")
        return figure.finish(counted=True)


def comparison_plot(
    orders: tuple[int, ...],
    errors: dict[str, Array],
    stable: dict[str, Array],
    ax: Any,
    label: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    labels, rising = labels_of(label, list(errors)), np.argsort(orders)
    x, rows = np.array(orders)[rising], 0
    with Figure(ax, 1, title, "Weighted error by order") as figure:
        for k, (method, text) in enumerate(zip(errors, labels, strict=True)):
            y = errors[method][rising]
            look = {"marker": "osD^v"[k % 5], "fillstyle": "none", "label": text, **style}
            line = figure.line(0, x, np.where(np.isfinite(y) & (y > 0), y, np.nan), **look)
            if not stable[method].all():
                look = {"marker": "x", "color": line.get_color(), "label": f"{text}: unstable"}
                figure.marks(x[~stable[method][rising]], 0.97 - 0.04 * rows, **look)
                rows += 1
        axes = figure.axes[0]
        low, high = axes.get_ylim()
        axes.set(
            xlabel="Order",
            ylabel="Weighted H2 error",
            ylim=(low, high * (high / low) ** (0.05 * rows)),
        )
        return figure.finish(counted=True)
