"""The plot of a model, its reductions and their errors against frequency, from samples."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..linalg.base import Array
from .channels import Curve, draw_channels, draw_phases
from .figure import Figure, FrequencyAxis

LIGHT = 0.1  # share of the weights' peak from which their band is shaded,
_DARK = 0.5**0.5  # and from which it is shaded more darkly
_NOTCHES, _BELOW = 0.05, 30  # share of a curve that may be cut off, at this ratio below the rest
_MOST_PORTS = 4  # inputs or outputs, up to which each channel is drawn
_POINTS = {"linestyle": "", "marker": ".", "markersize": 3}
_GAINS, _ERRORS = 0, 1  # the rows of the figure


class Reduced(NamedTuple):
    label: str
    values: Array
    errors: Array


class Responses(NamedTuple):
    """Each response is shaped (frequency, output, input).

    The model and the errors are sampled at `known`, and all else at `omega`. If those are not the
    same array, the model and the errors show as points.
    """

    omega: Array
    band: Array  # the product of the weights' gains, as a share of its peak
    known: Array
    label: str
    values: Array
    reduced: list[Reduced]
    is_relative: bool  # whether the errors are
    ports: tuple[list[str], list[str]]  # the names of the outputs and of the inputs

    def mark_band(self, omega: Array) -> Array:
        return np.asarray(np.interp(omega, self.omega, self.band) >= LIGHT)


def draw_responses(
    responses: Responses,
    axis: FrequencyAxis,
    dB: bool,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    _, p, m = responses.values.shape
    channels = (p, m) if max(p, m) <= _MOST_PORTS else None
    with Figure(ax, 2, title, "Reduced models and their errors", channels=channels) as figure:
        drawing = _Drawing(figure, responses, axis, dB)
        curves = [drawing.draw_model()]
        curves += [drawing.draw_reduced(one, style) for one in responses.reduced]
        drawing.scale_axes()
        drawing.draw_each_channel(curves)
        drawing.shade_band()
        figure.axes[-1].set_xlabel(axis.label)
        return figure.finish()


class _Drawing:
    def __init__(self, figure: Figure, responses: Responses, axis: FrequencyAxis, dB: bool) -> None:
        self._figure = figure
        self._responses = responses
        self._axis = axis
        self._dB = dB
        self._dots = {} if responses.known is responses.omega else _POINTS
        self._within_band: list[list[Array]] = [[] for _ in figure.axes]  # the curves of each axes

    def draw_model(self) -> Curve:
        shown = self._responses
        curve = Curve(shown.known, shown.values, {"color": "black", **self._dots})
        self._draw_gains(_GAINS, shown.known, shown.values, label=shown.label, **curve.style)
        return curve

    def draw_reduced(self, reduced: Reduced, style: dict[str, Any]) -> Curve:
        """Draw its gains and its errors. `style` has the user's options."""
        omega = self._responses.omega
        look = {"label": reduced.label, **style}
        if not (self._dots or {"ls", "linestyle"} & set(style)):
            look["linestyle"] = "--"
        line = self._draw_gains(_GAINS, omega, reduced.values, **look)

        look = {key: value for key, value in style.items() if key not in ("c", "ls")}
        look["color"] = line.get_color()
        if len(self._figure.axes) == 1:
            look |= {"linestyle": ":", "label": f"error, {reduced.label}"}
        self._draw_gains(_ERRORS, self._responses.known, reduced.errors, **(look | self._dots))
        like = {"color": line.get_color(), "linestyle": line.get_linestyle()}
        return Curve(omega, reduced.values, like)

    def scale_axes(self) -> None:
        shown = self._responses
        names = (
            "Gain" if shown.values.shape[1:] == (1, 1) else "Singular values",
            "Relative error" if shown.is_relative else "Absolute error",
        )
        limits = shown.omega[[0, -1]] / self._axis.unit
        for axes, name, curves in zip(self._figure.axes, names, self._within_band, strict=False):
            axes.set(xscale="log", yscale="linear" if self._dB else "log", xlim=limits)
            axes.set_ylabel(f"{name} [dB]" if self._dB else name)
            _limit_height(axes, curves, self._dB)

    def draw_each_channel(self, curves: list[Curve]) -> None:
        grid = self._figure.further
        in_band = self._responses.mark_band(self._responses.known)
        if grid.size == 1:
            draw_phases(grid[0, 0], curves, self._axis, in_band)
            grid[0, 0].set_ylabel("Phase [deg]")
        elif grid.size:
            draw_channels(grid, curves, self._responses.ports, self._axis, self._dB, in_band)

    def shade_band(self) -> None:
        band = self._responses.band
        if band.min() >= _DARK:
            return
        x = self._responses.omega / self._axis.unit
        for k, axes in enumerate((*self._figure.axes, *self._figure.further.flat)):
            look = {"color": "goldenrod", "linewidth": 0, "transform": axes.get_xaxis_transform()}
            label = None if k else "weights' band"
            axes.fill_between(x, 0, 1, where=band >= _DARK, alpha=0.25, label=label, **look)
            axes.fill_between(x, 0, 1, where=band >= LIGHT, alpha=0.12, **look)

    def _draw_gains(self, row: int, omega: Array, values: Array, **style: Any) -> Any:
        """Draw the singular values, the lesser ones faintly. Returns the line of the largest."""
        figure = self._figure
        gains = np.linalg.svd(np.nan_to_num(values), compute_uv=False)
        gains = np.where(gains > 1e-15 * gains[:, :1], gains, np.nan)
        in_band = self._responses.mark_band(omega)
        self._within_band[min(row, len(figure.axes) - 1)] += list(gains[in_band].T)
        x, y = omega / self._axis.unit, 20 * np.log10(gains) if self._dB else gains
        line = figure.draw_line(row, x, y[:, 0], **style)
        like = {"ls": line.get_linestyle()} if omega is self._responses.omega else _POINTS
        for lesser in y.T[1:]:
            figure.draw_line(row, x, lesser, lw=0.6, alpha=0.6, color=line.get_color(), **like)
        return line


def _limit_height(axes: Any, curves: list[Array], dB: bool) -> None:
    """Limit the axis to what the `curves` reach where the weights look."""
    curves = [curve[curve > 0] for curve in curves if np.any(curve > 0)]
    if curves:
        floor = min(np.quantile(curve, _NOTCHES) for curve in curves) / _BELOW
        floor = 20 * np.log10(floor) if dB else floor
        low, high = axes.get_ylim()
        top = axes.dataLim.y1 + 6 if dB else 2 * axes.dataLim.y1
        if low < floor:
            axes.set_ylim(floor, min(high, top))
