"""Plots of errors and Hankel singular values."""

from typing import Any

import control as ct
import numpy as np

from ..drawing import Figure
from ..inputs import checks
from ..inputs.names import given_name
from ..inputs.sparse_system import SparseSystem
from ..linalg import norms
from ..linalg.base import Array
from ..linalg.schur import Schur, factor
from ..linalg.stability import unstable_poles
from ..pipeline.check import Call
from ..runtime import public
from .measures import fitting, weighted_hsv

_SAMPLES, _SPARSE_SAMPLES = 800, 60


@public
def error_plot(
    sys: Any,
    rsys: Any,
    Wi: Any = None,
    Wo: Any = None,
    *,
    omega: Any = None,
    dB: bool | None = None,
    Hz: bool | None = None,
    ax: Any = None,
    label: Any = None,
    title: str | None = None,
    **style: Any,
) -> ct.ControlPlot:
    """Plot the singular values of a model and its reductions, and below them those of the errors.

    The errors are not weighted, so the misfit out of band shows. The band is shaded: dark where
    the product of the weights' gains is within 3 dB of its peak, and light within 20 dB.

    Parameters
    ----------
    sys : system
        A `SparseSystem` costs one factorization per frequency, by default about 60.
    rsys : system or list of systems
    Wi, Wo : system, matrix or number, optional
    omega : array_like, optional
        Frequencies in rad/s. A list of two gives the limits.
    dB, Hz : bool, optional
        Units of the axes. The defaults are python-control's.
    ax : Axes or two Axes, optional
        On a single Axes the errors are dotted.
    label : str or list of str, optional
        One for each reduced model.
    title : str, optional
    **style
        Passed to matplotlib for the reduced models and the errors.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> fw.error_plot(sys, fw.fwbt(sys, [2, 4], Wi, Wo), Wi, Wo).axes.shape
    (2, 1)
    """
    systems = list(rsys) if isinstance(rsys, list | tuple) else [rsys]
    call, reduced = fitting(sys, systems, Wi, Wo)
    defaults = [_plain_name(one) for one in systems]
    defaults = [
        f"{name} order {one.n}".strip() for name, one in zip(defaults, reduced, strict=True)
    ]
    labels = _labels(label, defaults)
    large = call.model.system if isinstance(call.model.system, SparseSystem) else None
    model = None if large else factor(call.model.dense(call.model.dt))
    omega = _frequencies(omega, call, reduced, model)
    points = np.exp(1j * omega * call.model.dt) if call.model.dt else 1j * omega
    if model is not None:
        values, kept = model.response(points), unstable_poles(model).sum()
    elif large is not None:
        values, kept = large(points, squeeze=False).transpose(2, 0, 1), 0
    dB = ct.config.defaults["freqplot.dB"] if dB is None else dB
    Hz = ct.config.defaults["freqplot.Hz"] if Hz is None else Hz
    x = omega / (2 * np.pi) if Hz else omega

    with Figure(ax, 2, title, "Reduced models and their errors") as figure:

        def draw(row: int, response: Array, **style: Any) -> Any:
            gains = np.linalg.svd(np.nan_to_num(response), compute_uv=False)
            gains = np.where(gains > 1e-15 * gains[:, :1], gains, np.nan)
            gains = 20 * np.log10(gains) if dB else gains
            line = figure.line(row, x, gains[:, 0], **style)
            for lesser in gains.T[1:]:
                like = {"color": line.get_color(), "ls": line.get_linestyle()}
                figure.line(row, x, lesser, lw=0.6, alpha=0.6, **like)
            return line

        draw(0, values, color="black", label=_plain_name(sys) or "model")
        for one, text in zip(reduced, labels, strict=True):
            text += " (unstable)" if unstable_poles(one).sum() > kept else ""
            response = one.response(points)
            line = draw(0, response, **{"label": text, **style})
            alone = {"linestyle": ":", "label": f"error, {text}"} if len(figure.axes) == 1 else {}
            plain = {key: value for key, value in style.items() if key not in ("c", "ls", *alone)}
            draw(1, values - response, **{**plain, "color": line.get_color(), **alone})
        band = norms.gains(call.Wi.response(points)) * norms.gains(call.Wo.response(points))
        for axes, name in zip(figure.axes, ("Singular values", "Error"), strict=False):
            axes.set(xscale="log", yscale="linear" if dB else "log", xlim=(x[0], x[-1]))
            axes.set_ylabel(name + " [dB]" * bool(dB))
            if band.min() < 0.7 * band.max():
                _shade(axes, x, band / band.max(), labelled=axes is figure.axes[0])
        figure.axes[-1].set_xlabel(f"Frequency [{'Hz' if Hz else 'rad/s'}]")
        return figure.finish()


def _plain_name(system: Any) -> str:
    """Names such as G$sampled$reduced must not be read as mathematics."""
    return (given_name(system) or "").replace("$", r"\$")


def _shade(axes: Any, x: Array, band: Array, labelled: bool) -> None:
    for level, label in ((0.5**0.5, "weights' band" if labelled else None), (0.1, None)):
        axes.fill_between(
            x, 0, 1, where=band >= level, transform=axes.get_xaxis_transform(),
            color="goldenrod", alpha=0.25 if level > 0.5 else 0.12, linewidth=0, label=label,
        )  # fmt: skip


def _frequencies(omega: Any, call: Call, reduced: list[Schur], model: Schur | None) -> Array:
    """The user's frequencies, or an even spread around the weights with a point on each peak."""
    dt, limits = float(call.model.dt or 0), None
    if omega is not None:
        limits = np.sort(checks.real_array(omega, "omega").ravel())
        if len(limits) < 2 or not 0 < limits[0] < limits[-1]:
            raise ValueError("omega must hold at least two different positive frequencies")
        if len(limits) > 2:
            return limits

    def natural(*systems: Schur) -> Array:
        poles = np.concatenate([system.poles for system in systems])
        return np.log(poles[abs(poles) > 1e-8]) / dt if dt else poles

    shown = [*reduced, *([] if model is None else [model])]
    if limits is None:
        band, sizes = abs(natural(call.Wi, call.Wo)), abs(natural(*shown))
        sizes = np.r_[band, sizes[sizes > 1e-7 * sizes.max(initial=0)]]
        sizes = sizes.clip(band.min() / 10, band.max() * 10) if len(band) else sizes
        limits = np.array([sizes.min() / 5, sizes.max() * 5] if len(sizes) else [0.1, 10])
        if dt:
            limits = np.array([min(limits[0], 0.1 / dt), np.pi / dt * (1 - 1e-6)])
    peaks = natural(*shown, call.Wi, call.Wo).imag
    count = _SPARSE_SAMPLES if model is None and call.model.n > 2000 else _SAMPLES
    peaks = peaks[(peaks > limits[0]) & (peaks < limits[1])] * (1 + 1e-9)
    return np.unique(np.r_[np.geomspace(limits[0], limits[1], count), peaks])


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
    Wi, Wo : system, matrix or number, optional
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
    labels, rising = _labels(label, list(errors)), np.argsort(orders)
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


def _labels(label: Any, defaults: list[str]) -> list[str]:
    labels = defaults if label is None else list(label) if checks.is_sequence(label) else [label]
    if len(labels) != len(defaults):
        raise ValueError(f"label must have {len(defaults)} entries, one per curve; got {label!r}")
    return [str(text) for text in labels]
