"""The plot of a model, its reductions and their errors against frequency."""

from functools import partial
from typing import Any

import control as ct
import numpy as np

from ..inputs import checks
from ..inputs.convert import TimeBase
from ..inputs.measured import Measured, convert_measured, convert_network
from ..inputs.names import given_name
from ..inputs.sparse_system import SparseSystem
from ..linalg.base import Array
from ..lti import frequency, norms
from ..lti.frequency import Sampled
from ..lti.schur import Schur, factor
from ..lti.stability import unstable_poles
from ..pipeline.check import Call
from ..plots.channels import Curve, draw_channels, draw_phases
from ..plots.figure import Figure, choose_frequency_axis, escape_name
from ..runtime import public
from .measures import check_models

_SAMPLES, _SPARSE_SAMPLES = 800, 60
_EXPENSIVE = 2000  # states from which a sparse model gets the lesser number of samples
_AROUND, _PAST_DATA = 2, 1.5  # ratios by which the poles that set the limits may pass a band; data
_FAR = 1e3  # ratio to the corners of a weight, at which it shows whether its band ends
_NOTCHES, _BELOW = 0.05, 30  # share of a curve that may be cut off, at this ratio below the rest
_LIGHT = 0.1  # share of the weights' peak from which their band is shaded
_MOST_PORTS = 4  # inputs or outputs, up to which each channel is drawn
_POINTS = {"linestyle": "", "marker": ".", "markersize": 3}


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
    """Plot a model and its reductions against frequency, and below them their errors.

    A model with one channel gets its gain and its phase. One with several gets its singular values,
    and for up to 4 inputs and 4 outputs the Bode plot of each channel, on a scale of its own.
    The errors are not weighted, so the misfit out of band shows. The band is shaded: dark where
    the product of the weights' gains is within 3 dB of its peak, and light within 20 dB.

    Parameters
    ----------
    sys : system or frd
        A `SparseSystem` costs one factorization per frequency, so a large one gets about 60.
        Those show as points, as measured data do.
    rsys : system or list of systems
    Wi, Wo : weight, optional
    omega : array_like, optional
        Frequencies in rad/s, whatever the unit of the axis. A list of two gives the limits.
    dB, Hz : bool, optional
        Units of the axes. The defaults are python-control's.
    ax : Axes or two Axes, optional
        They get only the gains and the errors. On a single Axes the errors are dotted.
    label : str or list of str, optional
        One for each reduced model.
    title : str, optional
    **style
        Passed to matplotlib for the reduced models and the errors.

    Returns
    -------
    control.ControlPlot
        Its `axes` are those of the gains and of the errors. Its `figure` has the others too.

    Examples
    --------
    >>> sys, Wi, Wo = fw.examples.illustrative()
    >>> fw.error_plot(sys, fw.fwbt(sys, [2, 4], Wi, Wo), Wi, Wo).axes.shape
    (2, 1)
    """
    systems = list(rsys) if isinstance(rsys, list | tuple) else [rsys]
    sys = convert_network(sys)
    data = convert_measured(sys, "sys") if isinstance(sys, ct.FrequencyResponseData) else None
    call, reduced = check_models(data.outline if data else sys, systems, Wi, Wo)
    defaults = [_escape_system_name(one) for one in systems]
    defaults = [
        f"{name} order {one.n}".strip() for name, one in zip(defaults, reduced, strict=True)
    ]
    labels = check_labels(label, defaults)
    large = call.model.system if isinstance(call.model.system, SparseSystem) else None
    model = None if large else factor(call.model.dense(call.model.dt))
    dt = call.model.dt
    choose = partial(_choose_frequencies, omega, call, reduced, model, data)
    omega = choose(_SAMPLES)
    points = _map_to_boundary(omega, dt)
    if data:
        inside = (data.omega >= omega[0]) & (data.omega <= omega[-1])
        known = data.omega[inside]
        values = data.values[inside]
        kept = 0
    elif model is not None:
        known = omega
        values = model.response(points)
        kept = unstable_poles(model).sum()
    elif large is not None:
        known = choose(_SPARSE_SAMPLES) if call.model.n > _EXPENSIVE else omega
        known = omega if len(known) == len(omega) else known
        values = large(_map_to_boundary(known, dt), squeeze=False).transpose(2, 0, 1)
        kept = 0
    dB = ct.config.defaults["freqplot.dB"] if dB is None else dB
    axis = choose_frequency_axis(Hz)
    unit = axis.unit
    band = norms.gains(call.Wi.response(points))
    band = band * norms.gains(call.Wo.response(points))
    matter: list[list[Array]] = [[], []]  # of each row, the curves within the band

    shape = call.model.shape if max(call.model.shape) <= _MOST_PORTS else None

    with Figure(ax, 2, title, "Reduced models and their errors", channels=shape) as figure:

        def draw(row: int, at: Array, response: Array, **style: Any) -> Any:
            gains = np.linalg.svd(np.nan_to_num(response), compute_uv=False)
            gains = np.where(gains > 1e-15 * gains[:, :1], gains, np.nan)
            looked_at = np.interp(at, omega, band) >= _LIGHT * band.max()
            matter[min(row, len(figure.axes) - 1)] += list(gains[looked_at].T)
            gains = 20 * np.log10(gains) if dB else gains
            line = figure.draw_line(row, at / unit, gains[:, 0], **style)
            for lesser in gains.T[1:]:
                like = _POINTS if at is not omega else {"ls": line.get_linestyle()}
                figure.draw_line(
                    row, at / unit, lesser, lw=0.6, alpha=0.6, color=line.get_color(), **like
                )
            return line

        dots = {} if known is omega else _POINTS
        draw(
            0,
            known,
            values,
            color="black",
            label=_escape_system_name(sys) or ("data" if data else "model"),
            **dots,
        )
        curves = [Curve(known, values, {"color": "black", **dots})]
        for one, text in zip(reduced, labels, strict=True):
            text += " (unstable)" if unstable_poles(one).sum() > kept else ""
            response = one.response(points)
            dashed = {} if dots or {"ls", "linestyle"} & set(style) else {"linestyle": "--"}
            line = draw(0, omega, response, **{"label": text, **dashed, **style})
            like = {"color": line.get_color(), "linestyle": line.get_linestyle()}
            curves.append(Curve(omega, response, like))
            alone = {"linestyle": ":", "label": f"error, {text}"} if len(figure.axes) == 1 else {}
            plain = {key: value for key, value in style.items() if key not in ("c", "ls", *alone)}
            look = {**plain, "color": line.get_color(), **alone, **dots}
            draw(
                1,
                known,
                values - (one.response(_map_to_boundary(known, dt)) if dots else response),
                **look,
            )
        names = "Gain" if shape == (1, 1) else "Singular values", "Absolute error"
        for axes, name, gains in zip(figure.axes, names, matter, strict=False):
            axes.set(xscale="log", yscale="linear" if dB else "log", xlim=omega[[0, -1]] / unit)
            axes.set_ylabel(f"{name} [dB]" if dB else name)
            _limit_height(axes, gains, dB)
        in_band = np.interp(known, omega, band) >= _LIGHT * band.max()
        if figure.further.size == 1:
            draw_phases(figure.further[0, 0], curves, axis, in_band)
            figure.further[0, 0].set_ylabel("Phase [deg]")
        elif figure.further.size:
            draw_channels(figure.further, curves, _name_ports(sys, values), axis, dB, in_band)
        for axes in (*figure.axes, *figure.further.flat) if band.min() < 0.7 * band.max() else ():
            _shade(axes, omega / unit, band / band.max(), labelled=axes is figure.axes[0])
        figure.axes[-1].set_xlabel(axis.label)
        return figure.finish()


def _map_to_boundary(omega: Array, dt: TimeBase) -> Array:
    return np.exp(1j * omega * dt) if dt else 1j * omega


def _name_ports(sys: Any, values: Array) -> tuple[list[str], list[str]]:
    """Return the names of the outputs and of the inputs."""
    outputs = getattr(sys, "output_labels", None) or [f"y[{i}]" for i in range(values.shape[1])]
    inputs = getattr(sys, "input_labels", None) or [f"u[{j}]" for j in range(values.shape[2])]
    return outputs, inputs


def _escape_system_name(system: Any) -> str:
    """Return its name, escaped so that G$sampled$reduced is not read as mathematics."""
    return escape_name(given_name(system) or "")


def _shade(axes: Any, x: Array, band: Array, labelled: bool) -> None:
    for level, label in ((0.5**0.5, "weights' band" if labelled else None), (_LIGHT, None)):
        axes.fill_between(
            x, 0, 1, where=band >= level, transform=axes.get_xaxis_transform(),
            color="goldenrod", alpha=0.25 if level > 0.5 else 0.12, linewidth=0, label=label,
        )  # fmt: skip


def _choose_frequencies(
    omega: Any,
    call: Call,
    reduced: list[Schur],
    model: Schur | None,
    data: Measured | None,
    count: int,
) -> Array:
    """Return the user's frequencies, or an even spread around the weights with a point on each
    peak.
    """
    dt = float(call.model.dt or 0)
    limits = None
    if omega is not None:
        limits = np.sort(checks.check_real_array(omega, "omega").ravel())
        if len(limits) < 2 or not 0 < limits[0] < limits[-1]:
            raise ValueError("omega must hold at least two different positive frequencies")
        if len(limits) > 2:
            return limits

    def natural(*systems: Sampled) -> Array:
        poles = np.concatenate(
            [one.poles for one in systems if isinstance(one, Schur)] or [np.zeros(0)]
        )
        return np.log(poles[abs(poles) > 1e-8] + 0j) / dt if dt else poles

    shown = [*reduced, *([] if model is None else [model])]
    jumps = frequency.unwarp(frequency.jumps(call.Wi, call.Wo), dt)
    if limits is None:
        band = np.r_[abs(natural(call.Wi, call.Wo)), jumps]
        sizes = abs(natural(*shown))
        sizes = np.r_[band, sizes[sizes > 1e-7 * sizes.max(initial=0)]]
        if len(band):
            sizes = sizes.clip(*_find_reach(call, band, abs(natural(*reduced))))
        limits = np.array([sizes.min() / 5, sizes.max() * 5] if len(sizes) else [0.1, 10])
        if dt:
            limits = np.array([min(limits[0], 0.1 / dt), np.inf])
        if data and len(known := frequency.inner(data.omega)):
            limits = known[[0, -1]] * [1 / _PAST_DATA, _PAST_DATA]
        if dt:
            limits[1] = min(limits[1], np.pi / dt * (1 - 1e-6))
    peaks = np.r_[natural(*shown, call.Wi, call.Wo).imag, jumps, jumps * (1 - 2e-9)]
    peaks = peaks[(peaks > limits[0]) & (peaks < limits[1])] * (1 + 1e-9)
    return np.unique(np.r_[np.geomspace(limits[0], limits[1], count), peaks])


def _find_reach(call: Call, corners: Array, reduced: Array) -> tuple[float, float]:
    """Return the frequencies between which poles can set the limits of the plot.

    They lie around the `corners` of the weights. On a side where the band has no end, as below a
    low-pass filter, they take in the `reduced` poles.
    """
    low, high = corners.min() / _AROUND, corners.max() * _AROUND
    omega = np.r_[low / _FAR, high * _FAR, corners * 0.999, corners * 1.001]
    dt = float(call.model.dt or 0)
    points = _map_to_boundary(omega.clip(max=np.pi / dt * (1 - 1e-6)) if dt else omega, dt)
    gains = norms.gains(call.Wi.response(points)) * norms.gains(call.Wo.response(points))
    is_open = gains[:2] >= _LIGHT * gains.max()
    reduced = reduced[(reduced > low / _FAR**2) & (reduced < high * _FAR)]
    return (
        reduced.min(initial=low) if is_open[0] else low,
        reduced.max(initial=high) if is_open[1] else high,
    )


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


def check_labels(label: Any, defaults: list[str]) -> list[str]:
    labels = defaults if label is None else list(label) if checks.is_sequence(label) else [label]
    if len(labels) != len(defaults):
        raise ValueError(f"label must have {len(defaults)} entries, one per curve; got {label!r}")
    return [str(text) for text in labels]
