"""The plot of a model, its reductions and their errors against frequency."""

from functools import partial
from typing import Any

import control as ct
import numpy as np

from ..inputs import checks
from ..inputs.measured import convert_measured, convert_network
from ..inputs.names import given_name
from ..inputs.sparse_system import SparseSystem
from ..linalg.base import Array
from ..lti.schur import Schur, factor
from ..lti.stability import unstable_poles
from ..lti.weights import Inverse, inverse, is_relative
from ..pipeline.check import Call
from ..plots.figure import choose_frequency_axis, escape_name
from ..plots.responses import Reduced, Responses, draw_responses
from ..runtime import public
from .measures import check_models
from .plot_range import choose_frequencies, map_to_boundary, sample_band

_SAMPLES, _SPARSE_SAMPLES = 800, 60
_EXPENSIVE = 2000  # states from which a sparse model gets the lesser number of samples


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
    The errors are absolute, or relative if a weight is "relative". No other weight acts on them, so
    the misfit out of band shows. The band is shaded: dark where the product of the weights' gains
    is within 3 dB of its peak, and light within 20 dB.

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
    names = [_escape_system_name(one) for one in systems]
    defaults = [f"{name} order {one.n}".strip() for name, one in zip(names, reduced, strict=True)]
    labels = check_labels(label, defaults)

    dt = call.model.dt
    large = call.model.system if isinstance(call.model.system, SparseSystem) else None
    model = None if large or data else factor(call.model.dense(dt))
    choose = partial(choose_frequencies, omega, call, reduced, model, data)
    known = omega = choose(_SAMPLES)
    points = map_to_boundary(omega, dt)
    if data:
        inside = (data.omega >= omega[0]) & (data.omega <= omega[-1])
        known, values = data.omega[inside], data.values[inside]
    elif model is not None:
        values = model.response(points)
    elif large is not None:
        if call.model.n > _EXPENSIVE and len(fewer := choose(_SPARSE_SAMPLES)) < len(omega):
            known = fewer
        values = large(map_to_boundary(known, dt), squeeze=False).transpose(2, 0, 1)

    shown = []
    for one, text in zip(reduced, labels, strict=True):
        response = one.response(points)
        at_known = response if known is omega else one.response(map_to_boundary(known, dt))
        remark = " (unstable)" if _adds_instability(one, model) else ""
        shown.append(Reduced(text + remark, response, _compute_errors(call, values, at_known)))
    responses = Responses(
        omega=omega,
        band=sample_band(call, points),
        known=known,
        label=_escape_system_name(sys) or ("data" if data else "model"),
        values=values,
        reduced=shown,
        is_relative=is_relative(call.Wi, call.Wo),
        ports=_name_ports(sys, values),
    )
    dB = ct.config.defaults["freqplot.dB"] if dB is None else dB
    return draw_responses(responses, choose_frequency_axis(Hz), dB, ax, title, style)


def _compute_errors(call: Call, values: Array, reduced: Array) -> Array:
    errors = values - reduced
    if isinstance(call.Wi, Inverse):
        return np.asarray(errors @ inverse(values, at_input=True))
    if isinstance(call.Wo, Inverse):
        return np.asarray(inverse(values, at_input=False) @ errors)
    return np.asarray(errors)


def _adds_instability(reduced: Schur, model: Schur | None) -> bool:
    """Whether it has more unstable poles than the model.

    The poles of a sparse model or of data are not known. Integrators then do not count, as they are
    the rigid modes of a free structure.
    """
    unstable = unstable_poles(reduced)
    if model is None:
        return bool(np.any(unstable & ~reduced.verdict.integrators))
    return bool(unstable.sum() > unstable_poles(model).sum())


def _name_ports(sys: Any, values: Array) -> tuple[list[str], list[str]]:
    """Return the names of the outputs and of the inputs."""
    outputs = getattr(sys, "output_labels", None) or [f"y[{i}]" for i in range(values.shape[1])]
    inputs = getattr(sys, "input_labels", None) or [f"u[{j}]" for j in range(values.shape[2])]
    return outputs, inputs


def _escape_system_name(system: Any) -> str:
    """Return its name, escaped so that G$sampled$reduced is not read as mathematics."""
    return escape_name(given_name(system) or "")


def check_labels(label: Any, defaults: list[str]) -> list[str]:
    labels = defaults if label is None else list(label) if checks.is_sequence(label) else [label]
    if len(labels) != len(defaults):
        raise ValueError(f"label must have {len(defaults)} entries, one per curve; got {label!r}")
    return [str(text) for text in labels]
