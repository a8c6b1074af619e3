"""Axes, lines and titles in python-control's manner. Knows nothing of reduction."""

import re
import weakref
from typing import Any, NamedTuple, Self

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

_DOLLAR = re.compile(r"(?<!\\)\$")
_DERIVED_NAME = re.compile(r"[\w\]]\$[A-Za-z]+\$\w")  # as python-control's G$sampled$reduced

# Our lines whose label begins with an underscore, which matplotlib would keep out of a legend
_underscored: weakref.WeakSet[Line2D] = weakref.WeakSet()


class FrequencyAxis(NamedTuple):
    unit: float  # in rad/s
    label: str


def choose_frequency_axis(Hz: bool | None = None) -> FrequencyAxis:
    """Return hertz or rad/s. None follows python-control's setting."""
    if ct.config.defaults["freqplot.Hz"] if Hz is None else Hz:
        return FrequencyAxis(2 * np.pi, "Frequency [Hz]")
    return FrequencyAxis(1.0, "Frequency [rad/s]")


def escape_name(name: str) -> str:
    """Escape the dollar signs, between which matplotlib and notebooks see mathematics."""
    return _DOLLAR.sub(r"\\$", name)


def escape_label(label: str) -> str:
    """Escape a label or a title, unless it holds a valid formula such as $H_2$."""
    if len(_DOLLAR.findall(label)) < 2:
        return label
    if _DERIVED_NAME.search(label):
        return escape_name(label)
    if not plt.rcParams["text.usetex"]:  # LaTeX knows more formulas than matplotlib
        try:
            for line in label.split("\n"):
                MathTextParser("path").parse(line)
        except ValueError:
            return escape_name(label)
    return label


def _format_text(text: Any) -> str:
    if plt.rcParams["text.parse_math"]:
        return escape_label(str(text))
    return str(text).replace(r"\$", "$")  # the user has turned off formulas, and so escapes too


def _add_legend(axes: Axes) -> Any:
    """Return the new legend, or None if nothing has a label."""
    usual = axes.get_legend_handles_labels()[0]
    handles: list[Any] = [line for line in axes.lines if line in _underscored or line in usual]
    handles += [handle for handle in usual if handle not in handles]
    if not handles:
        return None
    # Before version 3.10, matplotlib drops such a label even if it is passed explicitly.
    legend = axes.legend(handles, ["label"] * len(handles))
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
    return legend


class _Ticks(LogFormatterSciNotation):
    """Writes 12, not 1.2 times 10 to the 1, on a logarithmic axis of a short range."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        low, high = self.axis.get_view_interval() if self.axis else (0, 0)
        return f"{x:g}" if text and 1e-3 < low < high < min(100 * low, 1e5) else text


def format_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set(major_formatter=_Ticks(), minor_formatter=_Ticks())


class Figure:
    """A column, or a row, of logarithmic axes, drawn under python-control's style settings.

    `channels` has the numbers of outputs and inputs for which a new figure with two axes gets
    `further` ones: for one channel its phase, and otherwise the gain and the phase of each.
    """

    def __init__(
        self,
        ax: Any,
        rows: int,
        title: str | None,
        default_title: str,
        beside: bool = False,
        channels: tuple[int, int] | None = None,
    ) -> None:
        self._channels = channels
        self.further = np.empty((0, 0), object)
        self.axes: list[Any] = [] if ax is None else list(np.ravel(ax))
        if ax is not None and not (
            1 <= len(self.axes) <= rows and all(isinstance(axes, Axes) for axes in self.axes)
        ):
            raise ValueError(f"ax must be matplotlib Axes, at most {rows} of them; got {ax!r}")
        self._shape = (1, rows) if beside else (rows, 1)
        self._own = ax is None
        self._title = default_title if title is None and self._own else title
        self._style = plt.rc_context(ct.config.defaults["ctrlplot.rcParams"])

    def __enter__(self) -> Self:
        # A first figure starts the backend. Within the style, a notebook's switch to interactive
        # mode would be undone on exit, and no later plot would show.
        if self._own:
            figure = plt.gcf() if plt.get_fignums() and not plt.gcf().axes else plt.figure()
        self._style.__enter__()
        if self._own:
            figure.set_layout_engine("constrained")
            self._lay_out(figure)
        self._lines: list[list[Any]] = [[] for _ in self.axes]
        for axes in self.axes:
            axes.set_yscale("log")
            axes.grid(ct.config.defaults["freqplot.grid"])
        return self

    def _lay_out(self, figure: Any) -> None:
        if self._channels is None:
            self.axes = list(figure.subplots(*self._shape, sharex="col", squeeze=False).ravel())
            return
        p, m = self._channels
        if p == m == 1:
            grid = figure.add_gridspec(3, 1, height_ratios=(3, 2, 2))
            own, further = (grid[0], grid[2]), [[grid[1]]]
        else:
            grid = figure.add_gridspec(1, 2, width_ratios=(1.4, m))
            own = tuple(grid[0].subgridspec(2, 1))
            cells = grid[1].subgridspec(2 * p, m, height_ratios=(3, 2) * p)
            further = [[cells[i, j] for j in range(m)] for i in range(2 * p)]
        if tuple(figure.get_size_inches()) == tuple(plt.rcParams["figure.figsize"]):
            width, height = figure.get_size_inches()
            size = (1, 1.2) if p == m == 1 else (0.7 + 0.45 * m, max(1, 0.6 * p))
            figure.set_size_inches(width * size[0], height * size[1])
        top = figure.add_subplot(own[0])
        self.axes = [top, figure.add_subplot(own[1], sharex=top)]
        self.further = np.array(
            [[figure.add_subplot(cell, sharex=top) for cell in row] for row in further]
        )
        lowest = [] if p == m == 1 else list(self.further[-1])
        for axes in (top, *self.further.flat):
            axes.tick_params(axis="x", which="both", labelbottom=axes in lowest)
            axes.grid(ct.config.defaults["freqplot.grid"])

    def __exit__(self, *failure: Any) -> None:
        self._style.__exit__(*failure)

    def draw_line(self, row: int, x: Any, y: Any, **style: Any) -> Any:
        """Draw on one row, or on the last that the user supplied, and return the first line."""
        row = min(row, len(self.axes) - 1)
        for key in style.keys() - {"scaley"}:
            if not hasattr(Line2D, f"set_{key}"):
                raise TypeError(
                    f"{key!r} is no option of this plot or of a matplotlib line; see the "
                    "function's help (frequency limits go in omega=[low, high])"
                )
        label = style.get("label")
        if isinstance(label, str):
            style["label"] = _format_text(label)
        drawn = self.axes[row].plot(x, y, **style)
        if isinstance(label, str) and label.startswith("_") and not label.startswith("_nolegend_"):
            _underscored.update(drawn)
        self._lines[row] += drawn
        return drawn[0]

    def draw_marks(self, x: Any, height: float, **style: Any) -> None:
        """Mark places on the horizontal axis, at a height from 0 to 1 that ignores the data."""
        where = self.axes[0].get_xaxis_transform()
        self.draw_line(
            0, x, np.full(len(x), height), linestyle="", transform=where, scaley=False, **style
        )

    def finish(self, counted: bool = False) -> ct.ControlPlot:
        """Add legends and the title. `counted` puts whole numbers on the horizontal axis."""
        lines, legends = (np.empty((len(self.axes), 1), object) for _ in range(2))
        for row, axes in enumerate(self.axes):
            lines[row, 0] = self._lines[row]
            legends[row, 0] = _add_legend(axes)
            format_ticks(axes)
            if counted:
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure = self.axes[0].figure
        if self._title:
            (figure.suptitle if self._own else self.axes[0].set_title)(_format_text(self._title))
        return ct.ControlPlot(lines, np.array(self.axes, object)[:, None], figure, legend=legends)
