"""The Bode plot of each channel, on axes of its own."""

from typing import Any, NamedTuple

import numpy as np

from ..linalg.base import Array
from .figure import FrequencyAxis, escape_name, format_ticks

_AGREES = 20  # degrees
_SPARE = 200  # degrees that a phase axis shows beyond the phases in the band
_BELOW = 100  # ratio to a channel's least gain in the band, at which its axis ends


class Curve(NamedTuple):
    omega: Array
    values: Array  # shaped (frequency, output, input)
    style: dict[str, Any]


def draw_phases(
    axes: Any, curves: list[Curve], axis: FrequencyAxis, in_band: Array, i: int = 0, j: int = 0
) -> None:
    """Draw the unwrapped phases. `in_band` marks frequencies of the first curve.

    A lightly damped zero turns the phase by 180 degrees either way, so equal responses can be whole
    turns apart. Where a curve agrees with the first in the band, it is drawn in the same turn.
    """
    if not in_band.any():
        return
    phases = [
        np.unwrap(np.angle(np.nan_to_num(one.values[:, i, j]), deg=True), period=360)
        for one in curves
    ]
    band, reference = curves[0].omega[in_band], phases[0][in_band]
    for (omega, _, style), phase in zip(curves, phases, strict=True):
        gaps = reference - np.interp(band, omega, phase)
        misses = abs(gaps - 360 * np.round(gaps / 360))
        agrees = misses <= max(_AGREES, misses.min())
        turns = np.round(np.interp(omega, band[agrees], gaps[agrees]) / 360)
        jumps = np.diff(turns, prepend=turns[0]) != 0
        axes.plot(omega / axis.unit, np.where(jumps, np.nan, phase + 360 * turns), **style)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, reference.min() - _SPARE), min(high, reference.max() + _SPARE))
    axes.yaxis.get_major_locator().set_params(nbins=4, steps=[1, 1.5, 1.8, 3, 3.6, 4.5, 9, 10])


def draw_channels(
    grid: Array,
    curves: list[Curve],
    names: tuple[list[str], list[str]],
    axis: FrequencyAxis,
    dB: bool,
    in_band: Array,
) -> None:
    """Fill a `grid` that has a column for each input, and two rows for each output.

    `names` has those of the outputs and of the inputs, and `in_band` marks frequencies of the first
    curve.
    """

    def scale(gains: Array) -> Array:
        gains = np.where(gains > 0, gains, np.nan)
        return np.asarray(20 * np.log10(gains) if dB else gains)

    for i, j in np.ndindex(len(grid) // 2, grid.shape[1]):
        gain, phase = grid[2 * i : 2 * i + 2, j]
        for omega, values, style in curves:
            gain.plot(omega / axis.unit, scale(abs(values[:, i, j])), **style)
        gain.set_title(escape_name(f"{names[1][j]} to {names[0][i]}"), fontsize="small", pad=3)
        seen = abs(curves[0].values[in_band, i, j])
        if np.any(seen > 0):
            gain.set_yscale("linear" if dB else "log")
            floor = scale(np.quantile(seen[seen > 0], 0.05) / _BELOW)
            gain.set_ylim(bottom=max(gain.get_ylim()[0], floor))
        draw_phases(phase, curves, axis, in_band, i, j)
        if j == 0:
            gain.set_ylabel("Gain [dB]" if dB else "Gain")
            phase.set_ylabel("Phase [deg]")
        format_ticks(gain)
    for axes in grid[-1]:
        axes.set_xlabel(axis.label)
