"""The frequencies that `error_plot` shows. They are in rad/s."""

from typing import Any

import numpy as np

from ..inputs import checks
from ..inputs.convert import TimeBase
from ..inputs.measured import Measured
from ..linalg.base import TINY, Array
from ..lti import frequency, norms
from ..lti.frequency import Sampled
from ..lti.schur import Schur
from ..pipeline.check import Call
from ..plots.responses import LIGHT

_AROUND, _PAST_DATA = 2, 1.5  # ratios by which the poles that set the limits may pass a band; data
_FAR = 1e3  # ratio to the corners of a weight, at which it shows whether its band ends


def map_to_boundary(omega: Array, dt: TimeBase) -> Array:
    return np.exp(1j * omega * dt) if dt else 1j * omega


def sample_band(call: Call, points: Array) -> Array:
    """Return the product of the weights' gains, as a share of the largest."""
    gains = norms.gains(call.Wi.response(points)) * norms.gains(call.Wo.response(points))
    return np.asarray((gains + TINY) / (gains.max() + TINY))


def choose_frequencies(
    omega: Any,
    call: Call,
    reduced: list[Schur],
    model: Schur | None,
    data: Measured | None,
    count: int,
) -> Array:
    """Return the user's frequencies, or an even spread around the weights and one at each peak."""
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
    points = map_to_boundary(omega.clip(max=np.pi / dt * (1 - 1e-6)) if dt else omega, dt)
    gains = sample_band(call, points)
    is_open = gains[:2] >= LIGHT
    reduced = reduced[(reduced > low / _FAR**2) & (reduced < high * _FAR)]
    return (
        reduced.min(initial=low) if is_open[0] else low,
        reduced.max(initial=high) if is_open[1] else high,
    )
